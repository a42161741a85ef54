"""Make a document of a text whose spans stand apart from it, as brat's do."""

import re
from collections.abc import Iterator
from dataclasses import replace

from neurotag.data.checks.bad_records import Cost
from neurotag.data.plan import Plan
from neurotag.data.readers.labels import add_spans, trimmed
from neurotag.data.readers.offsets import CountedText, char_span, proven_convention
from neurotag.data.readers.raw_spans import RawSpan
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.document import CharSpan, Document

_SPACED_MARK = re.compile(r" (?:[,，]|/?[.。]\s*$)", re.MULTILINE)  # OntoNotes writes /. in speech
_JOINED_MARK = re.compile(r"\S(?:,\s|，|(?<! /)[.。]\s*$)", re.MULTILINE)
_NOT_SPACE = re.compile(r"\S+")
_LINE = re.compile(r"\S(?:[^\r\n]*\S)?")
_UP_TO_STOP = re.compile(r"[^.!?\n]*")
_MOST_SLIPS, _MOST_SLIPPED = 1, 0.1  # spans of a document, or their share if that is more


def annotated(
    document: Document, tasks: list[list[RawSpan]], source: Source, plan: Plan, base: int = 0
) -> Iterator[Document]:
    """Yield a document with its spans, or nothing if one of them is out of place.

    `tasks` has the spans for each of the plan's labels. `base` is where the text starts, if its
    offsets count from an earlier place. A text that has a space before its commas and stops is
    marked as one that may have been tokenised already.
    """
    text = document.text
    is_tokenised = len(_SPACED_MARK.findall(text)) > 4 * len(_JOINED_MARK.findall(text))
    if is_tokenised:
        document.boundaries = replace(
            document.boundaries,
            sentences=[line.span() for line in _LINE.finditer(text)],
            tokens=[word.span() for word in _NOT_SPACE.finditer(text)],
            is_guessed=True,
        )
    for labels, spans in zip(plan.labels, tasks, strict=False):
        counted = CountedText(text, base)
        convention = proven_convention(spans, counted, labels.convention) or labels.convention
        placed = []
        for span in spans:
            try:
                placed.append(trimmed(char_span(span, counted, convention)))
            except NeurotagError as error:
                problem = f"{error} This spoils the document {document.name}."
                source.reject(span.line, problem, Cost(len(text.split()), len(spans)))
                return
        if is_tokenised:
            placed = _without_slips(placed, text, source)
        usable = []
        for listed, found in zip(spans, placed, strict=True):
            if listed.is_discontinuous:
                _reject_sentence(found, document, source)
            else:
                usable.append(found)
        document.left_out += add_spans(document, usable, labels, plan, source)
    yield document


def _reject_sentence(span: CharSpan, document: Document, source: Source) -> None:
    document.unusable.append((span.start_char, span.end_char))
    before = document.text[max(span.start_char - 1_000, 0) : span.start_char][::-1]
    around = [_UP_TO_STOP.match(before), _UP_TO_STOP.match(document.text, span.end_char)]
    tokens = len(span.text.split()) + sum(len(part[0].split()) for part in around if part)
    source.reject(
        span.line,
        f"the span {quoted(span.text)} is discontinuous, and tags can mark only tokens in a row. "
        "Make it one stretch of text, or several spans.",
        Cost(tokens, 1),
    )


def _without_slips(spans: list[CharSpan], text: str, source: Source) -> list[CharSpan]:
    """Widen the spans that end inside a word, unless they are so many that it must be meant."""
    widened = [_widened(span, text) for span in spans]
    slips = sum(new != old for new, old in zip(widened, spans, strict=True))
    if slips > max(_MOST_SLIPS, _MOST_SLIPPED * len(spans)):
        return spans
    source.warnings["spans began or ended inside a word, and were widened to take it in"] += slips
    return widened


def _widened(span: CharSpan, text: str) -> CharSpan:
    """Take in the rest of a word that the annotator's selection stopped short of."""
    start, end = span.start_char, span.end_char
    while start > 0 and text[start - 1 : start + 1].isalnum():
        start -= 1
    while end < len(text) and text[end - 1 : end + 1].isalnum():
        end += 1
    return replace(span, start_char=start, end_char=end, text=text[start:end])
