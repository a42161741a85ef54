"""Tokenise chunk by chunk. A chunk is what stands between two spaces, and most of them recur."""

import re
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from operator import iadd
from typing import Any

from neurotag.text.memo import Memo
from neurotag.text.sentence import Range

# Gives the tokens of a chunk, given whether it is the last of its text. They must cover it.
CutChunk = Callable[[str, bool], Sequence[Range]]
# For each token of a chunk: its spelling, its length, and the distance to the next token.
_Steps = tuple[Any, ...]

_CHUNK = re.compile(r"(\S++(?:\s{2,}+|[^\S ])?) ?")


def find_chunks(text: str) -> list[str]:
    """Give the chunks of a stripped text, each with the white space after it unless that is " "."""
    return text.split(" ") if text.isprintable() and "  " not in text else _CHUNK.findall(text)


class ChunkCutter:
    """A tokeniser that cuts each distinct chunk once, and remembers how.

    Args:
        cut: Cuts one chunk.
        find: Finds the chunks of a text, as `find_chunks` does.
    """

    def __init__(self, cut: CutChunk, find: Callable[[str], list[str]] = find_chunks) -> None:
        self.cut, self.find = cut, find
        self._inner, self._last = Memo(self._inner_steps), Memo(self._last_steps)

    def __call__(self, text: str) -> list[Range]:
        """Give each token's range. Every character that is not white space lies in exactly one."""
        return self.tokens_and_ranges(text, 0)[1]

    def tokens_and_ranges(self, text: str, start: int) -> tuple[list[str], list[Range]]:
        """Give the tokens of a text that stands at `start` in the input, and their ranges there."""
        stripped = text.strip()
        if not stripped:
            return [], []
        chunks = self.find(stripped)
        last = self._last[chunks.pop()]
        # No line here runs once for each token in Python, which would take several times as long.
        steps: list[Any] = reduce(iadd, map(self._inner.__getitem__, chunks), [])
        steps += last
        tokens = steps[::3]
        del steps[::3]
        edges = accumulate(steps, initial=start + text.index(stripped[0]))
        return tokens, list(zip(edges, edges, strict=False))

    def _inner_steps(self, chunk: str) -> _Steps:
        if chunk[-1].isspace():
            bare = chunk.rstrip()
            return *self._inner[bare][:-1], len(chunk) - len(bare)
        return _steps(chunk, self.cut(chunk, False))

    def _last_steps(self, chunk: str) -> _Steps:
        return _steps(chunk, self.cut(chunk, True))


def _steps(chunk: str, tokens: Sequence[Range]) -> _Steps:
    if len(tokens) == 1:
        return chunk, len(chunk), 1
    if len(tokens) == 2 and (cut := tokens[0][1]) == tokens[1][0]:
        return chunk[:cut], cut, 0, chunk[cut:], len(chunk) - cut, 1
    steps: list[Any] = []
    position = 0
    for start, end in tokens:
        steps += (start - position, chunk[start:end], end - start)
        position = end
    return *steps[1:], 1
