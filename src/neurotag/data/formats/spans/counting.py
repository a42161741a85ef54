"""Decide what a file's offsets count, and whether a span's end is inside it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from neurotag.data.formats.spans.offsets import Mention, find_unit, locate_tokens, visible
from neurotag.data.formats.spans.shapes import CHARACTERS, TOKENS, Listed
from neurotag.data.options import ReadOptions
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan
from neurotag.text.retokenising import tokens_under

_MOST = 0.9
_ENOUGH_SPANS = 10  # among which some span of one token is all but certain
_INSIDE_WORD = re.compile("[A-Za-z0-9]{2}")


class Listing(NamedTuple):
    """A text or its tokens, or both, with the spans that a file lists for it."""

    text: str | None
    tokens: list[str] | None
    spans: list[Listed]
    base: int = 0  # where it starts in its document, from which the offsets may count

    @property
    def words(self) -> list[str]:
        return (self.text or "").split() if self.tokens is None else self.tokens


class Counting(NamedTuple):
    """How a file counts the offsets of its spans."""

    unit: str = CHARACTERS
    inclusive: bool = False
    from_document: bool = False

    def __str__(self) -> str:
        origin = " of the document" if self.from_document else ""
        end = "inclusive" if self.inclusive else "exclusive"
        return f"offsets in {self.unit}{origin} with the end {end}"

    def extent(self, span: Listed, base: int) -> tuple[int, int]:
        """Give a span's start and exclusive end, from the start of its own text."""
        start, end = span.extent or (0, 0)
        shift = base if self.from_document else 0
        return start - shift, end - shift + (self.inclusive and not span.is_measured)

    def mentions(self, listing: Listing) -> list[Mention]:
        """Give the spans of a text, for offsets that count characters."""
        text, mentions = listing.text or "", []
        for span in listing.spans:
            if span.extent is not None:
                mention = Mention(span.type, *self.extent(span, listing.base), span.quote)
                is_quoted = span.is_exact or (span.quote and find_unit([mention], text))
                mentions.append(mention if is_quoted else mention._replace(text=None))
        return mentions + _searched(listing.spans, text)

    def token_spans(self, listing: Listing) -> list[TagSpan]:
        """Give the spans of a sentence, for offsets that count tokens."""
        words, spans = listing.words, []
        for span in listing.spans:
            if span.extent is None:
                continue
            start, end = self.extent(span, listing.base)
            if not 0 <= start < end <= len(words):
                raise NeurotagError(
                    f"the span {quoted([*span.extent, span.type])} does not lie "
                    f"within the {len(words)} tokens, counted from 0 ({self}). Mend it, or, if it "
                    'counts characters, add "text".'
                )
            if span.is_exact and listing.text is None and not _covers(span, words[start:end]):
                raise NeurotagError(
                    f"the span {quoted(span.quote)} is not at its offsets, where the tokens are "
                    f"{quoted(words[start:end])}. Were they edited after labelling?"
                )
            spans.append(TagSpan(span.type, start, end))
        if len(spans) < len(listing.spans):
            text = " ".join(words)
            ranges = locate_tokens(words, text)
            for kind, start, end, _ in _searched(listing.spans, text):
                spans.append(TagSpan(kind, *tokens_under(start, end, ranges)))
        return spans


def decide(sample: Sequence[Listing], options: ReadOptions, known: Counting | None) -> Counting:
    """Choose how to count, from the settings and then from what the spans quote.

    With no quotes, `known` is the way of the tool whose keys the file has. Without that, the
    offsets themselves must tell, or the user is asked.
    """
    units = _units(sample, options)
    sample = [listing for listing in sample if any(span.extent for span in listing.spans)]
    if not sample:
        return known or Counting(units[0], bool(options.inclusive_end))
    ends = [False, True] if options.inclusive_end is None else [options.inclusive_end]
    if all(span.is_measured for listing in sample for span in listing.spans):
        ends = [False]
    origins = [False, True] if any(listing.base for listing in sample) else [False]
    ways = [Counting(unit, end, origin) for unit in units for end in ends for origin in origins]
    matched = {way: sum(_matches(listing, way) for listing in sample) for way in ways}
    best = max(ways, key=lambda way: (matched[way], way == known))
    if 3 * matched[best] >= sum(len(_quoting(listing)) for listing in sample) > 0:
        return best
    if known is not None and known.unit in units:
        if len(ends) > 1 and len(origins) == 1 and _belies(sample, known):
            raise _token_question(*_extents(sample, Counting(TOKENS))[0])
        unit, ends = known.unit, [known.inclusive] if known.inclusive in ends else ends
    else:
        unit = _likely_unit(sample, units, options.is_predicted)
    # A document's later sentences show which origin is meant.
    origin = max(origins, key=lambda o: sum(_fitting(sample, Counting(unit, e, o)) for e in ends))
    if len(ends) == 1:
        return Counting(unit, ends[0], origin)
    exclusive = Counting(unit, False, origin)
    if unit == CHARACTERS:
        if not options.is_predicted:
            _require_whole_words(sample, exclusive)
        return exclusive
    return Counting(unit, _has_inclusive_ends(sample, exclusive, options), origin)


def _belies(sample: Sequence[Listing], known: Counting) -> bool:
    """Say whether a tool's ends are inclusive, and yet so many spans have none of one token."""
    extents = _extents(sample, known)
    is_plural = all(end - start > 1 for _, start, end in extents)
    return known == Counting(TOKENS, True) and is_plural and len(extents) >= _ENOUGH_SPANS


def _units(sample: Sequence[Listing], options: ReadOptions) -> list[str]:
    """Give the units that the settings, the fields' names and the presence of a text allow."""
    named = {span.unit for listing in sample for span in listing.spans if span.extent}
    if options.offsets is not None:
        return [TOKENS if options.offsets == TOKENS else CHARACTERS]
    if named in ({TOKENS}, {CHARACTERS}):
        return [str(named.pop())]
    return [TOKENS] if sample and sample[0].text is None else [CHARACTERS, TOKENS]


def _covers(span: Listed, words: list[str]) -> bool:
    return visible("".join(words)) == visible(span.quote or "")


def _quoting(listing: Listing) -> list[Listed]:
    return [span for span in listing.spans[:20] if span.quote and span.extent]


def _matches(listing: Listing, way: Counting) -> int:
    """Count the spans that cover the words that they quote."""
    extents = [(span, *way.extent(span, listing.base)) for span in _quoting(listing)]
    if way.unit == TOKENS:
        words = listing.words if extents else []
        return sum(start >= 0 and _covers(span, words[start:end]) for span, start, end in extents)
    mentions = [Mention(span.type, start, end, span.quote) for span, start, end in extents]
    return sum(find_unit([mention], listing.text or "") is not None for mention in mentions)


def _extents(sample: Sequence[Listing], way: Counting) -> list[tuple[Listing, int, int]]:
    return [
        (listing, *way.extent(span, listing.base))
        for listing in sample
        for span in listing.spans[:200]
        if span.extent
    ]


def _fitting(sample: Sequence[Listing], way: Counting) -> int:
    """Count the spans that lie within their text or tokens."""
    sizes = {id(x): len(x.words if way.unit == TOKENS else x.text or "") for x in sample}
    return sum(0 <= start < end <= sizes[id(x)] for x, start, end in _extents(sample, way))


def _likely_unit(sample: Sequence[Listing], units: list[str], is_predicted: bool) -> str:
    """Give characters, unless the offsets fit the tokens and, as characters, cut words apart."""
    if len(units) == 1:
        return units[0]
    extents = _extents(sample, Counting())
    as_tokens = max(_fitting(sample, Counting(TOKENS, end)) for end in (False, True))
    if as_tokens < _MOST * len(extents):
        return CHARACTERS
    if sample[0].tokens is not None:
        on_edges = sum(map(_count_on_edges, sample))
        return TOKENS if 2 * on_edges < len(extents) else CHARACTERS
    cutting = sum(
        start == end or _cuts(text, start) or (_cuts(text, end) and _cuts(text, end + 1))
        for (text, *_), start, end in extents
    )
    if is_predicted or len(extents) == 1 or 2 * cutting <= len(extents):
        return CHARACTERS
    raise NeurotagError(
        "as characters, the offsets of most spans cut words apart. If they count the words between "
        "spaces, set data.offsets=tokens. If not, set data.offsets=characters."
    )


def _count_on_edges(listing: Listing) -> int:
    """Count the spans that, as characters, start and end where the tokens do."""
    try:
        ranges = locate_tokens(listing.words, listing.text or "")
    except NeurotagError:
        return 0
    starts, ends = {start for start, _ in ranges}, {end for _, end in ranges}
    return sum(start in starts and end in ends for _, start, end in _extents([listing], Counting()))


def _cuts(text: str | None, offset: int) -> bool:
    """Say whether an offset falls inside a word. Scripts with no spaces tell nothing."""
    return offset > 0 and bool(_INSIDE_WORD.match(text or "", offset - 1))


def _require_whole_words(sample: Sequence[Listing], exclusive: Counting) -> None:
    """Ask if nearly every span lacks its word's last letter, and that letter is not one affix."""
    extents = _extents(sample, exclusive)
    short = [
        (listing.text or "")[start : end + 1]
        for listing, start, end in extents
        if 0 <= start <= end
        if start == end or (_cuts(listing.text, end) and not _cuts(listing.text, end + 1))
    ]
    cut = sum(start == end or _cuts(listing.text, end) for listing, start, end in extents)
    are_various = len({words[-1:] for words in short}) > 1
    if are_various and len(short) >= _MOST * cut and 2 * len(short) > len(extents):
        raise _end_question(short[0], short[0][:-1])


def _has_inclusive_ends(
    sample: Sequence[Listing], exclusive: Counting, options: ReadOptions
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


def _token_question(listing: Listing, start: int, end: int) -> NeurotagError:
    return _end_question(*(" ".join(listing.words[start:stop]) for stop in (end + 1, end)))


def _end_question(longer: str, shorter: str) -> NeurotagError:
    return NeurotagError(
        f"it is not clear where the spans end. For {quoted(longer)}, set data.inclusive_end=true. "
        f"For {quoted(shorter)}, set data.inclusive_end=false."
    )


def _searched(spans: list[Listed], text: str) -> list[Mention]:
    """Place the spans that give only their words, wherever the text has those outside a longer."""
    types: dict[str, list[str]] = {}
    for span in spans:
        if span.extent is None:
            types.setdefault((span.quote or "").strip(), []).append(span.type)
    mentions: list[Mention] = []
    taken: set[int] = set()
    for words in sorted(types, key=len, reverse=True):
        starts = [match.start() for match in re.finditer(re.escape(words), text)] if words else []
        if not starts:
            raise NeurotagError(
                f"the span {quoted(words)} has no offsets, and is not in the text. Spell it as the "
                "text does."
            )
        whole = [s for s in starts if not (_cuts(text, s) or _cuts(text, s + len(words)))] or starts
        free = [s for s in whole if taken.isdisjoint(range(s, s + len(words)))] or whole
        kinds = types[words]
        if len(set(kinds)) > 1 and len(kinds) != len(free) > 1:
            raise NeurotagError(
                f"{quoted(words)} has several types, and it is not clear which stands where. Give "
                "the spans a start and an end."
            )
        if len(kinds) == len(free):  # listed in the order of the text
            placed = list(zip(kinds, free, strict=True))
        else:
            placed = [(kind, start) for kind in dict.fromkeys(kinds) for start in free]
        for kind, start in placed:
            mentions.append(Mention(kind, start, start + len(words), words))
            taken.update(range(start, start + len(words)))
    return mentions
