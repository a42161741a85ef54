"""Find the spans in a field of any shape. A span is a type and an extent, under any usual names."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from neurotag.data.formats.spans.offsets import Mention, find_unit
from neurotag.data.formats.tables.cells import as_list
from neurotag.data.options import ReadSettings
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

CHARACTERS, TOKENS = "characters", "tokens"
NUNER = " <> "  # between the words, the type and a description, in a span of NuNER's

# Names are compared in lower case, with an underscore between their words. The first found wins.
_TYPES = (
    *("label", "labels", "type", "tag", "entity_type", "entity_group", "entity_label", "category"),
    *("ent_type", "type_name", "label_name", "class", "kind", "slot", "ner", "display_name"),
    *("entity", "entity_name", "info_type", "types", "obj"),
)
_EXACT_QUOTES = ("text", "entity_value", "content")
# These may also hold a normal form, such as Rasa's value, so they are evidence and no proof.
_LOOSE_QUOTES = (
    *("mention", "surface", "surface_form", "entity_text", "span", "quote", "phrase", "word"),
    *("term", "value", "entity", "entity_name", "name", "tokens", "words", "span_text"),
)
_PAIRS = (
    *("span", "offsets", "offset", "char_offset", "char_span", "token_span", "position", "pos"),
    *("range", "indices", "index", "idx", "location"),
)
# Fields that only lead to spans, and those that lead to the extents of a type that is known. With
# no type known, a field such as "position" is the name of one.
_LISTS = (
    "spans",
    "entities",
    "ents",
    "mentions",
    "annotations",
    "labels",
    "result",
    "entity_mentions",
)
_CONTAINERS = (
    *_LISTS,
    *("value", "points", "locations", "offsets", "positions", "text_extraction", "text_segment"),
    *("location", "codepoint_range", "span", "position", "offset", "range", "text"),
)
_STARTS = {"start", "starts", "begin", "beg", "from", "first"}
_ENDS = {"end", "ends", "stop", "to", "last"}
_UNITS = {"char": CHARACTERS, "character": CHARACTERS, "token": TOKENS, "tok": TOKENS}
_UNITS |= {"word": TOKENS}
_QUALIFIERS = {"offset", "position", "pos", "index", "idx", "ind", "span", "entity", *_UNITS}
_MENTION_KINDS = ("PROPER", "COMMON", "TYPE_UNKNOWN")  # Google's, under the entity's own type
_DEEPEST = 12


class Listed(NamedTuple):
    """A span as a file lists it, before it is known what its offsets count."""

    type: str
    extent: tuple[int, int] | None  # None if only its words are given
    quote: str | None = None
    is_exact: bool = False  # whether the quote must be what the span covers
    unit: str | None = None  # if the names of its fields tell
    is_measured: bool = False  # whether the end comes from a length, and so is exclusive


class _Keys(NamedTuple):
    """The keys of an object that may play each part, the likeliest first."""

    extents: list[tuple[str | None, str]]  # a start, and an end
    measures: list[tuple[str, str]]  # a start, and a length
    starts: list[str]
    pairs: list[str]
    types: list[str]
    quotes: list[str]
    containers: list[str]


@dataclass(frozen=True)
class SpanFinder:
    """Finds the spans of one text. The text tells a type from a quote where no name does."""

    settings: ReadSettings
    text: str = ""
    has_tokens: bool = False

    def find(self, value: Any, kinds: Sequence[str] = ()) -> list[Listed]:
        """List the spans in a field's value, or raise. `kinds` stand in for a missing type."""
        if isinstance(value, str) and (listed := as_list(value)) is not None:
            value = listed  # as many a dataset stores them
        elif isinstance(value, str) and value.startswith("{"):
            with suppress(ValueError, RecursionError):
                value = json.loads(value)
        if not isinstance(value, list | tuple | Mapping):
            raise NeurotagError(f"the spans must be a list, but are {quoted(value)}.")
        if isinstance(value, list) and all(isinstance(v, str) and NUNER in v for v in value):
            value = [dict(zip(("text", "type"), v.split(NUNER), strict=False)) for v in value]
        return list(self._walk(value, kinds, None, 0))

    def finds_offsets(self, value: Any) -> bool:
        """Say whether a value holds nothing but spans, and some of them have offsets."""
        try:
            return any(span.extent for span in self.find(value))
        except NeurotagError:
            return False

    def extent(self, item: Mapping[str, Any]) -> tuple[int, int] | None:
        """Give the two offsets that an object holds in its own fields, if it does."""
        span = self._located(item, _keys(tuple(item), self.has_tokens))
        return span and span.extent

    def _walk(
        self, value: Any, kinds: Sequence[str], quote: str | None, depth: int
    ) -> Iterator[Listed]:
        if depth < _DEEPEST and isinstance(value, Mapping):
            yield from self._object(value, kinds, quote, depth + 1)
        elif depth < _DEEPEST and isinstance(value, list | tuple):
            if span := self._row(value, kinds, quote):
                yield from span
            else:
                for item in value:
                    if not isinstance(item, list | tuple | Mapping) and not (kinds and depth):
                        raise _no_span(value if depth else item)
                    yield from self._walk(item, kinds, quote, depth + 1)
        elif isinstance(value, str) and kinds and quote is None:
            if value not in self.text and kinds[0] in self.text:  # {"Ana": "PER"}
                value, kinds = kinds[0], [value]
            yield from _typed(Listed("", None, value), kinds)
        else:
            raise _no_span(value)

    def _row(self, row: Sequence[Any], kinds: Sequence[str], quote: str | None) -> list[Listed]:
        """Read a list such as [0, 4, "PER"] or ["Mira", "PER", [0, 4]]. Give none for any other."""
        if not 2 <= len(row) <= 6:
            return []
        pairs = [cell for cell in row if isinstance(cell, list | tuple)]
        extent = _pair(pairs[0]) if len(pairs) == 1 else None
        rest = [cell for cell in row if not isinstance(cell, list | tuple)]
        for at in range(len(row) - 1):
            if not pairs and (extent := _pair(row[at : at + 2])):
                rest = [*row[:at], *row[at + 2 :]]
                break
        if len(rest) > 2 and re.fullmatch(r"T\d+", str(rest[0])):  # brat's id
            rest = rest[1:]
        names = [cell for cell in rest if isinstance(cell, str) and cell]
        scores = [cell for cell in rest if isinstance(cell, float)]
        is_unplaced = len(names) == len(row) == 2 and not kinds  # words, and their type
        if is_unplaced and all(name in self.text and not name.isupper() for name in names):
            return []
        if not (extent or is_unplaced) or len(names) + len(scores) < len(rest) or len(names) > 2:
            return []
        names.sort(key=lambda name: (name in self.text, not name.isupper()))
        if len(names) == 2 or (names and not (kinds and names[0] in self.text)):
            kinds = [names.pop(0)]
        if not kinds:
            raise _no_span(row)
        span = Listed("", extent, names[0] if names else quote, is_exact=quote is not None)
        return _typed(span, kinds)

    def _object(
        self, item: Mapping[str, Any], kinds: Sequence[str], quote: str | None, depth: int
    ) -> Iterator[Listed]:
        keys = _keys(tuple(item), self.has_tokens)
        if isinstance(item.get("start"), str) and "startOffset" in item:
            raise NeurotagError(
                "these spans are from a HyperText or Paragraphs project of Label Studio, whose "
                "offsets count within parts of a page. Label the plain text in a project with a "
                "<Text> tag, or write each span's start and end in the plain text."
            )
        own, type_key = self._types(item, keys)
        if own and not (kinds and own[0] in _MENTION_KINDS):
            kinds = own
        words, is_exact = (quote, True) if quote else self._quote(item, keys, type_key)
        inner = [key for key in keys.containers if key != type_key and _has_parts(item[key])]
        if not kinds and not any(isinstance(value, str) for value in item.values()):
            inner = [key for key in inner if _plain(key) in _LISTS]
        span = self._located(item, keys) or self._at_quote(item, keys, words)
        if span is not None:
            if not kinds:
                raise _no_type(item, span.quote or words)
            yield from _typed(span._replace(quote=span.quote or words, is_exact=is_exact), kinds)
            match item.get("children"):  # LUIS
                case [dict() as child, *_] as children if self.extent(child):
                    yield from self._walk(children, (), None, depth)
        elif (rows := _transposed(item, keys)) is not None:
            yield from self._walk(rows, kinds, quote, depth)
        elif inner:
            yield from self._walk(item[inner[0]], kinds, words if is_exact else None, depth)
        elif kinds and words and len(_numbers(item)) < 2 and not keys.extents:
            yield from _typed(Listed("", None, words), kinds)
        elif own or keys.extents or _numbers(item):
            raise _no_extent(item)
        else:  # grouped by type, and perhaps then by their words
            for key, value in item.items():
                if value is not None:  # Parquet gives every row the keys of all
                    words = str(key) if kinds else None
                    yield from self._walk(value, kinds or [str(key)], words, depth)

    def _types(self, item: Mapping[str, Any], keys: _Keys) -> tuple[list[str], str | None]:
        """Give an object's types, and the key that holds them."""
        named = self.settings.span_type
        for key in [str(named)] if named in item else [*keys.types, "infons"]:
            value = item.get(key)
            if isinstance(value, Mapping):  # as BioC's infons, or {"name": "PER"}
                value = value.get("type", value.get("name"))
            if key == named and type(value) is int:  # old doccano gives only a label's number
                value = str(value)
            values = value if isinstance(value, list | tuple) else [value]
            if values and all(name and isinstance(name, str) for name in values):
                return list(map(str, values)), key
        return [], None

    def _quote(
        self, item: Mapping[str, Any], keys: _Keys, type_key: str | None
    ) -> tuple[str | None, bool]:
        """Give the words that an object quotes, and whether they must be those of the span."""
        for key in keys.quotes:
            value, is_exact = item[key], _plain(key) in _EXACT_QUOTES
            if isinstance(value, list) and all(isinstance(word, str) for word in value):
                value = " ".join(value)
            if is_exact and isinstance(value, int | float):
                value = str(value)
            if isinstance(value, str) and value and key != type_key:
                if "\\n" in value and value not in self.text:  # Label Studio's line break
                    value = value.replace("\\n", "\n")
                return value, is_exact
        return None, False

    def _located(self, item: Mapping[str, Any], keys: _Keys) -> Listed | None:
        """Give the extent that an object's fields spell, as a span with no type yet."""
        extents, measures, settings = keys.extents, keys.measures, self.settings
        if item.keys() & {settings.span_start, settings.span_end, settings.span_length}:
            start = settings.span_start or next(iter([*extents, *measures]), ("start",))[0]
            end = settings.span_end or next(iter(extents), (None, "end"))[1]
            extents, measures = [(start, end)], []
            if settings.span_length:
                extents, measures = [], [(str(start), settings.span_length)]
        for start, end in extents:
            if extent := _pair([0 if start is None else item.get(start), item.get(end)]):
                return Listed("", extent, unit=_unit(end))
        for start, length in measures:
            if extent := _pair([item.get(start), item.get(length)]):
                return Listed("", (extent[0], sum(extent)), unit=_unit(start), is_measured=True)
        if self.has_tokens and item.keys() == {"index", "type"}:  # W2NER lists each token
            return _listed_tokens(item["index"])
        for key in keys.pairs:
            value = item[key]
            if extent := _pair(re.split("[-~:, ]+", value) if isinstance(value, str) else value):
                return Listed("", extent, unit=_unit(key))
            # UIE lists each token too. Two of them read as a pair with an inclusive end.
            if self.has_tokens and (span := _listed_tokens(value)):
                return span
        return None

    def _at_quote(self, item: Mapping[str, Any], keys: _Keys, words: str | None) -> Listed | None:
        """Give the extent of an object that has no end, but its words and where they start."""
        if keys.extents or any(_has_parts(item[key]) for key in keys.containers):
            return None
        for start in (whole_number(item[key]) for key in keys.starts):
            if words and start is not None and start >= 0:
                # The words give the length, in whichever unit the start is counted.
                utf16, utf8 = (words.encode(name, "replace") for name in ("utf-16-le", "utf-8"))
                ends = [start + size for size in (len(words), len(utf16) // 2, len(utf8))]
                fit = (
                    end for end in ends if find_unit([Mention("", start, end, words)], self.text)
                )
                return Listed("", (start, next(fit, ends[0])), words, is_measured=True)
        others = [v for key, v in item.items() if isinstance(v, str) and key not in keys.types]
        for quote in [words] if words else filter(None, others):
            for start in _numbers(item).values():
                if start >= 0 and self.text.startswith(quote, start):
                    return Listed("", (start, start + len(quote)), quote, is_measured=True)
        return None


def whole_number(value: Any) -> int | None:
    """Give 7 for 7, and for 7.0 and "7", which a trip through a table makes of it."""
    if isinstance(value, str):
        return int(value) if re.fullmatch("[0-9]{1,15}", value) else None
    is_whole = type(value) is int or (isinstance(value, float) and value.is_integer())
    return int(value) if is_whole and abs(value) < 10**15 else None


def _pair(value: Any) -> tuple[int, int] | None:
    if not isinstance(value, list | tuple) or len(value) != 2:
        return None
    start, end = map(whole_number, value)
    return None if start is None or end is None else (start, end)


def _listed_tokens(value: Any) -> Listed | None:
    """Give the extent of a list that has the number of each token, such as [3, 4, 5]."""
    match value:
        case [int() as first, *rest] if rest == [*range(first + 1, first + 1 + len(rest))]:
            return Listed("", (first, first + 1 + len(rest)), unit=TOKENS, is_measured=True)
    return None


def _numbers(item: Mapping[str, Any]) -> dict[str, int]:
    """Give the fields that could be offsets."""
    fields = {key: value for key, value in item.items() if type(value) is int}
    return {key: value for key, value in fields.items() if _plain(key).split("_")[-1] != "id"}


def _has_parts(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not any(isinstance(item, str) for item in value[:1])
    return isinstance(value, Mapping)


def _typed(span: Listed, kinds: Sequence[str]) -> list[Listed]:
    return [span._replace(type=kind.strip() or kind) for kind in kinds]


def _transposed(item: Mapping[str, Any], keys: _Keys) -> list[dict[str, Any]] | None:
    """Give the spans of an object that has a list for each field, as `datasets` stores them."""
    columns = {key: value for key, value in item.items() if isinstance(value, list)}
    is_placed = any(end in columns for _, end in [*keys.extents, *keys.measures])
    if not is_placed or len(set(map(len, columns.values()))) > 1:
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def span_fields(names: list[str], settings: ReadSettings) -> list[str]:
    """Of a record's own fields, give those that would be the parts of a span."""
    keys = _keys(tuple(names), False)
    given = (settings.span_start, settings.span_end, settings.span_length, settings.span_type)
    places = [*given, *(key for pair in [*keys.extents, *keys.measures] for key in pair)]
    places += [key for key in keys.pairs if "span" in _plain(key)]
    quotes = [key for key in keys.quotes if _plain(key).startswith(("entity", "mention", "span"))]
    if not quotes and not set(places) & set(names):
        return []
    return [name for name in names if name in (*places, *quotes, *keys.types)]


@lru_cache(maxsize=1024)
def _plain(key: object) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key))
    return "_".join(re.findall(r"[^\W_]+", spaced.lower()))


def _unit(key: str) -> str | None:
    return next((_UNITS[word] for word in _plain(key).split("_") if word in _UNITS), None)


@lru_cache(maxsize=1024)
def _keys(keys: tuple[str, ...], has_tokens: bool) -> _Keys:
    names = {_plain(key): key for key in keys}

    def among(usual: tuple[str, ...]) -> list[str]:
        return [names[name] for name in usual if name in names]

    def marked(marks: set[str]) -> dict[frozenset[str], str]:
        """Give the keys such as start_offset that have one of `marks`, by their other words."""
        words = {key: set(name.split("_")) for name, key in names.items()}
        return {
            frozenset(own - marks): key
            for key, own in words.items()
            if own & marks and own - marks <= _QUALIFIERS
        }

    def rank(extent: tuple[str | None, str]) -> tuple[bool, int]:
        # Beside start_char, a bare start counts tokens.
        wanted = None if has_tokens else CHARACTERS
        return _unit(extent[1]) != wanted, len(extent[1]) + 100 * (_unit(extent[1]) == TOKENS)

    starts, ends = marked(_STARTS), marked(_ENDS)
    extents: list[tuple[str | None, str]] = [(starts[w], ends[w]) for w in starts if w in ends]
    if starts and ends and not extents:
        extents = [(next(iter(starts.values())), next(iter(ends.values())))]
    if not starts and "end_offset" in names and len(names) == 1:  # Google leaves out a 0
        extents = [(None, names["end_offset"])]
    origins = [*starts.values(), *among(("offset", "position", "pos", "index"))]
    lengths = marked({"length", "len", "size"}).values()
    measures = [(start, length) for start in origins for length in lengths]
    return _Keys(
        sorted(extents, key=rank),
        measures,
        origins,
        among(_PAIRS),
        among(_TYPES),
        among((*_EXACT_QUOTES, *_LOOSE_QUOTES)),
        among(_CONTAINERS),
    )


def _no_span(item: Any) -> NeurotagError:
    return NeurotagError(
        f'{quoted(item)} is not a span. Write [start, end, "TYPE"], or an object with start, end '
        "and label."
    )


def _no_type(item: Mapping[str, Any], quote: str | None) -> NeurotagError:
    names = [key for key, value in item.items() if isinstance(value, str) and value != quote]
    names = [key for key in names if whole_number(item[key]) is None and item[key]]
    names = names or [key for key in _keys(tuple(item), False).types if type(item[key]) is int]
    if not names:
        return NeurotagError(f'the span {quoted(item)} names no type. Add one, as "label": "PER".')
    choices = " or ".join(f"data.span_type={name}" for name in names[:5])
    return NeurotagError(f"the type of the span {quoted(item)} is not known. Set {choices}.")


def _no_extent(item: Mapping[str, Any]) -> NeurotagError:
    numbers = _numbers(item)
    if len(numbers) < 2 or _keys(tuple(item), False).extents:
        return _no_span(item)
    start, end = list(numbers)[:2]
    if numbers[end] < 1:  # neither an end nor a length
        return _no_span(item)
    return NeurotagError(
        f"the offsets of the span {quoted(item)} are not known. Name their fields, as in "
        f"data.span_start={start} data.span_end={end}. For a length, set data.span_length in place "
        "of the second."
    )
