"""Turn spans into tags. Readers hand over all of a file's spans, and overlaps are settled here."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

from neurotag.data.formats.spans.offsets import suspect_shift
from neurotag.data.options import KEEP, ReadOptions
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.layers import in_layers, outer_first
from neurotag.tags.schemes import OUTSIDE, Scheme, TagSpan, find_spans, is_span_tag
from neurotag.text.document import Boundaries, CharSpan, Document
from neurotag.text.sentence import ONLY_TASK, Sentence
from neurotag.text.tokenizer import Range, Tokenize, sentence_of

# Which of two overlapping spans is kept: the one that sorts first.
OVERLAP_POLICIES: dict[str, Callable[[TagSpan], tuple[int, int]]] = {
    "longest": lambda span: (span.start - span.end, span.start),
    "shortest": lambda span: (span.end - span.start, span.start),
    "first": lambda span: (span.start, -span.end),
}
_SAMPLE = 200


@dataclass
class MarkedText:
    """One sentence's text and spans. Offsets count characters from the start of `text`."""

    text: str
    spans: list[TagSpan] | None  # they may overlap; None if the tags are not wanted
    about: Sentence  # holds all else that is known of it, such as its line and id
    tokens: list[Range] | None = None  # None if the text is to be tokenised
    complete: bool = True  # False if what lies outside the spans was never judged
    unjudged: Sequence[int] = ()  # the tokens that the file says have no known tag
    may_cut: bool = False  # whether `tokens` are cut where a span's edge lies inside one
    boundaries: Boundaries | None = None  # None for one sentence
    unusable: Sequence[Range] = ()
    lines: Sequence[int] = ()  # of the spans


def marked_sentences(
    texts: Iterable[MarkedText], source: Source, options: ReadOptions, split: Tokenize
) -> Iterator[Any]:
    """Give each text as a sentence with BIO tags."""
    texts = iter(texts)
    sample = list(islice(texts, _SAMPLE))
    as_tags = _are_tags({span.type for marked in sample for span in marked.spans or ()})
    if as_tags:
        source.decisions.append("the spans' labels read as tags")
    if doubt := suspect_shift((marked.text, marked.spans or []) for marked in sample):
        source.doubts.append(doubt)
    for marked in chain(sample, texts):
        text, about, spans = marked.text, marked.about, marked.spans or []
        if as_tags:
            spans = _joined(spans, text)
        listed = spans
        lines = dict(zip(spans, marked.lines, strict=False))
        line = next(iter(marked.lines), about.line)
        spans = without_overlaps(spans, text, line, source, options)
        if marked.tokens is None or marked.may_cut or options.is_predicted:
            document = Document(
                text,
                about.id,
                boundaries=marked.boundaries or Boundaries([(0, len(text))], marked.tokens),
                start=about.text_start,
                line=about.line,
                name=about.document,
                record=about.record,
                features=about.features,
                vectors=about.vectors,
                unusable=list(marked.unusable),
            )
            if marked.spans is not None:
                document.tasks[ONLY_TASK] = [
                    CharSpan(*span, text[span.start : span.end], lines.get(span, 0))
                    for span in spans
                ]
            elif about.tags is not None:
                document.token_tags[ONLY_TASK] = about.tags
            if marked.may_cut:
                document.left_out = [span[1:] for span in set(listed) - set(spans)]
            if not marked.complete and options.unknown_tag is not None:
                document.unjudged = [(0, len(text))]
            yield document
            continue
        ranges = marked.tokens
        found = sentence_of(text, ranges, about.text_start)
        sentence = replace(about, tokens=found.tokens, text=text, offsets=found.offsets)
        if marked.spans is not None:
            try:
                set_spans(sentence, _over_tokens(spans, ranges, text))
            except NeurotagError as error:
                source.reject(about.line, str(error))
                continue
        if not marked.complete and options.unknown_tag is not None:
            sentence.tags = [None if tag == OUTSIDE else tag for tag in sentence.tags or []]
        if sentence.tags is not None:
            for position in marked.unjudged:
                sentence.tags[position] = None
        yield sentence


def set_spans(sentence: Sentence, spans: list[TagSpan]) -> None:
    """Label a sentence with spans of tokens, as `without_overlaps` left them."""
    outermost, *inner = in_layers(spans)
    sentence.tags = Scheme("bio").write(outermost, len(sentence.tokens))
    sentence.inner_spans = [span for layer in inner for span in layer]


def without_overlaps(
    spans: list[TagSpan], units: str | list[str], line: int, source: Source, options: ReadOptions
) -> list[TagSpan]:
    """Give the spans that `data.overlaps` keeps, in order. They count `units`: text, or tokens."""
    policy = options.overlaps
    if policy == KEEP:
        return outer_first(set(spans))
    if policy is not None and policy not in OVERLAP_POLICIES:
        choices = ", ".join([KEEP, *OVERLAP_POLICIES])
        raise NeurotagError(f"data.overlaps={policy} is not one of {choices}.")
    kept: list[TagSpan] = []
    for span in sorted(dict.fromkeys(spans), key=OVERLAP_POLICIES[policy or "first"]):
        at = bisect_left(kept, span.start, key=lambda other: other.start)
        near = kept[max(at - 1, 0) : at + 1]
        clash = next((o for o in near if o.start < span.end and span.start < o.end), None)
        if clash is None:
            kept.insert(at, span)
        elif policy is None:
            first, second = (f"{quoted(units[a:b])} ({kind})" for kind, a, b in (clash, span))
            raise source.error(
                line,
                f"the spans {first} and {second} overlap, and a token takes one tag. "
                "Learn both with data.overlaps=keep, or choose one with "
                f"data.overlaps={'|'.join(OVERLAP_POLICIES)}.",
            )
        else:
            source.warnings[f"overlapping spans were left out (data.overlaps={policy})"] += 1
    return kept


def _over_tokens(spans: list[TagSpan], ranges: list[Range], text: str) -> list[TagSpan]:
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
    return found


def _are_tags(labels: set[str]) -> bool:
    """Say whether a file's spans are labelled as B-PER and O are. E-MAIL alone is a type."""
    return all(map(is_span_tag, labels)) and any(label[:2] in ("B-", "I-") for label in labels)


def _joined(pieces: list[TagSpan], text: str) -> list[TagSpan]:
    """Join pieces that are labelled with tags into the spans that those tags spell."""
    cells: list[TagSpan] = []
    for piece in sorted(set(pieces), key=lambda piece: piece.start):
        if cells and text[cells[-1].end : piece.start].strip():
            cells.append(TagSpan(OUTSIDE, cells[-1].end, piece.start))
        cells.append(piece)
    found = find_spans([cell.type for cell in cells])
    return [TagSpan(kind, cells[first].start, cells[stop - 1].end) for kind, first, stop in found]
