"""Find the records inside whatever a tool has wrapped them in, and the fields inside a record."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import accumulate
from typing import Any

from neurotag.data.formats.names import (
    DOCUMENT_ID,
    ONLY_SPAN_NAMES,
    SENTENCE_ID,
    TEXT_NAMES,
    TOKEN_NAMES,
)
from neurotag.data.formats.spans.shapes import SpanFinder
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import Source

Record = tuple[int, Any]  # a line number, as `place` reads it, and what stands there
BASE = "_base"  # the key that says at which token of its document a sentence starts
UNIT = "_unit"  # the key for what the file says that its offsets count
WORD_KEYS = ("orth", "form", "word", "token", "text")  # of an object that is one token

_SPLITS = {
    "train": ("train", "training"),
    "dev": ("dev", "validation", "valid", "val"),
    "test": ("test", "testing"),
}
_DEEPEST = 8
_LONGEST_GAP = 1_000  # between two pieces of one text


def unwrapped(records: Iterable[Record], source: Source, options: ReadOptions) -> Iterator[Record]:
    """Give the records that are sentences, and in place of any other the sentences inside it."""
    given = [str(name) for name in (options.token, options.vectors, options.trained_token) if name]
    finder = _Finder(source, options, (*given, *TOKEN_NAMES, *TEXT_NAMES, "vectors"))
    count = 0
    for line, record in records:
        inner = finder.inside(record, 0) if isinstance(record, dict) else None
        if inner is None:
            count += 1
            yield line, record
        for found in inner or ():
            count += 1
            yield -count, found


class _Finder:
    """`inputs` are the names of the fields that show a record to be a sentence."""

    def __init__(self, source: Source, options: ReadOptions, inputs: tuple[str, ...]) -> None:
        self.source, self.options, self.inputs = source, options, inputs
        self.spans = SpanFinder(options)

    def inside(self, record: dict[str, Any], depth: int) -> list[Any] | None:
        """Give the sentences inside a record, or None if it holds none or is one itself."""
        if _starts_with(record.get("tokens"), str) and "sentences" not in record:
            return None  # the commonest case, told quickly
        found = _docred(record) or _parallel_sentences(record) or _rows_of_columns(record)
        found = found or self._pieced(record)
        if found is None and depth < _DEEPEST:
            found = self._listed(record, depth)
        if found is None:
            return None
        if self.options.tags is not Tags.IGNORED and _has_bioc_spans(record):
            raise self.source.error(
                0,
                "this BioC file has annotations that stand outside the passages or sentences that "
                "they mark. Move each into the one that holds its text.",
            )
        if record.get("stringIndexType") == "Utf16CodeUnit":  # Azure
            found = [{UNIT: "utf16", **item} if isinstance(item, dict) else item for item in found]
        name = document_of(record)
        name = record.get("id") if name is None else name
        if not isinstance(name, str | int):
            return found
        return [{"doc_id": name, **item} if isinstance(item, dict) else item for item in found]

    def _pieced(self, record: dict[str, Any]) -> list[Any] | None:
        """Put together a text that stands in pieces with offsets, beside the spans of the whole."""
        pieces: Any = record.get("sentences") or record.get("passages")
        if "text" in record or "entities" not in record or not _starts_with(pieces, dict):
            return None
        text = ""
        for piece in pieces:
            match piece:
                case {"text": {"content": str() as words, "beginOffset": int() as start}}:  # Google
                    pass
                case {"text": [str() as words], "offsets": [[int() as start, _]]}:  # BigBIO
                    pass
                case _:
                    return None
            if not len(text) <= start <= len(text) + _LONGEST_GAP:
                return None
            text = text.ljust(start) + words
        return [{"text": text, "entities": record["entities"]}]

    def _listed(self, record: dict[str, Any], depth: int) -> list[Any] | None:
        if self._is_sentence(record):
            # A document may give its whole text beside its sentences, which hold the tags.
            parts: Any = record.get("sentences")
            if not _starts_with(parts, dict):
                return None
            are_tagged = "tokens" in parts[0] and self.options.tags is not Tags.IGNORED
            return self._items(parts, depth) if are_tagged or record.get("text") == "" else None
        if record and all(key.isdecimal() for key in map(str, record)):  # records by their ids
            return self._items(list(record.values()), depth)
        groups = {}
        for key, value in record.items():
            if isinstance(value, list):
                groups[key] = self._items(value, depth)
            elif isinstance(value, dict):
                groups[key] = self.inside(value, depth + 1)
        filled = {key: items for key, items in groups.items() if items}
        return [item for key in self._chosen(list(filled)) for item in filled[key]] or None

    def _items(self, items: list[Any], depth: int) -> list[Any] | None:
        """Give the sentences in a list, or None if it is a list of something else."""
        found, known = [], False
        for item in items:
            inner = self.inside(item, depth + 1) if isinstance(item, dict) else None
            known = known or inner is not None or self._is_sentence(item) or self._is_labelled(item)
            if item is not None:  # NER Annotator leaves a null for a text that was passed over
                found += inner or [item]
        if known and None in items:
            self.source.notes["null records passed over"] += items.count(None)
        return found if known else None

    def _is_sentence(self, item: Any) -> bool:
        match item:
            case {"start": _} | {"start_offset": _}:  # a span, which may quote its text
                return False
            case dict() if self._is_span(item):
                return False
            case {"data": dict()} if item.keys() & {"annotations", "completions", "predictions"}:
                return True
            case {"data": [{"text": str()}, *_] as pieces}:
                return are_pieces(pieces)
            case dict() if item.keys() & set(WORD_KEYS[:-1]) and not _has_lists(item):
                return any(SENTENCE_ID.fullmatch(str(key)) for key in item)  # else a lone token
            case dict():
                return any(_is_input(item.get(name)) for name in self.inputs)
            case [str(), dict()] | [[str(), *_], [*_], *_]:
                return True
            case [dict() as token, *_]:
                return self.spans.extent(token) is None and bool(token.keys() & set(WORD_KEYS))
        return False

    def _is_span(self, item: dict[str, Any]) -> bool:
        """Say whether an object is a span. A sentence may have offsets too, but it has no type."""
        if "infons" in item:  # BioC
            return "locations" in item
        is_entity = "type" in item and "mentions" in item  # Google
        return (is_entity or self.spans.extent(item) is not None) and self.spans.finds_offsets(item)

    def _is_labelled(self, record: Any) -> bool:
        """Say whether a record has spans, or two lists of strings in step, whatever their names."""
        if not isinstance(record, dict) or self._is_span(record):
            return False
        lists = {name: value for name, value in record.items() if isinstance(value, list)}
        if lists.keys() & {"entities", "spans"}:
            return any(isinstance(value, str) for value in record.values())
        if any(map(self.spans.finds_offsets, lists.values())):
            return any(isinstance(v, str) or _starts_with(v, str) for v in record.values())
        lengths = [len(value) for value in lists.values() if _starts_with(value, str)]
        return len(set(lengths)) < len(lengths)

    def _chosen(self, keys: list[str]) -> list[str]:
        """Of lists called train, dev and test, choose one. Any others are all read."""
        splits = [key for key in keys if any(key in names for names in _SPLITS.values())]
        if self.options.split in keys:
            chosen = [str(self.options.split)]
        elif len(splits) < 2:
            return keys
        else:
            chosen = [key for key in keys if key in _SPLITS[self.options.default_split]]
        if not chosen or self.options.split not in (None, *chosen):
            choices = " or ".join(f"data.split={key}" for key in splits)
            raise self.source.error(0, f"it holds several splits. Set {choices}.")
        self.source.notes["lists of other splits passed over"] += len(keys) - 1
        return chosen


def _starts_with(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], kind)


def _has_bioc_spans(record: dict[str, Any]) -> bool:
    """Say whether a record's own annotations have places in a text, as BioC writes them."""
    marks = record.get("annotations")
    if not isinstance(marks, list):
        return False
    return any(isinstance(mark, dict) and mark.get("locations") for mark in marks)


def _has_lists(record: dict[str, Any]) -> bool:
    return any(isinstance(value, list) for value in record.values())


def _is_input(value: Any) -> bool:
    """Say whether a value is text or tokens, and not a list of records."""
    match value:
        case [[str(), dict()], *_]:
            return False
        case [dict() as first, *_]:
            return not first.keys() & {"tokens", "entities", "spans"}
    return isinstance(value, str | list)


def _rows_of_columns(record: dict[str, Any]) -> list[Any] | None:
    """Turn a table as pandas writes it by default, a column at a time, into its rows."""
    columns = list(record.values())
    if not columns or not all(isinstance(column, dict) and column for column in columns):
        return None
    keys = columns[0].keys()
    if not all(str(key).isdecimal() for key in keys) or any(c.keys() != keys for c in columns):
        return None
    if any(isinstance(cell, dict) for cell in columns[0].values()):  # records by their ids
        return None
    return [{name: column[key] for name, column in record.items()} for key in keys]


def _parallel_sentences(record: dict[str, Any]) -> list[Any] | None:
    """Cut up a document whose tokens and tags are lists with a list for each sentence."""
    for name in ("tokens", "words", "word", "sentences"):
        lists: Any = record.get(name)
        if _starts_with(lists, list) and _starts_with(lists[0], str):
            break
    else:
        return None
    others = {
        key: value
        for key, value in record.items()
        if key != name and _starts_with(value, list) and len(value) == len(lists)
    }
    if not others and all(isinstance(item, list) and len(item) == 2 for item in lists):
        return None  # pairs of a token and its tag
    bases = list(accumulate(map(_length, lists[:-1]), initial=0))
    columns = {"tokens": lists, **others, BASE: bases}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _docred(record: dict[str, Any]) -> list[Any] | None:
    """Cut up a document whose mentions say which sentence they are in, as DocRED's do."""
    if not (_starts_with(record.get("sents"), list) and isinstance(record.get("vertexSet"), list)):
        return None
    sentences = [{"tokens": s, "spans": [], "doc_id": record.get("title")} for s in record["sents"]]
    for entity in record["vertexSet"]:
        for mention in entity if isinstance(entity, list) else [entity]:
            match mention:
                case {"sent_id": int() as at, "pos": [int() as start, int() as end]} if (
                    0 <= at < len(sentences)
                ):
                    span = {"type": mention.get("type"), "start": start, "length": end - start}
                    sentences[at]["spans"].append(span)
                case _:  # it is no span either, and so is reported
                    sentences[0]["spans"].append(mention)
    return sentences


def _length(tokens: Any) -> int:
    return len(tokens) if isinstance(tokens, list) else 0


def are_pieces(items: Any) -> bool:
    """Say whether a list is one text in pieces, some with an entity, as in Snips or Dialogflow."""
    keys = {"text", "entity", "slot_name", "alias", "meta", "userDefined"}
    if not _starts_with(items, dict) or not all(isinstance(item, dict) for item in items):
        return False
    if not all(isinstance(item.get("text"), str) and item.keys() <= keys for item in items):
        return False
    return len(items) == 1 or any(len(item) > 1 for item in items)


@lru_cache(maxsize=1024)
def _names_document(key: object) -> bool:
    return DOCUMENT_ID.fullmatch(str(key).lower()) is not None


def document_of(record: Mapping[str, Any]) -> str | None:
    """Give the name of the document that a record says it belongs to."""
    meta = record.get("meta")
    for fields in (record, meta if isinstance(meta, dict) else {}):
        for key, value in fields.items():
            if _names_document(key) and isinstance(value, str | int):
                return str(value)
    return None


def nested_fields(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Give the fields of the objects inside a record, under names such as doc.tokens.

    A list of objects gives a list for each of their fields.
    """
    for key, value in record.items():
        name = f"{prefix}{key}"
        if prefix:
            yield name, value
        if isinstance(value, dict) and name.count(".") < _DEEPEST:
            yield from nested_fields(value, f"{name}.")
        elif _starts_with(value, dict) and _is_token(value[0], key):
            for inner in value[0]:
                yield f"{name}.{inner}", field_of(record, f"{key}.{inner}")


def _is_token(item: dict[str, Any], list_name: str) -> bool:
    """Tell a token from a span, which may also have offsets and quote its text."""
    is_span = "start" in item or list_name in ONLY_SPAN_NAMES
    return bool(item.keys() & set(WORD_KEYS)) and (list_name in TOKEN_NAMES or not is_span)


def field_of(record: Mapping[str, Any], name: str) -> Any:
    """Give a field's value, or None. The name may lead into objects, as doc.tokens does."""
    if name in record or "." not in name:
        return record.get(name)
    value: Any = record
    for key in name.split("."):
        if isinstance(value, list):
            value = [item.get(key) if isinstance(item, dict) else None for item in value]
        else:
            value = value.get(key) if isinstance(value, Mapping) else None
    return value
