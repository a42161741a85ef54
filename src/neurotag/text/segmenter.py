"""Turn raw text into sentences of words. Each step follows the rules, or has been learned."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from neurotag.text.characters import character_ranges
from neurotag.text.rules import NEWEST_RULES, Rules
from neurotag.text.sentence import Sentence
from neurotag.text.sentence_ends import FindEnds, Piece, find_ends, sentence_ranges
from neurotag.text.tokenizer import Range, Tokenize, sentence_of, tokenize

# Gives the words of each multiword token among a sentence's tokens, by the token's position.
Expand = Callable[[list[str]], dict[int, tuple[str, ...]]]
# Cuts the tokens of a text into smaller ones.
Cut = Callable[[str, list[Range]], list[Range]]

_ODD_SPACE = re.compile(r"[ \t\r\n]{2,}|[\t\r\n]")


@dataclass(frozen=True)
class Segmenter:
    """The steps from raw text to words. It can be pickled, and is safe for threads.

    Args:
        ends: Finds where sentences end in a run of text.
        tokens: Finds the tokens of a sentence, as they are written.
        multiwords: Finds the tokens that stand for several words, as "au" does for "à le".
        affixes: Cuts tokens where a span may start or end.
        rules: The version of the rules that the steps go by.
    """

    ends: FindEnds = find_ends
    tokens: Tokenize = tokenize
    multiwords: Expand | None = None
    affixes: Cut | None = None
    rules: Rules = NEWEST_RULES

    @classmethod
    def of(cls, split: Tokenize) -> "Segmenter":
        """Give the segmenter that a reader was handed. A bare tokeniser gets the rules' ends."""
        return split if isinstance(split, Segmenter) else cls(tokens=split)

    def of_characters(self) -> "Segmenter":
        """Give the segmenter that finds the same sentences, with a token for each character."""
        return Segmenter(self.ends, character_ranges, rules=self.rules)

    def __call__(self, text: str) -> list[Range]:
        """Give the range of each written token of a sentence."""
        return self.cut(text, self.tokens(text))

    def cut(self, text: str, tokens: list[Range]) -> list[Range]:
        """Cut any affixes off the tokens of a text."""
        return tokens if self.affixes is None else self.affixes(text, tokens)

    def pieces(self, lines: Iterable[str]) -> Iterator[Piece]:
        """Yield the text and the place of each sentence of `lines`, which keep their ends."""
        return sentence_ranges(lines, self.ends)

    def sentence_at(self, text: str, ranges: list[Range], start: int = 0) -> Sentence:
        """Make a sentence of the tokens at `ranges` in a text that stands at `start` in the input.

        A token that runs across a line break is spelled as it would be on one line.
        """
        sentence = sentence_of(text, ranges, start)
        if "\n" in text or "\r" in text or "\t" in text or "  " in text:
            _mend_white_space(sentence.tokens)
        return sentence

    def sentence(self, text: str, start: int = 0) -> Sentence:
        """Make one sentence of a text that stands at `start` in the input.

        The words of a multiword token all have that token's range.
        """
        sentence = self.sentence_at(text, self(text), start)
        if self.multiwords is not None and (found := self.multiwords(sentence.tokens)):
            _expand(sentence, found)
        return sentence

    def sentences(self, lines: Iterable[str], document: str | None = None) -> Iterator[Sentence]:
        """Yield the sentences of `lines`, which keep their ends. Offsets count from the first."""
        for piece in self.pieces(lines):
            sentence = self.sentence(piece.text, piece.start)
            sentence.line, sentence.document = piece.line, document
            sentence.space_after = piece.space_after
            yield sentence

    def split(self, text: str, document: str | None = None) -> list[Sentence]:
        """Give the sentences of a whole text."""
        return list(self.sentences(io.StringIO(text, newline=""), document))


def _mend_white_space(tokens: list[str]) -> None:
    """Spell a token with one space where it runs across a line break or several spaces."""
    if _ODD_SPACE.search("".join(tokens)):
        tokens[:] = [_ODD_SPACE.sub(" ", token) for token in tokens]


def _expand(sentence: Sentence, found: dict[int, tuple[str, ...]]) -> None:
    words: list[str] = []
    offsets: list[Range] = []
    ranges, done = sentence.offsets or [], 0
    for position, own in found.items():
        words += [*sentence.tokens[done:position], *own]
        offsets += ranges[done:position] + [ranges[position]] * len(own)
        done = position + 1
    sentence.tokens, sentence.offsets = words + sentence.tokens[done:], offsets + ranges[done:]
