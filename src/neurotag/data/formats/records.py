"""Records with named fields, from JSON, Parquet, `datasets` or Python, to sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from neurotag.data.formats import spans
from neurotag.data.formats.layout import TAG_NAMES, TASK_NAMES, TOKEN_NAMES
from neurotag.data.inputs import as_vectors
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.sentence import NO_WORD, SEPARATOR, Label, Sentence, quoted
from neurotag.data.source import Source
from neurotag.data.text.tokenizer import Tokenize, sentence_of
from neurotag.errors import NeurotagError

Record = tuple[int, Any]  # a line number, as `place` reads it, and what stands there
_SPAN_NAMES = ("spans", "entities", "label", "labels", "annotations")
_SAMPLE = 200


@dataclass
class _Fields:
    tokens: str | None
    text: str | None
    vectors: str | None
    tags: str | None = None
    spans: str | None = None
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of ClassLabel columns


def read_records(
    source: Source,
    records: Iterable[Record],
    options: ReadOptions,
    split: Tokenize,
    class_names: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[Sentence]:
    records = iter(records)
    head = list(islice(records, _SAMPLE))
    # Two pairs could be [tokens, tags] or two [token, tag]; the other records tell which.
    paired = any(_is_pairs(record) and len(record) not in (0, 2) for _, record in head)
    mappings = (
        (line, _as_mapping(record, paired, source, line)) for line, record in chain(head, records)
    )
    sample = list(islice(mappings, _SAMPLE))
    if not sample:
        return
    line = sample[0][0]
    try:
        fields = _choose_fields([record for _, record in sample], options)
    except NeurotagError as error:
        raise source.error(line, str(error)) from None
    roles = {role: name for role, name in vars(fields).items() if isinstance(name, str)}
    if "a sentence a row" not in source.decisions:  # a table has named its own columns
        source.decisions += [f"{role} from {quoted(name)}" for role, name in roles.items()]
    fields.names = class_names or {}
    for line, record in chain(sample, mappings):
        if options.tags is not Tags.IGNORED and record.get("answer") in ("reject", "ignore"):
            source.warnings["records answered reject or ignore were left out"] += 1
            continue
        if fields.spans == "annotations" and "data" in record and not record.get("annotations"):
            source.warnings["tasks that have no annotation yet were left out"] += 1
            continue
        try:
            sentence = _sentence(record, fields, source, options, split)
        except NeurotagError as error:
            raise source.error(line, str(error)) from None
        sentence.line = line
        sentence.id = record["id"] if isinstance(record.get("id"), str | int) else None
        yield sentence


def _is_pairs(record: Any) -> bool:
    pairs = record if isinstance(record, list | tuple) else [None]
    return all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs)


def _as_mapping(record: Any, paired: bool, source: Source, line: int) -> Mapping[str, Any]:
    match record:
        case Sentence():
            found = {"tokens": record.tokens, "tags": record.tags, "vectors": record.vectors}
            found = {name: value for name, value in found.items() if value is not None}
            return {**found, "_features": record.features}
        case {"data": Mapping() as data}:  # Label Studio
            return {**data, **record}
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
        case [*items] if all(isinstance(item, str) for item in items):
            return {"tokens": items}
        case [*pairs] if _is_pairs(pairs):
            return {"tokens": [pair[0] for pair in pairs], "tags": [pair[1] for pair in pairs]}
    raise source.error(
        line, f'{quoted(record)} is no sentence. Write {{"tokens": […], "tags": […]}}.'
    )


def _choose_fields(sample: list[Mapping[str, Any]], options: ReadOptions) -> _Fields:
    examples: dict[str, Any] = {}  # for each field a value, not empty if there is one
    for record in sample:
        for name, value in record.items():
            if examples.get(name) is None or (isinstance(value, list) and not examples[name]):
                examples[name] = value
    lists = [name for name, value in examples.items() if isinstance(value, list | tuple)]
    listed = ", ".join(quoted(name) for name in examples if name != "_features")
    wanted = {"token": options.token, "vectors": options.vectors}
    if options.tags is not Tags.IGNORED:
        wanted["label"] = options.label
    for key, given in wanted.items():
        if given is not None and given not in examples:
            raise NeurotagError(f"data.{key}={given} is not among its fields: {listed}.")

    inputs = (
        [str(options.token)]
        if options.token
        else [str(options.usual_token), *TOKEN_NAMES, "sentence", "data"]
    )
    fields = _Fields(
        tokens=next((name for name in inputs if name in lists), None),
        text=next(
            (name for name in [*inputs, "text"] if isinstance(examples.get(name), str)), None
        ),
        vectors=options.vectors or ("vectors" if "vectors" in examples else None),
    )
    if not (fields.tokens or fields.text or fields.vectors):
        raise NeurotagError(f"found no tokens or text among {listed}. Name one with data.token.")
    if options.tags is Tags.IGNORED:
        return fields

    def holds_spans(name: str) -> bool:
        first = next(iter(examples[name] or []), None) if name in lists else None
        if first is None:
            return fields.text is not None and (
                fields.tokens is None or name in ("spans", "entities")
            )
        return isinstance(first, dict) or (
            isinstance(first, list | tuple) and [type(item) for item in first] == [int, int, str]
        )

    free = [
        name for name in lists if name not in (fields.tokens, fields.vectors, *options.features)
    ]
    for names in (
        [str(options.label)] if options.label else [],
        [name for name in free if name == options.usual_label],
        [name for name in free if name in TAG_NAMES and not holds_spans(name)],
        [name for name in free if name in TASK_NAMES or name.endswith("_tags")],
        [name for name in free if name in _SPAN_NAMES and examples[name]],
        [name for name in free if name in _SPAN_NAMES][:1],
    ):
        if len(names) > 1:
            raise NeurotagError(f"the tags could be {' or '.join(names)}. Choose with data.label.")
        if names:
            if not holds_spans(names[0]):
                return replace(fields, tags=names[0])
            if fields.text is None:
                raise NeurotagError(f'{quoted(names[0])} holds spans, but there is no "text".')
            return replace(fields, spans=names[0])
    if options.tags is Tags.REQUIRED:
        raise NeurotagError(f"found no tags or spans among {listed}. Name one with data.label.")
    return fields


def _sentence(
    record: Mapping[str, Any],
    fields: _Fields,
    source: Source,
    options: ReadOptions,
    split: Tokenize,
) -> Sentence:
    def values(name: str) -> list[Any]:
        if not isinstance(record.get(name), list | tuple):
            found = f"is {quoted(record[name])}" if name in record else "is missing"
            raise NeurotagError(f"{quoted(name)} must be a list with an item a token, but {found}.")
        return list(record[name])

    tokens = values(fields.tokens) if fields.tokens else None
    vectors = as_vectors(record.get(fields.vectors)) if fields.vectors else None
    if tokens is None and vectors is not None:
        tokens = [NO_WORD] * len(vectors)
    if tokens is None or fields.spans or (tokens and isinstance(tokens[0], dict) and fields.text):
        sentence = _from_text(record, tokens, fields, source, options, split)
    else:
        sentence = Sentence(tokens)
    _require_text(sentence.tokens, "token")
    if fields.tags:
        names = fields.names.get(fields.tags, options.tag_names)
        sentence.tags = [_label(value, names) for value in values(fields.tags)]
    sentence.vectors = vectors
    sentence.features = record.get("_features") or [
        [_feature(value, fields.names.get(str(name))) for value in values(str(name))]
        for name in options.features
    ]
    return sentence


def _from_text(
    record: Mapping[str, Any],
    tokens: list[Any] | None,
    fields: _Fields,
    source: Source,
    options: ReadOptions,
    split: Tokenize,
) -> Sentence:
    text = record.get(fields.text or "text")
    if not isinstance(text, str):
        raise NeurotagError(f"{quoted(fields.text)} must be a string, but is {quoted(text)}.")
    _require_text([text], "text")
    marked = []
    if fields.spans:
        if record.get(fields.spans) is None:
            source.warnings[f"records with no {fields.spans!r} were read as holding no span"] += 1
        marked = list(spans.parse_spans(record.get(fields.spans) or [], text, source))
        marked = spans.without_overlaps(marked, options.overlaps, source)
    ranges = (
        spans.split_at_spans(text, marked, split, source)
        if tokens is None
        else spans.locate(tokens, text)
    )
    sentence = sentence_of(text, ranges)
    sentence.tags = list(spans.to_tags(text, ranges, marked)) if fields.spans else None
    return sentence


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
