"""Turn raw text into sentences of words. Each step follows the rules, or has been learned."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, starmap

from neurotag.text.characters import character_ranges
from neurotag.text.chunks import ChunkCutter
from neurotag.text.corrections.ends import CorrectedEnds
from neurotag.text.corrections.lines import Unbroken, corrected_wraps, is_broken
from neurotag.text.corrections.tokens import CorrectedCuts
from neurotag.text.rules import NEWEST_RULES, Rules
from neurotag.text.sentence import Sentence
from neurotag.text.sentence_ends import FindEnds, Piece, find_ends, find_wraps, sentence_ranges
from neurotag.text.tokenizer import Range, Tokenize, sentence_of, tokenize

# Gives the words of each multiword token among a sentence's tokens, by the token's position.
Expand = Callable[[list[str]], dict[int, tuple[str, ...]]]
# Makes other tokens of those of a text, by cutting or by joining them.
Retokenize = Callable[[str, list[Range]], list[Range]]

_PIECES_AT_ONCE = 256
_ODD_SPACE = re.compile(r"[ \t\r\n]{2,}|[\t\r\n]")


@dataclass(frozen=True)
class Segmenter:
    """The steps from raw text to words. It can be pickled, and is safe for threads.

    Args:
        ends: Finds where sentences end in a run of text.
        tokens: Finds the tokens of a sentence, as they are written.
        multiwords: Finds the tokens that stand for several words, as "au" does for "à le".
        affixes: Cuts tokens where a span may start or end.
        rules: They correct `ends`, and `tokens` if that goes chunk by chunk.
        joins: Joins the tokens that are one word with a space in it.
    """

    ends: FindEnds = find_ends
    tokens: Tokenize = tokenize
    multiwords: Expand | None = None
    affixes: Retokenize | None = None
    rules: Rules = NEWEST_RULES
    joins: Retokenize | None = None

    @classmethod
    def of(cls, split: Tokenize) -> "Segmenter":
        """Give the segmenter that a reader was handed. A bare tokeniser gets the rules' ends."""
        return split if isinstance(split, Segmenter) else cls(tokens=split)

    def of_characters(self) -> "Segmenter":
        """Give the segmenter that finds the same sentences, with a token for each character."""
        return Segmenter(self.ends, character_ranges, rules=self.rules)

    @cached_property
    def _ends(self) -> FindEnds:
        return CorrectedEnds(self.ends, self.rules) if self.rules.has_corrections else self.ends

    @cached_property
    def _tokens(self) -> Tokenize:
        if not self.rules.has_corrections or not isinstance(self.tokens, ChunkCutter):
            return self.tokens
        if self.tokens is tokenize:
            return _tokenizer_of(self.rules)
        return _corrected(self.tokens, self.rules)

    def __call__(self, text: str) -> list[Range]:
        """Give the range of each written token of a sentence."""
        if self._is_broken(text):
            unbroken = Unbroken(text)
            return unbroken.in_original(self._ranges(unbroken.text))
        return self._ranges(text)

    def _is_broken(self, text: str) -> bool:
        return ("\n" in text or "\r" in text) and self.rules.has_corrections and is_broken(text)

    def _ranges(self, text: str) -> list[Range]:
        ranges = self._tokens(text)
        return self.cut(text, self.joins(text, ranges) if self.joins else ranges)

    def cut(self, text: str, tokens: list[Range]) -> list[Range]:
        """Cut any affixes off the tokens of a text."""
        return tokens if self.affixes is None else self.affixes(text, tokens)

    def pieces(self, lines: Iterable[str]) -> Iterator[Piece]:
        """Yield the text and the place of each sentence of `lines`, which keep their ends."""
        wraps = corrected_wraps if self.rules.has_corrections else find_wraps
        found = sentence_ranges(lines, self._ends, wraps)
        # This runs faster for a while on its own than in turns with the tokeniser.
        while some := list(islice(found, _PIECES_AT_ONCE)):
            yield from some

    def sentence_at(self, text: str, ranges: list[Range], start: int = 0) -> Sentence:
        """Make a sentence of the tokens at `ranges` in a text that stands at `start` in the input.

        A token that runs across a line break is spelled as it would be on one line.
        """
        sentence = sentence_of(text, ranges, start)
        if _ODD_SPACE.search("".join(sentence.tokens)):
            tokens = sentence.tokens
            if self._is_broken(text):
                tokens = list(starmap(Unbroken(text).spelling, ranges))
            sentence.tokens = [_ODD_SPACE.sub(" ", token) for token in tokens]
        return sentence

    def sentence(self, text: str, start: int = 0) -> Sentence:
        """Make one sentence of a text that stands at `start` in the input.

        The words of a multiword token all have that token's range.
        """
        cutter = self._tokens
        if isinstance(cutter, ChunkCutter) and not (
            self.joins or self.affixes or self._is_broken(text)
        ):
            tokens, offsets = cutter.tokens_and_ranges(text, start)  # the same, but faster
            sentence = Sentence(tokens, text=text, offsets=offsets, text_start=start)
        else:
            sentence = self.sentence_at(text, self(text), start)
        if self.multiwords is not None and (found := self.multiwords(sentence.tokens)):
            _expand(sentence, found)
        return sentence

    def sentences(self, lines: Iterable[str], document: str | None = None) -> Iterator[Sentence]:
        """Yield the sentences of `lines`, which keep their ends. Offsets count from the first."""
        for text, start, line, space_after in self.pieces(lines):
            sentence = self.sentence(text, start)
            sentence.line, sentence.document, sentence.space_after = line, document, space_after
            yield sentence

    def split(self, text: str, document: str | None = None) -> list[Sentence]:
        """Give the sentences of a whole text."""
        return list(self.sentences(io.StringIO(text, newline=""), document))


def _corrected(cutter: ChunkCutter, rules: Rules) -> ChunkCutter:
    return ChunkCutter(CorrectedCuts(cutter.cut, rules), cutter.find)


@lru_cache(maxsize=4)
def _tokenizer_of(rules: Rules) -> ChunkCutter:
    """Give one tokeniser to all segmenters with these rules, so that they share its memory."""
    return _corrected(tokenize, rules)


def _expand(sentence: Sentence, found: dict[int, tuple[str, ...]]) -> None:
    words: list[str] = []
    offsets: list[Range] = []
    ranges, done = sentence.offsets or [], 0
    for position, own in found.items():
        words += [*sentence.tokens[done:position], *own]
        offsets += ranges[done:position] + [ranges[position]] * len(own)
        done = position + 1
    sentence.tokens, sentence.offsets = words + sentence.tokens[done:], offsets + ranges[done:]
