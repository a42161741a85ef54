"""Text with no tags: raw, a sentence a line, or already split at spaces."""

from collections.abc import Iterator
from typing import Any

from neurotag.data.options import ReadOptions
from neurotag.data.source import TextSource
from neurotag.text.document import Boundaries, Document
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize, sentence_of, split_at_spaces

_PART = 1_000_000  # characters


def is_segmented(source: TextSource, options: ReadOptions) -> bool:
    """Say whether this is text for a segmenter to learn from, with spaces between its words."""
    return options.characters


def read_lines(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Any]:
    """Yield a text of one sentence for each line, even an empty one."""
    for number, line in enumerate(source.lines(), 1):
        text = line.rstrip("\r\n")
        yield Document(text, boundaries=Boundaries([(0, len(text))]), line=number)


def read_tokens(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield a sentence for each line, with the tokens that spaces part."""
    for number, line in enumerate(source.lines(), 1):
        text = line.rstrip("\r\n")
        sentence = sentence_of(text, split_at_spaces(text))
        sentence.line = number
        yield sentence


def read_text(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Any]:
    """Yield running text as one document. A very long one comes in parts, to keep memory flat."""
    lines: list[str] = []
    start, size, first = 0, 0, 1
    for number, line in enumerate(source.lines(), 1):
        # A space stands for the byte-order mark of a joined file, so that later offsets stay true.
        lines.append(f" {line}" if number in source.joints else line)
        size += len(lines[-1])
        if size >= _PART and _may_end_part(line, size):
            yield Document("".join(lines), start=start, line=first, name=source.name)
            lines, start, size, first = [], start + size, 0, number + 1
    if lines:
        yield Document("".join(lines), start=start, line=first, name=source.name)


def _may_end_part(line: str, size: int) -> bool:
    """Wait for a paragraph's end. If there is none, wait for a stop, and at last take any line."""
    if size < 2 * _PART:
        return line.isspace()
    return size >= 3 * _PART or line.rstrip().endswith((".", "!", "?", "。"))
