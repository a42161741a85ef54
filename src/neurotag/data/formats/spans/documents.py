"""Cut a document whose spans stand apart from its text, as brat's do, into sentences."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from neurotag.data.formats.spans.marked import MarkedText
from neurotag.data.formats.spans.offsets import Mention, find_unit, in_characters, misplacement
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import Source
from neurotag.tags.schemes import TagSpan
from neurotag.text.document import Boundaries
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Range, Tokenize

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
    boundaries = Boundaries(breaks=(document.title_end,))
    if _is_tokenised(text):
        lines = [line.span() for line in _LINE.finditer(text)]
        boundaries = Boundaries(lines, _between_spaces(text))
        placed = _without_slips(placed, text, source)
    for _, annotation in placed:
        if annotation.fault:
            source.reject(annotation.line, annotation.fault)
    usable = [(span, annotation.line) for span, annotation in placed if not annotation.fault]
    yield MarkedText(
        text,
        [span for span, _ in usable] if labelled else None,
        Sentence([], line=document.line, document=document.name),
        may_cut=True,
        boundaries=boundaries,
        unusable=[span[1:] for span, annotation in placed if annotation.fault],
        lines=[line for _, line in usable],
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
