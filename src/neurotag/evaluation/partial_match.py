"""Credit for spans that are nearly right, as in SemEval 2013 task 9.

See Segura-Bedmar, Martínez and Herrero-Zazo (2013), "Extraction of Drug-Drug Interactions from
Biomedical Texts". Each gold span is paired with at most one predicted span.
"""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

from neurotag.tags.layers import outer_first
from neurotag.tags.schemes import TagSpan

# Each way of matching, by its name in the metrics, with its name in a table.
MATCHES = {
    "overlap": "overlap, same type",
    "boundaries": "same boundaries, any type",
    "half_credit": "any type, half for overlap",
}


def halves_earned(gold: set[TagSpan], found: set[TagSpan]) -> dict[str, int]:
    """Give one sentence's credit under each of MATCHES. A span that is right earns two halves."""
    exact = len(gold & found)
    gold, found = gold - found, found - gold
    if not gold or not found:
        return dict.fromkeys(MATCHES, 2 * exact)
    same_type = sum(ours.type == theirs.type for ours, theirs in _pairs(gold, found))
    gold_extents, found_extents = (
        Counter(TagSpan("", span.start, span.end) for span in side) for side in (gold, found)
    )
    boundaries = exact + (gold_extents & found_extents).total()
    rest = (gold_extents - found_extents).elements(), (found_extents - gold_extents).elements()
    touching = sum(1 for _ in _pairs(*rest))
    return {
        "overlap": 2 * (exact + same_type),
        "boundaries": 2 * boundaries,
        "half_credit": 2 * boundaries + touching,
    }


def _pairs(gold: Iterable[TagSpan], found: Iterable[TagSpan]) -> Iterator[tuple[TagSpan, TagSpan]]:
    """Pair each predicted span, from the left, with a gold one that it overlaps and that is free.

    That is the nearest one of its own type, or else the first. Spans that have no type take the
    first.
    """
    ahead, near = deque(outer_first(gold)), list[TagSpan]()
    for span in outer_first(found):
        while ahead and ahead[0].start < span.end:
            near.append(ahead.popleft())
        near = [other for other in near if other.end > span.start]
        touched = [other for other in near if other.start < span.end]
        if not touched:
            continue
        partner = touched[0]
        if span.type and (alike := [other for other in touched if other.type == span.type]):
            partner = min(alike, key=lambda o: abs(o.start - span.start) + abs(o.end - span.end))
        near.remove(partner)
        yield partner, span
