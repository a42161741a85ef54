"""Text with no tags: raw, a sentence a line, or already split at spaces."""

from collections.abc import Iterator

from neurotag.data.options import ReadOptions
from neurotag.data.sentence import Sentence
from neurotag.data.source import TextSource
from neurotag.data.text.sentences import find_sentences
from neurotag.data.text.tokenizer import Tokenize, sentence_of, split_at_spaces


def is_segmented(source: TextSource, options: ReadOptions) -> bool:
    """Text that a segmenter is to learn from has spaces between its words."""
    return options.characters


def read_lines(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """One sentence a line, empty ones too. Offsets count from the start of the line."""
    for number, line in enumerate(source.lines(), 1):
        text = line.rstrip("\r\n")
        sentence = sentence_of(text, split(text))
        sentence.line = number
        yield sentence


def read_tokens(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    return read_lines(source, options, split_at_spaces)


def read_text(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    # A space stands for the byte-order mark of a joined file, so that later offsets stay true.
    numbered = enumerate(source.lines(), 1)
    lines = (f" {line}" if n in source.joints else line for n, line in numbered)
    return find_sentences(lines, split, document=source.name)
