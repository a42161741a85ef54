"""Text with no tags: raw, a sentence a line, or already split at spaces."""

from collections.abc import Iterator

from neurotag.data.plan import Plan
from neurotag.data.readers.markup_tags import ENTITY_TAG
from neurotag.data.source import TextSource
from neurotag.system.terminal import quoted
from neurotag.text.document import Boundaries, Document
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import sentence_of, split_at_spaces

_LATE_TAGS = "lines have tags that mark spans, which are read as words. Set data.format=tagged"
_PART = 1_000_000  # characters


def read_lines(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Yield a text of one sentence for each line, even an empty one."""
    for number, line in enumerate(source.lines(), 1):
        text = line.rstrip("\r\n")
        yield Document(text, boundaries=Boundaries([(0, len(text))]), line=number)


def read_tokens(source: TextSource, plan: Plan) -> Iterator[Sentence]:
    """Yield a sentence for each line, with the tokens that spaces part."""
    for number, line in enumerate(source.lines(), 1):
        text = line.rstrip("\r\n")
        sentence = sentence_of(text, split_at_spaces(text))
        sentence.line = number
        yield sentence


def read_text(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Yield running text as one document. A very long one comes in parts, to keep memory flat."""
    lines: list[str] = []
    start, size, first = 0, 0, 1
    for number, line in enumerate(source.lines(), 1):
        # A space stands for the byte-order mark of a joined file, so that later offsets stay true.
        lines.append(f" {line}" if number in source.joints else line)
        size += len(lines[-1])
        if plan.policy.wants_labels and "<" in line and (tag := ENTITY_TAG.search(line)):
            source.warn(number, _LATE_TAGS, quoted(tag[0]))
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
