"""Formats of running text: word/TAG lines, tokenised lines, and raw text."""

from collections.abc import Iterator

from neurotag.data.options import ReadOptions
from neurotag.data.sentence import Sentence, quoted
from neurotag.data.source import TextSource
from neurotag.data.text.tokenizer import Tokenize, find_sentences, sentence_of, split_at_spaces


def read_slashes(source: TextSource, options: ReadOptions) -> Iterator[Sentence]:
    """One sentence a line. The last slash counts, so 1/2/NUM is the word 1/2."""
    mark = options.delimiter or "/"
    for number, line in enumerate(source.lines(), 1):
        items = [line[a:b] for a, b in split_at_spaces(line)]
        parts = [item.rpartition(mark) for item in items]
        for item, (token, _, tag) in zip(items, parts, strict=True):
            if not token or not tag:
                raise source.error(
                    number,
                    f"{quoted(item)} is not of the form word{mark}TAG. "
                    "Mend it, or set data.format if this is another format.",
                )
        if parts:
            yield Sentence([part[0] for part in parts], [part[2] for part in parts], line=number)


def read_lines(source: TextSource, split: Tokenize) -> Iterator[Sentence]:
    """One sentence a line, empty ones too. Offsets count from the start of the line."""
    for number, line in enumerate(source.lines(), 1):
        text = line.rstrip("\r\n")
        sentence = sentence_of(text, split(text))
        sentence.line = number
        yield sentence


def read_text(source: TextSource, split: Tokenize) -> Iterator[Sentence]:
    return find_sentences(source.lines(), split)
