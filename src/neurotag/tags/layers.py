"""Spans that nest or cross, as layers in each of which none overlap."""

from collections.abc import Callable, Iterable

from neurotag.tags.schemes import TagSpan


def in_layers(spans: Iterable[TagSpan]) -> list[list[TagSpan]]:
    """Put each span, the longest first, into the outermost layer that has room for it.

    There is always a first layer, and each is in the order of the text.
    """
    layers: list[list[TagSpan]] = [[]]
    taken: list[set[int]] = [set()]
    for span in sorted(set(spans), key=lambda s: (s.start - s.end, s.start, s.type)):
        positions = range(span.start, span.end)
        depth = next((i for i, t in enumerate(taken) if t.isdisjoint(positions)), len(layers))
        if depth == len(layers):
            layers.append([])
            taken.append(set())
        layers[depth].append(span)
        taken[depth].update(positions)
    return [sorted(layer, key=lambda span: span.start) for layer in layers]


def outer_first(spans: Iterable[TagSpan]) -> list[TagSpan]:
    """Sort spans by their start, with a span before those inside it."""
    return sorted(spans, key=lambda span: (span.start, -span.end, span.type))


def inside_another(spans: Iterable[TagSpan]) -> set[TagSpan]:
    """Give the spans that lie within another. Of two with one extent, the second type does."""
    inside, reach = set(), 0
    for span in outer_first(spans):
        if span.end <= reach:
            inside.add(span)
        reach = max(reach, span.end)
    return inside


def any_cross(spans: Iterable[TagSpan]) -> bool:
    """Tell whether two of the spans overlap with neither inside the other."""
    open_ends: list[int] = []
    for span in outer_first(spans):
        while open_ends and open_ends[-1] <= span.start:
            open_ends.pop()
        if open_ends and open_ends[-1] < span.end:
            return True
        open_ends.append(span.end)
    return False


def depths(spans: Iterable[TagSpan]) -> dict[TagSpan, int]:
    """Give the layer of each span. The outermost is 0."""
    return {span: depth for depth, layer in enumerate(in_layers(spans)) for span in layer}


def bracketed(
    words: list[str], spans: list[TagSpan], paint: Callable[[str, str], str] = lambda text, _: text
) -> list[str]:
    """Write brackets onto words, as in [[Lima]LOC University]ORG. `paint` colours those of a type.

    If some spans cross, the brackets are numbered.
    """
    words, numbered = list(words), any_cross(spans)
    for number, (kind, start, end) in reversed(list(enumerate(outer_first(spans), 1))):
        mark = f"{number}:" if numbered else ""
        words[start] = paint(f"[{mark}", kind) + words[start]
        words[end - 1] += paint(f"]{mark}{kind}", kind)
    return words
