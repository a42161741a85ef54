"""Cut a document whose spans stand apart from its text, as brat's do, into sentences."""

import io
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from neurotag.data.formats.spans.marked import MarkedText
from neurotag.data.formats.spans.offsets import Mention, find_unit, in_characters, misplacement
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import Source
from neurotag.tags.schemes import TagSpan
from neurotag.text.retokenising import tokens_under
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence
from neurotag.text.sentence_ends import FindEnds, sentence_ranges
from neurotag.text.tokenizer import Range, Tokenize, tokenize

_SPACED_MARK = re.compile(r" (?:[,，]|/?[.。]\s*$)", re.MULTILINE)  # OntoNotes writes /. in speech
_JOINED_MARK = re.compile(r"\S(?:,\s|，|(?<! /)[.。]\s*$)", re.MULTILINE)
_NOT_SPACE = re.compile(r"\S+")
_LINE = re.compile(r"\S(?:[^\r\n]*\S)?")
_MOST_SLIPS, _MOST_SLIPPED = 1, 0.1  # spans of a document, or their share if that is more


class Annotation(NamedTuple):
    """A span of a document, and the line that lists it."""

    line: int
    mention: Mention
    fault: str | None = None  # why the sentence that holds it cannot be used


@dataclass
class Document:
    """A text with its annotations, and the line where it starts."""

    name: str
    line: int
    text: str
    annotations: list[Annotation] = field(default_factory=list)
    title_end: int = 0  # a sentence ends here, whatever the punctuation


def document_texts(
    document: Document, source: Source, options: ReadOptions, split: Tokenize
) -> Iterator[MarkedText]:
    """Give the document's sentences. None ends inside a span.

    Text that is already tokenised keeps its tokens, and its lines are its sentences.
    """
    text, labelled = document.text, options.tags is not Tags.IGNORED
    placed = _placed(document, source, options) if labelled else []
    if placed is None:
        return
    segmenter = Segmenter.of(split)
    is_tokenised = segmenter.tokens is tokenize and _is_tokenised(text)
    if is_tokenised:
        found = [line.span() for line in _LINE.finditer(text)]
        placed = _without_slips(placed, text, source)
    else:
        found = _prose_ranges(text, 0, document.title_end, segmenter.ends)
        found += _prose_ranges(text, document.title_end, len(text), segmenter.ends)
    ranges = _joined_under(found, [span for span, _ in placed])
    starts = [start for start, _ in ranges]
    held: list[list[tuple[TagSpan, Annotation]]] = [[] for _ in ranges]
    for span, annotation in placed:
        held[bisect_right(starts, span.start) - 1].append((span, annotation))
    for (start, end), inside in zip(ranges, held, strict=True):
        if spoiled := next((annotation for _, annotation in inside if annotation.fault), None):
            source.reject(spoiled.line, str(spoiled.fault))
            continue
        spans = [TagSpan(kind, a - start, b - start) for (kind, a, b), _ in inside]
        line = inside[0][1].line if inside else document.line
        about = Sentence([], text_start=start, line=line, document=document.name)
        tokens = _between_spaces(text[start:end]) if is_tokenised else None
        parts = [(a - start, b - start) for a, b in found[slice(*tokens_under(start, end, found))]]
        yield MarkedText(
            text[start:end], spans if labelled else None, about, tokens, may_cut=True, parts=parts
        )


def _placed(
    document: Document, source: Source, options: ReadOptions
) -> list[tuple[TagSpan, Annotation]] | None:
    """Give each annotation's span, without spaces at its ends, or None if any is out of place."""
    text, mentions = document.text, [annotation.mention for annotation in document.annotations]
    unit = options.offsets or find_unit(mentions, text) or "characters"
    placed = []
    spans = in_characters(mentions, text, unit)
    for annotation, span in zip(document.annotations, spans, strict=True):
        if fault := misplacement(annotation.mention, span, text):
            source.reject(annotation.line, f"{fault} This spoils the document {document.name}.")
            return None
        covered = text[span.start : span.end]
        start, end = span.end - len(covered.lstrip()), span.start + len(covered.rstrip())
        placed.append((TagSpan(span.type, start, end), annotation))
    return placed


def _is_tokenised(text: str) -> bool:
    """Say whether commas and the stops that end lines have a space before them."""
    return len(_SPACED_MARK.findall(text)) > 4 * len(_JOINED_MARK.findall(text))


def _without_slips(
    placed: list[tuple[TagSpan, Annotation]], text: str, source: Source
) -> list[tuple[TagSpan, Annotation]]:
    """Widen the spans that end inside a word, unless they are so many that it must be meant."""
    widened = [(_widened(span, text), annotation) for span, annotation in placed]
    slips = sum(new != old for new, old in zip(widened, placed, strict=True))
    if slips > max(_MOST_SLIPS, _MOST_SLIPPED * len(placed)):
        return placed
    source.warnings["spans began or ended inside a word, and were widened to take it in"] += slips
    return widened


def _widened(span: TagSpan, text: str) -> TagSpan:
    """Take in the rest of a word that the annotator's selection stopped short of."""
    kind, start, end = span
    while start > 0 and text[start - 1 : start + 1].isalnum():
        start -= 1
    while end < len(text) and text[end - 1 : end + 1].isalnum():
        end += 1
    return TagSpan(kind, start, end)


def _between_spaces(text: str) -> list[Range]:
    return [match.span() for match in _NOT_SPACE.finditer(text)]


def _prose_ranges(text: str, begin: int, end: int, ends: FindEnds) -> list[Range]:
    found = sentence_ranges(io.StringIO(text[begin:end], newline=""), ends)
    return [(begin + piece.start, begin + piece.start + len(piece.text)) for piece in found]


def _joined_under(ranges: list[Range], spans: list[TagSpan]) -> list[Range]:
    """Join the sentences that a span runs across."""
    joined: list[Range] = []
    for start, end in sorted([*ranges, *((span.start, span.end) for span in spans)]):
        if joined and start < joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined
