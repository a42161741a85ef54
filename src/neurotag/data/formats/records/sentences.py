"""Records that each hold one sentence, to sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from neurotag.data.formats.records import reviews
from neurotag.data.formats.records.fields import (
    Fields,
    choose_fields,
    only_pointer,
    points_elsewhere,
)
from neurotag.data.formats.records.loose import gathered
from neurotag.data.formats.records.nesting import (
    BASE,
    UNIT,
    Record,
    are_pieces,
    document_of,
    field_of,
)
from neurotag.data.formats.spans.counting import Counting, Listing, decide
from neurotag.data.formats.spans.inline import parse_markup
from neurotag.data.formats.spans.marked import (
    MarkedText,
    marked_sentences,
    set_spans,
    without_overlaps,
)
from neurotag.data.formats.spans.offsets import locate_tokens, place_mentions
from neurotag.data.formats.spans.shapes import TOKENS, SpanFinder, whole_number
from neurotag.data.inputs import as_vectors
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import MissingColumnError, Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import Label, TagSpan, find_spans
from neurotag.text.document import Boundaries
from neurotag.text.retokenising import keep_text
from neurotag.text.sentence import (
    MAX_SENTENCE_CHARACTERS,
    NO_WORD,
    SEPARATOR,
    TOO_MANY_CHARACTERS,
    Sentence,
)
from neurotag.text.tokenizer import Tokenize
from neurotag.text.treebank_text import keep_tagged_text

ClassNames = Mapping[str, Sequence[str]]  # of a dataset's ClassLabel columns
_SAMPLE, _LONGEST_SAMPLE = 200, 10_000


def record_sentences(
    source: Source,
    records: Iterable[Record],
    options: ReadOptions,
    split: Tokenize,
    class_names: ClassNames | None = None,
) -> Iterator[Sentence]:
    """Give a sentence for each record, apart from those that are bad or that nobody accepted."""
    mappings = _mappings(records, source)
    head = list(islice(mappings, _SAMPLE))
    if not head:
        return
    sample = [record for _, record in head]
    try:
        fields = choose_fields(sample, options, source.doubts)
        if loose := fields.types or fields.parts:
            text = str(fields.text or fields.tokens)
            mappings = gathered(chain(head, mappings), loose, bool(fields.types), text)
            head = list(islice(mappings, _SAMPLE))
            sample = [record for _, record in head]
        listings, counting = [], Counting()
        if fields.spans:
            if not any(field_of(record, fields.spans) for record in sample):
                # A sorted file may start with all the records that have no span.
                head += islice(mappings, _LONGEST_SAMPLE - len(head))
                sample += [record for _, record in head if field_of(record, fields.spans)][:_SAMPLE]
            listings = _listings(sample, fields, options)
            counting = decide(listings, options, _tool_counting(sample, fields))
    except MissingColumnError as error:
        raise source.missing_column_error(head[0][0], str(error)) from None
    except NeurotagError as error:
        raise source.error(head[0][0], str(error)) from None
    source.decisions += fields.described()
    if any(span.extent for listing in listings for span in listing.spans):
        source.decisions.append(str(counting))
    records = chain(head, mappings)
    if fields.spans == "spans" and reviews.are_binary(sample):
        records = reviews.merge_answers(records, source)
    found = _readings(records, fields, counting, source, options, class_names or {})
    first = next(found, None)
    if isinstance(first, MarkedText):
        yield from marked_sentences(chain([first], found), source, options, split)
    elif first is not None:
        yield from chain([first], found)


def _mappings(records: Iterable[Record], source: Source) -> Iterator[Record]:
    records = iter(records)
    head = list(islice(records, _SAMPLE))
    # Two pairs could be [tokens, tags] or two [token, tag]; the other records tell which.
    paired = any(_is_pairs(record) and len(record) not in (0, 2) for _, record in head)
    for line, record in chain(head, records):
        if (mapping := _as_mapping(record, paired)) is not None:
            yield line, mapping
        else:
            source.reject(
                line, f'{quoted(record)} is no sentence. Write {{"tokens": […], "tags": […]}}.'
            )


def _is_pairs(record: Any) -> bool:
    pairs = record if isinstance(record, list | tuple) else [None]
    return all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs)


def _as_mapping(record: Any, paired: bool) -> Mapping[str, Any] | None:
    match record:
        case Sentence():
            found = {"tokens": record.tokens, "tags": record.tags, "vectors": record.vectors}
            found = {name: value for name, value in found.items() if value is not None}
            more = {"_features": record.features, "_sentence": record, "doc_id": record.document}
            return {**record.tasks, **found, **more}
        case {"tasks": Mapping() as tasks, "tokens": _}:  # as `predict` writes several tasks
            fields = {key: value for key, value in record.items() if key != "tasks"}
            for name, task in tasks.items():
                fields[name] = task.get("tags") if isinstance(task, Mapping) else task
                if isinstance(task, Mapping) and "spans" in task:
                    fields[f"{name} spans"] = task["spans"]
            return fields
        case {"data": Mapping() as data}:  # Label Studio
            return {**data, **record}
        case {"data": pieces} if are_pieces(pieces):
            return _joined(pieces)
        case Mapping():
            return record
        case str():
            return {"text": record}
        case [str() as text, Mapping() as labels]:  # spaCy
            return {"text": text, **labels}
        case [[*tokens], [*tags]] if not paired and (
            isinstance(record, tuple) or isinstance(record[0], list)
        ):
            return {"tokens": tokens, "tags": tags}
        case [*items] if all(isinstance(item, str | dict) for item in items):
            return {"tokens": items}
        case [*pairs] if _is_pairs(pairs):
            return {"tokens": [pair[0] for pair in pairs], "tags": [pair[1] for pair in pairs]}
    return None


def _joined(pieces: list[dict[str, Any]]) -> dict[str, Any]:
    text, spans = "", []
    for piece in pieces:
        if kind := piece.get("slot_name") or piece.get("entity") or piece.get("alias"):
            spans.append([len(text), len(text) + len(piece["text"]), kind])
        text += piece["text"]
    return {"text": text, "spans": spans}


def _listings(
    sample: list[Mapping[str, Any]], fields: Fields, options: ReadOptions
) -> list[Listing]:
    """Give the spans of the first records. Bad ones are left out here, and reported later."""
    listings = []
    for record in sample:
        with suppress(NeurotagError):
            if listing := _listing(record, fields, Source(""), options):
                listings.append(listing)
    return listings


def _tool_counting(sample: list[Mapping[str, Any]], fields: Fields) -> Counting | None:
    """Give the way in which the tool that writes such keys counts, if it is one that is known."""
    keys = {key for record in sample for key in record}
    if fields.spans == "ner" and (fields.tokens == "tokenized_text" or BASE in keys):
        return Counting(TOKENS, inclusive=True)  # GLiNER, and DyGIE
    if fields.parts and {"impossible", "start_position"} <= keys:
        return Counting(TOKENS, inclusive=True)  # MRC-NER
    if fields.tokens and "offsets" in keys and str(fields.spans).endswith("spans"):
        return Counting(TOKENS)  # `predict`
    if fields.text is None and fields.spans == "entities" and keys & {"relations", "orig_id"}:
        return Counting(TOKENS)  # SpERT
    spans = [span for record in sample for span in _objects(field_of(record, str(fields.spans)))]
    if fields.spans == "entityLabels" or ("intent" in keys and any("endPos" in s for s in spans)):
        return Counting(inclusive=True)  # LUIS
    return None


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _listing(
    record: Mapping[str, Any], fields: Fields, source: Source, options: ReadOptions
) -> Listing | None:
    """Give a record's spans as it lists them, or None if nobody has finished labelling it."""
    name = str(fields.spans)
    items = reviews.accepted_spans(record, name, field_of(record, name), source)
    if items is None:
        return None
    text = _text(record, fields.text, options) if fields.text else None
    tokens = None
    if fields.tokens:
        tokens = [_word(token, text or "") for token in _values(record, fields.tokens)]
        _require_text(tokens, "token")
    finder = SpanFinder(options, text or " ".join(tokens or ()), has_tokens=tokens is not None)
    base = whole_number(record.get(BASE, record.get("offset"))) or 0
    return Listing(text, tokens, finder.find(items), base)


def _word(token: Any, text: str) -> Any:
    match token:
        case {"text": word}:
            return word
        case {"start": int() as start, "end": int() as end}:
            return text[start:end]
    return token


def _readings(
    records: Iterable[Record],
    fields: Fields,
    counting: Counting,
    source: Source,
    options: ReadOptions,
    class_names: ClassNames,
) -> Iterator[Any]:
    """Give each record as a Sentence or, where tokens have to be placed in text, a MarkedText."""
    from_text = None  # the first record decides for all
    for line, record in records:
        if options.tags is not Tags.IGNORED and reviews.is_refused(record):
            source.warnings["records answered reject or ignore were left out"] += 1
            continue
        try:
            sentence = _sentence(record, fields, options, class_names)
            sentence.line = line
            if from_text is None:
                from_text = counting.unit != TOKENS and _needs_text(sentence, fields)
            listing = _listing(record, fields, source, options) if fields.spans else None
            if fields.spans and listing is None:
                continue
            if from_text:
                yield _marked(record, sentence, listing, fields, counting, source, options)
                continue
            if listing is None:
                _require_text(sentence.tokens, "token")
                spans = _given_spans(record, sentence, fields)
            else:
                sentence.tokens, spans = listing.words, counting.token_spans(listing)
        except NeurotagError as error:
            source.reject(line, str(error))
            continue
        if spans is not None:
            # A Sentence that has inner spans was made to keep them.
            if listing is not None or options.overlaps is not None:
                spans = without_overlaps(spans, sentence.tokens, line, source, options)
            set_spans(sentence, spans)
        if options.is_predicted:
            keep_tagged_text(record, sentence)
        yield sentence


def _given_spans(
    record: Mapping[str, Any], sentence: Sentence, fields: Fields
) -> list[TagSpan] | None:
    """Give all the spans of a Sentence object, if it has any that its tags do not spell."""
    given = record.get("_sentence")
    if given is None or fields.tags is None:
        return None
    is_task = fields.tags in given.tasks
    inner = given.task_spans.get(fields.tags, []) if is_task else given.inner_spans
    if not inner:
        return None
    spans = [*find_spans(sentence.tags or []), *(TagSpan(*span) for span in inner)]
    for span in spans:
        if not 0 <= span.start < span.end <= len(sentence.tokens):
            raise NeurotagError(
                f"the span {span.start}-{span.end} does not lie within the {len(sentence.tokens)} "
                "tokens. Count tokens from 0, the end exclusive."
            )
    return spans


def _needs_text(sentence: Sentence, fields: Fields) -> bool:
    if fields.spans or not (fields.tokens or fields.vectors):
        return True
    return fields.text is not None and any(isinstance(token, dict) for token in sentence.tokens)


def _sentence(
    record: Mapping[str, Any], fields: Fields, options: ReadOptions, class_names: ClassNames
) -> Sentence:
    """Give what the record's lists say. Its tokens are as yet unchecked, and may be objects."""
    sentence = Sentence(_values(record, fields.tokens) if fields.tokens else [])
    if fields.vectors:
        sentence.vectors = as_vectors(field_of(record, fields.vectors))
        if not fields.tokens:
            sentence.tokens = [NO_WORD] * len(sentence.vectors)
    if fields.tags:
        names = class_names.get(fields.tags, options.tag_names)
        sentence.tags = [_label(value, names) for value in _values(record, fields.tags)]
    sentence.features = record.get("_features") or [
        [_feature(value, class_names.get(str(name))) for value in _values(record, str(name))]
        for name in options.features
    ]
    sentence.id = record["id"] if isinstance(record.get("id"), str | int) else None
    sentence.document = document_of(record)
    if options.keep_records:
        sentence.record = dict(record)
    if (given := record.get("_sentence")) is not None:
        keep_text(given, sentence)
    return sentence


def _values(record: Mapping[str, Any], name: str) -> list[Any]:
    found = field_of(record, name)
    if not isinstance(found, list | tuple):
        state = f"is {quoted(found)}" if found is not None or name in record else "is missing"
        raise NeurotagError(f"{quoted(name)} must be a list with an item a token, but {state}.")
    return list(found)


def _text(record: Mapping[str, Any], name: str, options: ReadOptions) -> str:
    text = field_of(record, name)
    if text is None and options.keep_records:  # its row is written back, with nulls
        return ""
    if not isinstance(text, str):
        raise NeurotagError(f"{quoted(name)} must be a string, but is {quoted(text)}.")
    if len(text) > MAX_SENTENCE_CHARACTERS:
        raise NeurotagError(TOO_MANY_CHARACTERS)
    if options.check and points_elsewhere(text, is_task=reviews.is_task(record)):
        raise only_pointer(name, text)
    _require_text([text], "text")
    return text


def _marked(
    record: Mapping[str, Any],
    about: Sentence,
    listing: Listing | None,
    fields: Fields,
    counting: Counting,
    source: Source,
    options: ReadOptions,
) -> MarkedText:
    """Give the record's text, with its spans in characters."""
    spans = None
    if listing is None or listing.text is None:
        text = _text(record, fields.markup or fields.text or "text", options)
    else:
        text = listing.text
        unit = options.offsets or record.get(UNIT)
        spans = place_mentions(counting.mentions(listing), text, unit, source)
        searched = sum(span.extent is None for span in listing.spans)
        source.warnings["spans have no offsets, and were put wherever their words are"] += searched
    if fields.markup:
        text, spans = parse_markup(text)
    tokens = locate_tokens(about.tokens, text) if fields.tokens else None
    has_columns = tokens is not None or about.tags or about.features
    boundaries = None if has_columns else Boundaries(is_record=True)
    complete = reviews.PARTIAL not in record
    return MarkedText(text, spans, about, tokens, complete=complete, boundaries=boundaries)


def _require_text(values: list[Any], role: str) -> None:
    for value in values:
        if isinstance(value, list):
            raise NeurotagError(f"the {role} {quoted(value)} is a list. Write a record a sentence.")
        if not isinstance(value, str):
            raise NeurotagError(f"the {role} {quoted(value)} is not a string. Put it in quotes.")
    joined = "".join(values)
    if SEPARATOR in joined or joined.encode(errors="ignore").decode() != joined:
        raise NeurotagError(f"a {role} holds a NUL or half of a surrogate pair. Remove it.")


def _label(value: Any, names: Sequence[str] | None) -> Label:
    if isinstance(value, list | tuple) and value:
        choices = tuple(dict.fromkeys(str(_label(item, names)) for item in value))
        return choices if len(choices) > 1 else choices[0]
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if names is None:
            raise NeurotagError(
                "the tags are numbers with no names. Give the names in order, for example "
                "'data.tag_names=[O,B-PER,I-PER]'."
            )
        if not 0 <= value < len(names):
            raise NeurotagError(f"the tag {value} has no name: there are {len(names)}, from 0.")
        return names[int(value)]
    if value is None:
        return None
    if not value:
        raise NeurotagError(f"{quoted(value)} is an empty tag. Fill it in.")
    _require_text([value], "tag")
    return value.strip() or value


def _feature(value: Any, names: Sequence[str] | None) -> str:
    return str(_label(value, names) if names else value).replace(SEPARATOR, "\\0")
