"""Turn a document into sentences of tokens: to learn from, to score, or to tag."""

import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

from neurotag.errors import NeurotagError
from neurotag.tags.schemes import OUTSIDE
from neurotag.text.document import Boundaries, CharSpan, Document
from neurotag.text.multiwords import word_ranges
from neurotag.text.offsets import cut_at, shifted, spelled, tokens_under
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import (
    MAX_SENTENCE_CHARACTERS,
    TOO_MANY_CHARACTERS,
    Labels,
    Place,
    Range,
    Sentence,
    place,
)
from neurotag.text.sentence_ends import Piece

Divide = Callable[[Document], Iterable[Sentence]]


def to_sentences(
    document: Document, segmenter: Segmenter, keep_whole: bool = False, blind: bool = False
) -> Iterator[Sentence]:
    """Yield a document's sentences, with tags for any spans that it has.

    Args:
        document: The text. The boundaries that its file gave are kept.
        segmenter: Finds the other boundaries.
        keep_whole: Whether to follow the file's layout: a record or a cell is one sentence, and a
            text that looks tokenised has a sentence on each line and a token between spaces.
        blind: For training, no sentence ends inside a span, and words are cut at the spans' edges.
            For scoring, set this: the text is divided as if it had no spans. The tags then come as
            near to the spans as they can, and the labels' `char_spans` are the spans themselves.
    """
    given = document.boundaries
    if given.is_guessed and not keep_whole:
        given = replace(given, sentences=None, tokens=None)
    if given.is_record and keep_whole:
        given = replace(given, sentences=[(0, len(document.text))])
    elif given.is_record and document.name in (None, document.source):
        number = Place(document.line).number
        document = replace(document, name=f"{document.source}, record {number}")
    if document.tasks:
        return _labelled(document, given, segmenter, blind)
    return _unlabelled(document, given, segmenter)


def as_read(document: Document, segmenter: Segmenter) -> Iterator[Sentence]:
    """Yield the sentences that `neurotag.read` gives, of which a record is one."""
    return to_sentences(document, segmenter, keep_whole=True)


def _pieces(text: str, given: Boundaries, segmenter: Segmenter) -> Iterator[Piece]:
    """Yield the text and the place of each sentence."""
    if given.sentences is not None:
        yield from (Piece(text[start:end], start, 1) for start, end in given.sentences)
        return
    for start, end in pairwise([0, *given.breaks, len(text)]):
        for piece in segmenter.pieces(io.StringIO(text[start:end], newline="")):
            yield piece._replace(start=start + piece.start) if start else piece


def _is_file_text(document: Document, given: Boundaries) -> bool:
    """Tell whether the lines of a document's text are those of its file."""
    return given == Boundaries() and Place(document.line).is_line


def _unlabelled(document: Document, given: Boundaries, segmenter: Segmenter) -> Iterator[Sentence]:
    is_file_text = _is_file_text(document, given)
    end = None
    for piece in _pieces(document.text, given, segmenter):
        sentence = _sentence(document, given, piece.text, piece.start, segmenter)
        if given.sentences is None:
            sentence.space_after = piece.space_after
        if end is not None:
            sentence.gap_before = document.text[end : piece.start]
        end = piece.start + len(piece.text)
        if is_file_text:
            sentence.line += piece.line - 1
        if document.token_tags:
            sentence.set_labels(_token_labels(sentence, document))
        yield sentence


def _labelled(
    document: Document, given: Boundaries, segmenter: Segmenter, blind: bool
) -> Iterator[Sentence]:
    found = _pieces(document.text, given, segmenter)
    places = [(piece.start, piece.start + len(piece.text)) for piece in found]
    uncrossed: list[Range] = []
    if not blind:
        uncrossed = [(s.start_char, s.end_char) for own in document.tasks.values() for s in own]
        uncrossed += [*document.left_out, *document.unusable]
        places = _joined_under(places, uncrossed)
    edges: list[list[int]] = [[] for _ in places]
    for span in uncrossed:
        edges[_touched(*span, places)[0]] += span
    spans = {name: _by_sentence(own, places) for name, own in document.tasks.items()}
    unusable = {number for span in document.unusable for number in _touched(*span, places)}
    # Columns that came with no tokens fit only these tokens, so the text is never divided anew.
    has_columns = document.features or document.token_tags or document.vectors is not None
    origin = None if has_columns and given.tokens is None else document

    for number, (start, end) in enumerate(places):
        if number in unusable:
            continue
        text = document.text[start:end]
        sentence = _sentence(document, given, text, start, segmenter, edges[number])
        tokens = shifted(word_ranges(sentence), -document.start)
        labels = {}
        for name, each in spans.items():
            labels[name] = _span_labels(each[number], tokens, document.unjudged)
            if blind:  # a span that runs on belongs to the sentence in which it starts
                own = [s for s in each[number] if _touched(*_range(s), places)[0] == number]
                labels[name] = labels[name]._replace(char_spans=_in_input(own, document.start))
        sentence.set_labels(labels | _token_labels(sentence, document))
        lines = (span.line for each in spans.values() for span in each[number] if span.line)
        sentence.line, sentence.origin = next(lines, sentence.line), origin
        yield sentence


def _joined_under(places: list[Range], spans: list[Range]) -> list[Range]:
    """Join the sentences that a span runs across."""
    joined: list[Range] = []
    for start, end in sorted([*places, *spans]):
        if joined and start < joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def _touched(start: int, end: int, places: list[Range]) -> range:
    """Number the sentences that these characters touch. Between two, they count for the second."""
    first, stop = tokens_under(start, end, places)
    first = min(first, len(places) - 1)
    return range(first, max(stop, first + 1)) if places else range(0)


def _by_sentence(spans: list[CharSpan], places: list[Range]) -> list[list[CharSpan]]:
    """List the spans that touch each sentence, in the order of the text."""
    touching: list[list[CharSpan]] = [[] for _ in places]
    for span in sorted(spans, key=lambda span: span.start_char):
        for number in _touched(*_range(span), places):
            touching[number].append(span)
    return touching


def _range(span: CharSpan) -> Range:
    return span.start_char, span.end_char


def _in_input(spans: list[CharSpan], start: int) -> list[CharSpan]:
    """Count spans from the start of the input, as a sentence's offsets are counted."""
    return [CharSpan(span.type, span.start_char + start, span.end_char + start) for span in spans]


def _sentence(
    document: Document,
    given: Boundaries,
    text: str,
    start: int,
    segmenter: Segmenter,
    edges: Iterable[int] = (),
) -> Sentence:
    """Make a sentence of the text at `start` in a document, with its words cut at `edges`."""
    if len(text) > MAX_SENTENCE_CHARACTERS:  # its tokens would take gigabytes
        line = document.line
        if _is_file_text(document, given):
            line += document.text.count("\n", 0, start)
        raise NeurotagError(f"{place(document.source, line)}: {TOO_MANY_CHARACTERS}")
    in_input = document.start + start
    if given.tokens is None:
        sentence = segmenter.sentence(text, in_input)
    else:
        own = given.tokens[slice(*tokens_under(start, start + len(text), given.tokens))]
        sentence = segmenter.sentence_at(text, segmenter.cut(text, shifted(own, -start)), in_input)
    if edges:
        words = shifted(dict.fromkeys(word_ranges(sentence)), -in_input)
        cut = cut_at(words, (edge - start for edge in edges))
        if cut != words:
            sentence = segmenter.sentence_at(text, cut, in_input)
    sentence.id, sentence.record, sentence.document = document.id, document.record, document.name
    sentence.source, sentence.line = document.source, document.line
    if document.features or document.vectors is not None:
        sentence.features = [_column(each, sentence, document) for each in document.features]
        sentence.vectors = document.vectors
    return sentence


def _span_labels(spans: list[CharSpan], tokens: list[Range], unjudged: list[Range]) -> Labels:
    labels = spelled(spans, tokens)
    if not unjudged:
        return labels
    unknown = {i for start, end in unjudged for i in range(*tokens_under(start, end, tokens))}
    tags = [None if i in unknown and tag == OUTSIDE else tag for i, tag in enumerate(labels.tags)]
    return labels._replace(tags=tags)


def _token_labels(sentence: Sentence, document: Document) -> dict[str, Labels]:
    return {
        name: Labels(_column(tags, sentence, document))
        for name, tags in document.token_tags.items()
    }


def _column(values: list[str], sentence: Sentence, document: Document) -> list[str]:
    """Give each of a sentence's tokens the value of the file's token that it was cut from."""
    given = document.boundaries.tokens
    if given is None:
        return values
    tokens = shifted(sentence.offsets or [], -document.start)
    return [values[tokens_under(start, end, given)[0]] for start, end in tokens]
