"""Character spans, as doccano, Prodigy, Label Studio and spaCy write them, to tags."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

from neurotag.data.sentence import quoted
from neurotag.data.source import Source
from neurotag.data.tags.schemes import Scheme, TagSpan
from neurotag.data.text.tokenizer import Range, Tokenize
from neurotag.errors import NeurotagError

# Which of two overlapping spans is kept: the one that sorts first.
OVERLAP_POLICIES: dict[str, Callable[[TagSpan], tuple[int, int]]] = {
    "longest": lambda span: (span.start - span.end, span.start),
    "shortest": lambda span: (span.end - span.start, span.start),
    "first": lambda span: (span.start, -span.end),
}


def parse_spans(items: Any, text: str, source: Source) -> Iterator[TagSpan]:
    if not isinstance(items, list):
        raise NeurotagError(f"the spans must be a list, but are {quoted(items)}.")
    passes = [item for item in items if isinstance(item, dict) and "result" in item]
    if passes:  # Label Studio: one entry for each time that the text was labelled
        kept = [item["result"] for item in passes if not item.get("was_cancelled")]
        if len(kept) != 1:
            raise NeurotagError(
                f"this text has {len(kept)} finished annotations. Export exactly one for each."
            )
        items = [item["value"] for item in kept[0] if "start" in item.get("value", {})]
        source.warnings["results that are not spans were left out"] += len(kept[0]) - len(items)
    for item in items:
        yield from _parse(item, text)


def _parse(item: Any, text: str) -> Iterator[TagSpan]:
    start = end = kinds = covered = None
    if isinstance(item, dict):
        start, end = (item.get(key, item.get(f"{key}_offset")) for key in ("start", "end"))
        kinds = next((item[k] for k in ("label", "labels", "type", "tag") if item.get(k)), None)
        covered = item.get("text")
    elif isinstance(item, list | tuple) and len(item) == 3:
        start, end, kinds = item
    kinds = kinds if isinstance(kinds, list) else [kinds]
    if not (type(start) is int and type(end) is int and all(k and type(k) is str for k in kinds)):
        raise NeurotagError(
            f'{quoted(item)} is not a span. Write [start, end, "TYPE"], or an object with '
            "start, end and label."
        )
    if covered is not None and text[start:end].strip() != str(covered).strip():
        units = text.encode("utf-16-le")  # browsers count an emoji as two characters
        start, end = (len(units[: 2 * i].decode("utf-16-le", "ignore")) for i in (start, end))
        if text[start:end].strip() != str(covered).strip():
            raise NeurotagError(
                f"the span {quoted(covered)} is not at its offsets, where the text has "
                f"{quoted(text[start:end])}. Was the text edited after labelling?"
            )
    if not 0 <= start < end <= len(text) or text[start:end].isspace():
        raise NeurotagError(
            f"the span {quoted(item)} does not cover any part of the text, or runs past its "
            f"{len(text)} characters. Offsets count characters from 0, and the end is exclusive."
        )
    return (TagSpan(kind, start, end) for kind in kinds)


def without_overlaps(spans: list[TagSpan], policy: str | None, source: Source) -> list[TagSpan]:
    if policy is not None and policy not in OVERLAP_POLICIES:
        raise NeurotagError(f"data.overlaps={policy} is not one of {', '.join(OVERLAP_POLICIES)}.")
    kept: list[TagSpan] = []
    for span in sorted(dict.fromkeys(spans), key=OVERLAP_POLICIES[policy or "first"]):
        at = bisect_left(kept, span.start, key=lambda other: other.start)
        near = kept[max(at - 1, 0) : at + 1]
        clash = next((o for o in near if o.start < span.end and span.start < o.end), None)
        if clash is None:
            kept.insert(at, span)
        elif policy is None:
            raise NeurotagError(
                f"the spans {tuple(clash)} and {tuple(span)} overlap, and a token takes one tag. "
                f"Choose which to keep with data.overlaps={'|'.join(OVERLAP_POLICIES)}."
            )
        else:
            source.warnings[f"overlapping spans were left out (data.overlaps={policy})"] += 1
    return kept


def split_at_spans(text: str, spans: list[TagSpan], split: Tokenize, source: Source) -> list[Range]:
    edges = sorted({edge for span in spans for edge in span[1:]})
    pieces: list[Range] = []
    for start, end in split(text):
        inside = edges[bisect_right(edges, start) : bisect_left(edges, end)]
        pieces += pairwise([start, *inside, end])
        source.warnings["words were split at a span's edge; if many, check the offsets"] += bool(
            inside
        )
    return pieces


def locate(tokens: list[Any], text: str) -> list[Range]:
    """The ranges of the user's own tokens, which are strings or objects with offsets."""
    ranges, position = [], 0
    for token in tokens:
        word = token.get("text") if isinstance(token, dict) else token
        start = token.get("start") if isinstance(token, dict) else None
        if isinstance(word, str) and type(start) is not int:
            start = text.find(word, position)
        if (
            not isinstance(word, str)
            or start is None
            or start < position
            or not text.startswith(word, start)
        ):
            raise NeurotagError(f"the token {quoted(token)} is not in its place in the text.")
        position = start + len(word)
        ranges.append((start, position))
    return ranges


def to_tags(text: str, ranges: list[Range], spans: list[TagSpan]) -> list[str]:
    starts, ends = [start for start, _ in ranges], [end for _, end in ranges]
    found = []
    for kind, start, end in spans:
        first, stop = bisect_right(ends, start), bisect_left(starts, end)
        if first >= stop or starts[first] < start or ends[stop - 1] > end:
            raise NeurotagError(
                f"the span {quoted(text[start:end])} at {start}-{end} starts or ends inside one "
                "of the tokens given. Move it to a token's edge, or leave the tokens out."
            )
        found.append(TagSpan(kind, first, stop))
    return Scheme("bio").write(found, len(ranges))
