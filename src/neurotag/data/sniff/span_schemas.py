"""Find the one schema that fits the spans of a whole sample.

The sample's values are laid out by their paths. Those paths suggest schemas, each schema reads
the sample, and the readings vote.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from neurotag.data import names
from neurotag.data.options import SPAN_PATHS, ReadOptions
from neurotag.data.plan import CHARACTERS, TOKENS, SpanSchema
from neurotag.data.readers.offsets import searched_spans
from neurotag.data.readers.paths import (
    EACH,
    KEY,
    OPTIONAL,
    is_list,
    is_row,
    path_of,
    steps_of,
    unpacked,
    whole_number,
)
from neurotag.data.readers.raw_spans import raw_spans
from neurotag.data.sniff.conventions import Listing, quotes_in_place
from neurotag.data.sniff.undecided import UndecidedError, each_of
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_Path = tuple[str, ...]

_USUAL = SpanSchema("label", "start", "end")  # for a sample that has no span at all
_WRAPPERS = (*names.ONLY_SPAN_NAMES, "annotations", "result")  # keys that are never a type
_MENTION_KINDS = {"PROPER", "COMMON", "TYPE_UNKNOWN"}  # Google's, under the entity's own type
_QUOTE_NAMES = (*names.EXACT_QUOTE_NAMES, *names.LOOSE_QUOTE_NAMES)
_UNNAMED = (1,)  # the rank of a part that is known only by its position
_DEEPEST, _LONGEST_ROW, _FIRST_SPANS = 8, 6, 20


class Vote(NamedTuple):
    """A schema, and the records of the sample that it reads."""

    schema: SpanSchema
    listings: list[Listing]

    @property
    def spans(self) -> int:
        return sum(len(listing.spans) for listing in self.listings)


def vote_on_schema(sample: Sequence[tuple[Any, Listing]], options: ReadOptions) -> Vote:
    """Give the schema of a field, from its value in each record and that record's text.

    Raises:
        UndecidedError: If the vote is close, or a part of the spans is not known by its name.
    """
    sample = [(_first_spans(value), text) for value, text in sample if unpacked(value)]
    given = {key[5:]: str(path) for key in SPAN_PATHS if (path := getattr(options, key))}
    is_spelled_out = "type" in given and bool(given.keys() & {"start", "text"})
    if not sample:
        return Vote(SpanSchema(**given) if is_spelled_out else _USUAL._replace(**given), [])
    # The keys of an object may be the names of a span's parts, or else types and then words.
    is_keyed = isinstance(sample[0][0], Mapping)
    layouts = [_Layout(sample, levels, given) for levels in ((1, 2, 0) if is_keyed else (0, 1, 2))]
    most_given = max(len(layout.given) for layout in layouts)
    if is_spelled_out and most_given < len(given) and _tried(SpanSchema(**given), sample).spans:
        return _tried(SpanSchema(**given), sample)
    layouts = [layout for layout in layouts if len(layout.given) == most_given]
    if not is_keyed and (layouts[0].extents() or layouts[0].reads_most):
        layouts = layouts[:1]
    rivals = max((layout.best_votes for layout in layouts), key=lambda v: v[0].spans if v else -1)
    if not rivals or not rivals[0].spans:
        literal = min(layouts, key=lambda layout: layout.keyed_levels)
        literal.require_named_parts()
        return (literal.best_votes or rivals or [Vote(_USUAL, [])])[0]
    return _winner(rivals)


def _first_spans(value: Any) -> Any:
    value = unpacked(value)
    return value[:_FIRST_SPANS] if is_list(value) else value


def _tried(schema: SpanSchema, sample: Sequence[tuple[Any, Listing]]) -> Vote:
    """Read the sample by a schema. Words with no offsets must be found in their text."""
    listings = []
    for value, text in sample:
        try:
            spans = raw_spans(value, schema)
            searched_spans(spans, text.text or " ".join(text.words))
        except NeurotagError:
            continue
        listings.append(text._replace(spans=spans))
    return Vote(schema, listings)


def _winner(rivals: list[Vote]) -> Vote:
    """Choose among schemas that differ in which unnamed part is which, or raise if it is close."""

    def types(vote: Vote) -> set[str]:
        return {span.type for listing in vote.listings for span in listing.spans}

    def are_capitals(vote: Vote) -> bool:
        return all(name.isupper() and not name[-1].isdigit() for name in types(vote))

    most_read = max(len(vote.listings) for vote in rivals)
    # Each measure settles it only by a wide margin.
    for measure in (
        lambda vote: quotes_in_place(vote.listings),
        lambda vote: len(vote.listings) == most_read,
        are_capitals,
        lambda vote: (vote.schema.start is None) / len(types(vote)),  # types are fewer than words
    ):
        if len(rivals) > 1 and (best := max(scores := list(map(measure, rivals)))):
            rivals = [vote for vote, score in zip(rivals, scores, strict=True) if 2 * score > best]
    if len(rivals) == 1:
        return rivals[0]
    schemas = [dict(zip(SPAN_PATHS, vote.schema, strict=True)) for vote in rivals]
    differing = [key for key in SPAN_PATHS if len({schema[key] for schema in schemas}) > 1]
    raise UndecidedError(
        "it is not clear which part of a span is which",
        ({key: schema[key] for key in differing if schema[key]} for schema in schemas),
    )


class _Layout:
    """All the values in a sample of spans, by their paths.

    The keys of the first `keyed_levels` objects are taken as data, such as types, and not as names.
    """

    def __init__(
        self, sample: Sequence[tuple[Any, Listing]], keyed_levels: int, given: Mapping[str, str]
    ) -> None:
        self.sample, self.keyed_levels = sample, keyed_levels
        self.has_tokens = sample[0][1].tokens is not None
        self.values: dict[_Path, list[Any]] = defaultdict(list)
        for value, _ in sample:
            self._collect(value, (), keyed_levels)
        self.values.pop((), None)
        # A few spans' words, such as 1990-1995, may look like offsets and yet be none.
        self.numbers = [
            path
            for path, own in self.values.items()
            if _mostly(own, _is_number) and 2 * len(own) > len(self.values.get(path[:-1], ()))
        ]
        self.strings = [p for p, own in self.values.items() if _mostly(own, _is_string)]
        # A setting may give only the end of a path. One that fits no path is for another file.
        self.given: dict[str, _Path] = {}
        for role, typed in given.items():
            steps = steps_of(typed)
            wanted = steps if steps[-1] != "-1" else (*steps[:-1], "1")
            if found := [path for path in self.values if path[-len(wanted) :] == wanted]:
                self.given[role] = (*min(found, key=len)[:-1], steps[-1])
        self.optional = {role for role, typed in given.items() if typed.endswith(OPTIONAL)}

    def _collect(self, value: Any, path: _Path, keyed_levels: int) -> None:
        inner = unpacked(value)
        if value is None or len(path) > _DEEPEST:
            return
        if not isinstance(value, Mapping) and (not is_list(value) or is_row(value)):
            self.values[path].append(value)
        if isinstance(inner, Mapping):
            is_wrapper = any(names.field_name(key) in _WRAPPERS for key in inner)
            for key, item in inner.items():
                if keyed_levels and not is_wrapper:
                    self.values[(*path, KEY)].append(str(key))
                    self._collect(item, (*path, EACH), keyed_levels - 1)
                else:
                    self._collect(item, (*path, str(key)), keyed_levels)
        elif is_list(inner) and is_row(inner):
            for position, cell in enumerate(inner[:_LONGEST_ROW], 1):
                self._collect(cell, (*path, str(position)), 0)
        elif is_list(inner):
            for item in inner[:_FIRST_SPANS]:
                self._collect(item, path, keyed_levels)

    @property
    def reads_most(self) -> bool:
        return any(2 * len(vote.listings) >= len(self.sample) for vote in self.best_votes)

    @cached_property
    def best_votes(self) -> list[Vote]:
        """Give the likeliest schema among those that read most of the sample, and its rivals."""
        votes = [(rank, _tried(schema, self.sample)) for rank, schema in self._schemas()]
        most = max((len(vote.listings) for _, vote in votes), default=0)
        viable = [(rank, v) for rank, v in votes if 2 * len(v.listings) > most and v.spans] or votes
        best = min((rank for rank, _ in viable), default=None)
        return [vote for rank, vote in viable if rank == best]

    def _schemas(self) -> Iterator[tuple[tuple[Any, ...], SpanSchema]]:
        """Yield the schemas that the paths suggest, each with a rank. The lowest is likeliest."""
        extents = self.extents()
        for extent_rank, extent in extents:
            place = steps_of(str(extent.end or extent.length))
            for rank, kind in self._types(place):
                yield (extent_rank, rank), self._with_quote(extent._replace(type=kind), place)
        if extents:
            return
        for start in self._free_numbers():  # with no end, the words give the length
            is_named = bool(names.offset_keys((start[-1],)).starts)
            for rank, kind in self._types(start):
                for text in self._quotes(start, kind, any_name=not is_named):
                    schema = SpanSchema(kind, self._start(start, text), text=path_of(*text))
                    vote = _tried(schema, self.sample)  # NYT's "start" only numbers the spans
                    if (
                        "start" in self.given
                        or 3 * quotes_in_place(vote.listings) >= vote.spans > 0
                    ):
                        yield (0, rank), schema
                        break
        if len(self._free_numbers()) < 2:
            for text in self._quotes(None, ""):
                name = names.field_name(text[-1])
                text_rank = _QUOTE_NAMES.index(name) if name in _QUOTE_NAMES else len(_QUOTE_NAMES)
                # Of a key and a list under it, the key is the type.
                text_rank += text[-1] == KEY and any(map(is_list, self.values[(*text[:-1], EACH)]))
                for rank, kind in self._types(text):
                    if kind != path_of(*text):
                        yield (1, rank, text_rank), SpanSchema(kind, text=path_of(*text))

    def extents(self) -> list[tuple[int, SpanSchema]]:
        """Rank the pairs of paths that may be a start and an end, or a start and a length."""
        by_parent: dict[_Path, list[str]] = defaultdict(list)
        for path in self.numbers:
            by_parent[path[:-1]].append(path[-1])
        named: list[tuple[_Path, _Path, str]] = []
        unnamed: list[tuple[_Path, _Path, str]] = []
        for parent, keys in by_parent.items():
            found = names.offset_keys(tuple(keys))
            pairs = sorted(found.extents, key=self._extent_rank)
            if len(keys) == 1 and names.field_name(keys[0]) in ("end_offset", "end_index"):
                pairs = [(keys[0].replace("end", "start"), keys[0])]  # every start is 0
            named += [((*parent, start), (*parent, end), "end") for start, end in pairs]
            named += [((*parent, a), (*parent, b), "length") for a, b in found.measures]
            cells = [(a, b) for a, b in pairwise(keys) if _is_position(a) and b == str(int(a) + 1)]
            if not parent or parent[-1] in (EACH, *_WRAPPERS) or _is_position(parent[-1]):
                unnamed += [((*parent, a), (*parent, b), "end") for a, b in cells]
            elif names.field_name(parent[-1]) in names.PAIR_NAMES and "1" in keys:
                last = "-1" if self._lists_every_token(parent) else "2"
                named += [((*parent, "1"), (*parent, last), "end")] if cells or last == "-1" else []
        ranked = [*enumerate(named), *((len(named), extent) for extent in unnamed)]
        if roles := [role for role in ("length", "end", "start") if role in self.given]:
            start, stop, role = ranked[0][1] if ranked else (("start",), ("end",), "end")
            role = role if roles[0] == "start" else roles[0]
            ranked = [(0, (self.given.get("start", start), self.given.get(role, stop), role))]
        return [
            (rank, SpanSchema("", self._start(start, stop), **{role: path_of(*stop)}))
            for rank, (start, stop, role) in ranked
            if stop in self.values or stop[-1] == "-1"
        ]

    def _extent_rank(self, keys: tuple[str, str]) -> tuple[bool, bool, int]:
        # Beside start_char, a bare start counts tokens.
        unit, wanted = names.unit_in_name(keys[1]), None if self.has_tokens else CHARACTERS
        return unit != wanted, unit == TOKENS, len(keys[1])

    def _lists_every_token(self, path: _Path) -> bool:
        """Say whether lists such as [3, 4, 5] stand here, as W2NER and UIE write them."""
        lists = [own for own in self.values[path] if is_list(own)]
        is_pair = all(len(own) == 2 for own in lists) and path[-1] != "index"
        return self.has_tokens and bool(lists) and not is_pair

    def _start(self, start: _Path, other: _Path) -> str:
        """Spell the path of the start, which protobuf's JSON leaves out where it is 0."""
        starts = self.values.get(start, [])
        is_sparse = len(starts) < len(self.values.get(other, [])) and 0 not in starts
        is_optional = "start" in self.optional or (is_sparse and start[-1] not in ("start", "1"))
        return path_of(*start) + (OPTIONAL if is_optional else "")

    def _free_numbers(self) -> list[_Path]:
        if "start" in self.given:
            return [self.given["start"]]
        whole = [path for path in self.numbers if type(self.values[path][0]) is int]
        return [path for path in whole if names.field_name(path[-1]).split("_")[-1] != "id"]

    def _types(self, place: _Path) -> list[tuple[tuple[int, ...], str]]:
        """Rank the paths that may hold the type of a span whose offsets or words are at `place`."""
        if "type" in self.given:
            return [((0,), path_of(*self.given["type"]))]
        found: list[tuple[tuple[int, ...], str]] = []
        for path in self.strings:
            named = path
            if len(path) > 1 and path[-1] in ("name", "type") and not _leads_to(path[:-1], place):
                named = path[:-1]  # as BioC's infons, or {"label": {"name": "PER"}}
            name = names.field_name(named[-1])
            if (
                not _leads_to(named[:-1], place)
                or set(map(str, self.values[path])) <= _MENTION_KINDS
            ):
                continue
            if name in names.TYPE_NAMES:
                found.append(((0, -len(named), names.TYPE_NAMES.index(name)), path_of(*path)))
            elif self._is_unnamed(path) and path not in self.numbers and not self._is_id(path):
                found.append((_UNNAMED, path_of(*path)))
        return found

    def _quotes(self, place: _Path | None, kind: str, any_name: bool = False) -> list[_Path]:
        """List the paths that may hold a span's words, the likeliest first."""
        if "text" in self.given:
            return [self.given["text"]]

        def rank(path: _Path) -> tuple[int, int]:
            name = names.field_name(path[-1])
            return _QUOTE_NAMES.index(name) if name in _QUOTE_NAMES else 99, -len(path)

        found = [p for p in self.values if p in self.strings or rank(p)[0] == 0]
        found = [p for p in found if any_name or rank(p)[0] < 99 or self._is_unnamed(p)]
        near = [path for path in found if place is None or _leads_to(path[:-1], place)]
        return sorted((path for path in near if path_of(*path) != kind), key=rank)

    def _is_unnamed(self, path: _Path) -> bool:
        """Say whether a path ends in a key that is data, or in a cell of a row that is a span."""
        if not _is_position(path[-1]):
            return path[-1] in (KEY, EACH)
        if len(path) > 1 and path[-2] == EACH:  # where a list of strings is a list of mentions
            return any((*path[:-1], str(n)) in self.numbers for n in range(1, _LONGEST_ROW))
        return len(path) == 1 or names.field_name(path[-2]) in _WRAPPERS

    def _is_id(self, path: _Path) -> bool:
        """Say whether a row starts with brat's id, as in ["T1", "PER", 0, 3, "Ana"]."""
        are_ids = all(re.fullmatch(r"T\d+", str(value)) for value in self.values[path])
        return path == ("1",) and ("5",) in self.values and are_ids

    def _with_quote(self, schema: SpanSchema, place: _Path) -> SpanSchema:
        """Add the path of the words, if the spans quote them."""
        for path in self._quotes(place, schema.type):
            name, exact = names.field_name(path[-1]), schema._replace(text=path_of(*path))
            loose = schema._replace(text=path_of(*path) + OPTIONAL)
            if "text" in self.given or name in names.EXACT_QUOTE_NAMES:
                return loose if "text" in self.optional else exact
            vote = _tried(exact, self.sample)
            if in_place := quotes_in_place(vote.listings):
                return exact if in_place == vote.spans and name not in _QUOTE_NAMES else loose
        return schema

    def require_named_parts(self) -> None:
        """Ask for the path of a part of the spans that has no usual name."""
        first = self.sample[0][0]
        example = quoted(first[0] if is_list(first) else first)
        numbers, extents = self._free_numbers(), self.extents()
        if extents and not self._types(steps_of(str(extents[0][1].start))):
            others = [p for p in self.strings if p not in self.numbers and p[-1] != "text"]
            others += [p for p in self.numbers if names.field_name(p[-1]) in names.TYPE_NAMES]
            raise UndecidedError(
                f"the type of the span {example} is not known",
                each_of("span_type", (path_of(*path) for path in others[:5])),
                otherwise='Add one, as "label": "PER".',
            )
        if not extents and len(numbers) > 1:
            raise UndecidedError(
                f"the offsets of the span {example} are not known",
                [{"span_start": path_of(*numbers[0]), "span_end": path_of(*numbers[1])}],
                afterword="For a length, set data.span_length in place of the end.",
            )


def _leads_to(parent: _Path, path: _Path) -> bool:
    """Say whether a path passes through `parent`, so that a part there belongs to its span."""
    return tuple(EACH if step == KEY else step for step in path[: len(parent)]) == parent


def _is_position(step: str) -> bool:
    return step.isascii() and step.isdecimal() and len(step) == 1


def _mostly(values: list[Any], test: Any) -> bool:
    return 2 * sum(map(test, values)) > len(values)


def _is_number(value: Any) -> bool:
    return all(whole_number(cell) is not None for cell in (value if is_list(value) else [value]))


def _is_string(value: Any) -> bool:
    return all(isinstance(cell, str) for cell in (value if is_list(value) else [value]))
