"""Decide what a file's offsets count, and whether a span's end is inside it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from neurotag.data.names import unit_in_name
from neurotag.data.options import ReadOptions
from neurotag.data.plan import CHARACTERS, TOKENS, OffsetConvention, SpanSchema
from neurotag.data.readers.offsets import (
    TEXT_UNITS,
    CountedText,
    cuts_word,
    extent_of,
    locate_tokens,
    spells,
)
from neurotag.data.readers.paths import steps_of
from neurotag.data.readers.raw_spans import RawSpan
from neurotag.data.sniff.undecided import UndecidedError, each_of
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_MOST = 0.9
_ENOUGH_SPANS = 10  # among which some span of one token is all but certain


class Listing(NamedTuple):
    """A text or its tokens, or both, with the spans that a file lists for it."""

    text: str | None
    tokens: list[str] | None
    base: int = 0  # where it starts in its document, from which the offsets may count
    spans: Sequence[RawSpan] = ()

    @property
    def words(self) -> list[str]:
        return (self.text or "").split() if self.tokens is None else self.tokens


_Extent = tuple[Listing, int, int]


def quotes_in_place(sample: Sequence[Listing]) -> int:
    """Count the spans whose words stand at their offsets, under the convention that suits best."""
    origins = [False, True] if any(listing.base for listing in sample) else [False]
    ways = product([*TEXT_UNITS, TOKENS], [False, True], origins)
    return max(_matches(sample, [OffsetConvention(*way) for way in ways]))


def find_convention(
    sample: Sequence[Listing],
    schema: SpanSchema,
    options: ReadOptions,
    known: OffsetConvention | None,
    has_text: bool,
) -> OffsetConvention:
    """Choose how to count, from the settings and then from what the spans quote.

    With no quotes, `known` is the way of the tool whose keys the file has. Without that, the
    offsets themselves must tell, or the user is asked.
    """
    if schema.end is not None and steps_of(schema.end)[-1] == "-1":  # it lists every token
        known = OffsetConvention(TOKENS, inclusive=True)
    units = _units(schema, options, has_text)
    ends = [False, True] if options.inclusive_end is None else [options.inclusive_end]
    ends = ends if schema.end is not None else [False]
    origins = [False, True] if any(listing.base for listing in sample) else [False]
    origins = origins if options.offsets_from is None else [options.offsets_from == "document"]
    sample = [one for one in sample if any(span.start is not None for span in one.spans)]
    ways = [OffsetConvention(*way) for way in product(units, ends, origins)]
    if not sample:
        chosen = known if known in ways else ways[0]
        return chosen._replace(is_assumed=options.offsets is None and chosen.unit == CHARACTERS)
    matched = dict(zip(ways, _matches(sample, ways), strict=True))
    chosen = max(ways, key=lambda way: (matched[way], way == known))
    if not 3 * matched[chosen] >= sum(len(_quoting(listing)) for listing in sample) > 0:
        chosen = _by_offsets_alone(sample, ways, known, options)
    others = [chosen._replace(unit=unit) for unit in units if unit in TEXT_UNITS[1:]]
    is_open = chosen.unit == CHARACTERS and any(matched[way] == matched[chosen] for way in others)
    return chosen._replace(is_assumed=is_open)


def _units(schema: SpanSchema, options: ReadOptions, has_text: bool) -> list[str]:
    """Give the units that the settings, the fields' names and the presence of a text allow."""
    if options.offsets is not None:
        return [options.offsets]
    named = next(filter(None, map(unit_in_name, steps_of(schema.end or schema.start or ""))), None)
    if named == TOKENS or not has_text:
        return [TOKENS]
    return [*TEXT_UNITS] if named == CHARACTERS else [*TEXT_UNITS, TOKENS]


def _quoting(listing: Listing) -> list[RawSpan]:
    return [span for span in listing.spans if span.quote and span.start is not None]


def _matches(sample: Sequence[Listing], ways: list[OffsetConvention]) -> list[int]:
    """Count, for each convention, the spans that cover the words that they quote."""
    counts = [0] * len(ways)
    for listing in sample:
        if not (spans := _quoting(listing)):
            continue
        text, words = CountedText(listing.text or "", listing.base), listing.words
        for (number, way), span in product(enumerate(ways), spans):
            if way.unit != TOKENS:
                counts[number] += text.covers(span, way)
            elif (extent := extent_of(span, way, listing.base))[0] >= 0:
                counts[number] += spells(" ".join(words[slice(*extent)]), span.quote or "")
    return counts


def _by_offsets_alone(
    sample: Sequence[Listing],
    ways: list[OffsetConvention],
    known: OffsetConvention | None,
    options: ReadOptions,
) -> OffsetConvention:
    units = list(dict.fromkeys(way.unit for way in ways))
    if known is not None and known.unit in units:
        if len({way.inclusive for way in ways}) > 1 and _ends_look_exclusive(sample, known):
            raise _token_question(*_extents(sample, OffsetConvention(TOKENS))[0])
        ways = [way for way in ways if way.unit == known.unit]
        ways = [way for way in ways if way.inclusive == known.inclusive] or ways
    else:
        unit = _likely_unit(sample, options) if len(units) > 1 and TOKENS in units else units[0]
        ways = [way for way in ways if way.unit == unit]

    def fit(from_document: bool) -> int:
        return sum(_fitting(sample, way) for way in ways if way.from_document == from_document)

    # A document's later sentences show which origin is meant.
    origin = max(dict.fromkeys(way.from_document for way in ways), key=fit)
    exclusive, *inclusive = [way for way in ways if way.from_document == origin]
    if not inclusive:
        return exclusive
    if exclusive.unit == TOKENS:
        return exclusive._replace(inclusive=_has_inclusive_ends(sample, exclusive, options))
    if not options.is_predicted:
        _require_whole_words(sample, exclusive)
    return exclusive


def _ends_look_exclusive(sample: Sequence[Listing], known: OffsetConvention) -> bool:
    """Say whether a tool's ends are inclusive, and yet so many spans have none of one token."""
    if known != OffsetConvention(TOKENS, inclusive=True) or any(one.base for one in sample):
        return False
    extents = _extents(sample, known)
    return len(extents) >= _ENOUGH_SPANS and all(end - start > 1 for _, start, end in extents)


def _extents(sample: Sequence[Listing], way: OffsetConvention) -> list[_Extent]:
    return [
        (listing, *extent_of(span, way, listing.base))
        for listing in sample
        for span in listing.spans
        if span.start is not None
    ]


def _fitting(sample: Sequence[Listing], way: OffsetConvention) -> int:
    """Count the spans that lie within their text or tokens."""
    sizes = {id(x): len(x.words if way.unit == TOKENS else x.text or "") for x in sample}
    return sum(0 <= start < end <= sizes[id(x)] for x, start, end in _extents(sample, way))


def _likely_unit(sample: Sequence[Listing], options: ReadOptions) -> str:
    """Give characters, unless the offsets fit the tokens and, as characters, cut words apart."""
    extents = _extents(sample, OffsetConvention())
    as_tokens = max(_fitting(sample, OffsetConvention(TOKENS, end)) for end in (False, True))
    if as_tokens < _MOST * len(extents):
        return CHARACTERS
    if sample[0].tokens is not None:
        return TOKENS if 2 * sum(map(_count_on_edges, sample)) < len(extents) else CHARACTERS
    cutting = sum(
        start == end or _cuts(listing, start) or (_cuts(listing, end) and _cuts(listing, end + 1))
        for listing, start, end in extents
    )
    if options.is_predicted or len(extents) == 1 or 2 * cutting <= len(extents):
        return CHARACTERS
    raise UndecidedError(
        "as characters, the offsets of most spans cut words apart, so they may count the words "
        "between spaces",
        each_of("offsets", [TOKENS, CHARACTERS]),
    )


def _count_on_edges(listing: Listing) -> int:
    """Count the spans that, as characters, start and end where the tokens do."""
    try:
        ranges = locate_tokens(listing.words, listing.text or "")
    except NeurotagError:
        return 0
    starts, ends = {start for start, _ in ranges}, {end for _, end in ranges}
    extents = _extents([listing], OffsetConvention())
    return sum(start in starts and end in ends for _, start, end in extents)


def _cuts(listing: Listing, offset: int) -> bool:
    return cuts_word(listing.text or "", offset)


def _require_whole_words(sample: Sequence[Listing], exclusive: OffsetConvention) -> None:
    """Ask if nearly every span lacks its word's last letter, and that letter is not one affix."""
    extents = _extents(sample, exclusive)
    short = [
        (listing.text or "")[start : end + 1]
        for listing, start, end in extents
        if 0 <= start <= end
        if start == end or (_cuts(listing, end) and not _cuts(listing, end + 1))
    ]
    cut = sum(start == end or _cuts(listing, end) for listing, start, end in extents)
    are_various = len({words[-1:] for words in short}) > 1
    if are_various and len(short) >= _MOST * cut and 2 * len(short) > len(extents):
        raise _end_question(short[0], short[0][:-1])


def _has_inclusive_ends(
    sample: Sequence[Listing], exclusive: OffsetConvention, options: ReadOptions
) -> bool:
    """Tell by the spans of one token, which end where they start only if the end is inclusive."""
    extents = _extents(sample, exclusive)
    single = sum(start == end for _, start, end in extents)
    at_last = sum(end == len(listing.words) for listing, _, end in extents)
    if single > at_last and 10 * single >= len(extents):
        return True
    # With data.overlaps, spans over tokens are what `predict` writes for nested spans.
    is_usual = options.overlaps is not None and not single
    if is_usual or at_last > single or (not single and len(extents) >= _ENOUGH_SPANS):
        return False
    raise _token_question(*extents[0])


def _token_question(listing: Listing, start: int, end: int) -> UndecidedError:
    return _end_question(*(" ".join(listing.words[start:stop]) for stop in (end + 1, end)))


def _end_question(longer: str, shorter: str) -> UndecidedError:
    return UndecidedError(
        f"it is not clear where the spans end: one could be {quoted(longer)} or {quoted(shorter)}",
        each_of("inclusive_end", [True, False]),
    )
