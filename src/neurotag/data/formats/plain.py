"""Text with no tags: raw, a sentence a line, or already split at spaces."""

from collections.abc import Iterator

from neurotag.data.options import ReadOptions
from neurotag.data.source import TextSource
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize, split_at_spaces


def is_segmented(source: TextSource, options: ReadOptions) -> bool:
    """Say whether this is text for a segmenter to learn from, with spaces between its words."""
    return options.characters


def read_lines(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield a sentence for each line, even an empty one. Offsets count from the line's start."""
    segmenter = Segmenter.of(split)
    for number, line in enumerate(source.lines(), 1):
        sentence = segmenter.sentence(line.rstrip("\r\n"))
        sentence.line = number
        yield sentence


def read_tokens(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield a sentence for each line, with the tokens that spaces part."""
    return read_lines(source, options, split_at_spaces)


def read_text(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the sentences that are found in running text."""
    # A space stands for the byte-order mark of a joined file, so that later offsets stay true.
    numbered = enumerate(source.lines(), 1)
    lines = (f" {line}" if n in source.joints else line for n, line in numbered)
    return Segmenter.of(split).sentences(lines, source.name)
