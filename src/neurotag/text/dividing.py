"""Turn a document into sentences of tokens, whose tags spell its spans."""

import io
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise

from neurotag.tags.schemes import OUTSIDE, Label, TagSpan
from neurotag.text.document import CharSpan, Document
from neurotag.text.retokenising import cut_at, spelled, tokens_under
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import ONLY_TASK, GivenBoundaries, Range, Sentence


def to_sentences(document: Document, segmenter: Segmenter) -> Iterator[Sentence]:
    """Yield a document's sentences. None ends inside a span, and no token crosses a span's edge."""
    given = document.boundaries
    is_one_text = given.sentences is None and not given.is_record and not given.breaks
    if is_one_text and not document.tasks:
        yield from _running_text(document, segmenter)
        return
    found = _sentence_ranges(document, segmenter)
    spans = [(s.start_char, s.end_char) for own in document.tasks.values() for s in own]
    spans = sorted([*spans, *document.left_out, *document.unusable])
    tasks = {name: sorted(own, key=_start) for name, own in document.tasks.items()}
    for start, end in _joined_under(found, spans):
        if any(start <= first < end for first, _ in document.unusable):
            continue
        inside = spans[bisect_left(spans, (start,)) : bisect_left(spans, (end,))]
        parts = found if len(found) == 1 else found[slice(*tokens_under(start, end, found))]
        sentence = _tokenised(document, (start, end), parts, inside, segmenter)
        own = {name: _within(all_spans, start, end) for name, all_spans in tasks.items()}
        _label(sentence, document, own)
        yield sentence


def _running_text(document: Document, segmenter: Segmenter) -> Iterator[Sentence]:
    for piece in segmenter.pieces(io.StringIO(document.text, newline="")):
        sentence = segmenter.sentence(piece.text, document.start + piece.start)
        _place(sentence, document)
        sentence.line += piece.line - 1 if document.line > 0 else 0
        sentence.space_after = piece.space_after
        yield sentence


def _sentence_ranges(document: Document, segmenter: Segmenter) -> list[Range]:
    given, text = document.boundaries, document.text
    if given.is_record:
        return [(0, len(text))]
    if given.sentences is not None:
        return given.sentences
    return [
        (begin + piece.start, begin + piece.start + len(piece.text))
        for begin, end in pairwise([0, *given.breaks, len(text)])
        for piece in segmenter.pieces(io.StringIO(text[begin:end], newline=""))
    ]


def _joined_under(ranges: list[Range], spans: list[Range]) -> list[Range]:
    """Join the sentences that a span runs across."""
    joined: list[Range] = []
    for start, end in sorted([*ranges, *spans]):
        if joined and start < joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def _tokenised(
    document: Document, place: Range, parts: list[Range], spans: list[Range], segmenter: Segmenter
) -> Sentence:
    """Make a sentence of the text at `place`, with its tokens cut at the edges of `spans`."""
    start, end = place
    text, given = document.text[start:end], document.boundaries.tokens
    if given is None and not document.tasks:
        return _place(segmenter.sentence(text, document.start + start), document)
    if given is None:
        ranges = segmenter(text)
    else:
        given = _shifted(given[slice(*tokens_under(start, end, given))], -start)
        ranges = segmenter.cut(text, given)
    ranges = cut_at(ranges, (edge - start for span in spans for edge in span))
    sentence = _place(segmenter.sentence_at(text, ranges, document.start + start), document)
    sentence.given_boundaries = GivenBoundaries(_shifted(parts, -start), given)
    return sentence


def _place(sentence: Sentence, document: Document) -> Sentence:
    sentence.id, sentence.record, sentence.document = document.id, document.record, document.name
    sentence.source, sentence.line = document.source, document.line
    sentence.features, sentence.vectors = document.features, document.vectors
    return sentence


def _label(sentence: Sentence, document: Document, spans: dict[str, list[CharSpan]]) -> None:
    """Give a sentence the tags that spell these spans, and its share of the document's columns."""
    tokens = _shifted(sentence.offsets or [], -document.start)
    tags: dict[str, list[Label]] = {}
    inner: dict[str, list[TagSpan]] = {}
    for name, own in spans.items():
        written, inner[name] = spelled(
            (TagSpan(s.type, s.start_char, s.end_char) for s in own), tokens
        )
        tags[name] = list(written)
        for start, end in document.unjudged:
            for position in range(*tokens_under(start, end, tokens)):
                if written[position] == OUTSIDE:
                    tags[name][position] = None
    if (given := document.boundaries.tokens) is not None and (
        document.features or document.token_tags
    ):
        origins = [tokens_under(start, end, given)[0] for start, end in tokens]
        sentence.features = [[column[i] for i in origins] for column in document.features]
        tags |= {name: [own[i] for i in origins] for name, own in document.token_tags.items()}
    else:
        tags |= document.token_tags
    if not tags:
        return
    main = next(iter(tags))
    sentence.tags, sentence.inner_spans = tags[main], inner.get(main, [])
    if main != ONLY_TASK:
        sentence.tasks = tags
        sentence.task_spans = {name: own for name, own in inner.items() if own}
    sentence.line = next((span.line for span in spans.get(main, ()) if span.line), sentence.line)


def _within(spans: list[CharSpan], start: int, end: int) -> list[CharSpan]:
    return spans[bisect_left(spans, start, key=_start) : bisect_right(spans, end - 1, key=_start)]


def _start(span: CharSpan) -> int:
    return span.start_char


def _shifted(ranges: Iterable[Range], by: int) -> list[Range]:
    return [(start + by, end + by) for start, end in ranges]
