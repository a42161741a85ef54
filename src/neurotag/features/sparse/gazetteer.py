"""Lists of known names, matched as whole phrases without regard to case."""

from neurotag.data.source import expand, open_text
from neurotag.features.vocabulary import pack, unpack
from neurotag.text.sentence import Sentence, normalise
from neurotag.text.tokenizer import tokenize

MATCHES = ("no", "whole", "first", "inside", "last")


def read_gazetteer(pattern: str) -> str:
    """Read a phrase from each line. Keep it both as spaced and as the tokeniser would split it."""
    phrases: dict[str, None] = {}
    for path in expand(pattern):
        with open_text(path) as source:
            for line in map(normalise, map(str.lower, source.lines())):
                spellings = line.split(), [line[a:b] for a, b in tokenize(line)]
                phrases.update((" ".join(words), None) for words in spellings if words)
    return pack(phrases)


class Gazetteer:
    """One list of phrases, and the search for them in sentences."""

    def __init__(self, packed: str) -> None:
        self._phrases = set(unpack(packed))
        self._starts = {p[:i] for p in self._phrases for i, c in enumerate(p) if c == " "}

    def match(self, sentences: list[Sentence]) -> list[str]:
        """Give one of MATCHES for each token, by the longest phrase from the left."""
        marks = []
        for sentence in sentences:
            words, start = [normalise(token).lower() for token in sentence.tokens], 0
            while start < len(words):
                size = self._longest(words, start)
                if size > 1:
                    marks += ["first", *["inside"] * (size - 2), "last"]
                else:
                    marks.append("whole" if size == 1 else "no")
                start += max(size, 1)
        return marks

    def _longest(self, words: list[str], start: int) -> int:
        longest, phrase = 0, ""
        for end in range(start, len(words)):
            phrase = f"{phrase} {words[end]}" if end > start else words[end]
            if phrase in self._phrases:
                longest = end - start + 1
            if phrase not in self._starts:
                break
        return longest
