"""Tokenise chunk by chunk. A chunk is what stands between two spaces, and most of them recur."""

import re
from collections.abc import Callable, Sequence
from itertools import accumulate, chain

from neurotag.text.memo import Memo
from neurotag.text.sentence import Range

# Gives the tokens of a chunk, given whether it is the last of its text. They must cover it.
CutChunk = Callable[[str, bool], Sequence[Range]]

_SPACED_CHUNK = re.compile(r"\S+\s*")


class ChunkCutter:
    """Cuts each distinct chunk once, and remembers how."""

    def __init__(self, cut: CutChunk) -> None:
        self._cut = cut
        self._steps = Memo(self._steps_of)

    def __call__(self, text: str, pattern: re.Pattern[str] = _SPACED_CHUNK) -> list[Range]:
        """Give each token's range. `pattern` finds each chunk with the white space after it."""
        steps = chain.from_iterable(map(self._steps.__getitem__, pattern.findall(text.rstrip())))
        edges = accumulate(steps, initial=len(text) - len(text.lstrip()))
        return list(zip(edges, edges, strict=False))

    def _steps_of(self, spaced: str) -> tuple[int, ...]:
        """Give each token's length, and after each the distance to the next token."""
        chunk = spaced.rstrip()
        tokens = self._cut(chunk, len(chunk) == len(spaced))
        if len(tokens) == 1:
            return len(chunk), len(spaced) - len(chunk)
        steps, position = [], 0
        for start, end in tokens:
            steps += [start - position, end - start]
            position = end
        return *steps[1:], len(spaced) - position
