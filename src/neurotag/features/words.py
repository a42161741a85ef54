"""The distinct words of some sentences. Work that needs no context is done once for each."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurotag.errors import NeurotagError
from neurotag.features.attributes import find_attribute
from neurotag.system.terminal import quoted
from neurotag.text.sentence import SEPARATOR, normalise

LookUp = Callable[["WordTypes"], NDArray[Any]]


class WordTypes:
    """A set of distinct words. Iterating over it gives them in order, in Unicode NFC.

    Args:
        spellings: Words as the text spells them, with or without repeats.
        lexicon: A larger set that holds all these words and outlives them. Look-ups are then
            made once for the whole lexicon.
        rng: The source of word dropout, in training.
    """

    def __init__(
        self,
        spellings: Iterable[str],
        lexicon: "WordTypes | None" = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        try:
            self.index: dict[str, int] = dict(zip(dict.fromkeys(spellings), count()))
            joined = "".join(self.index)
        except TypeError as error:
            raise NeurotagError(f"Tokens must be strings ({error}).") from None
        if SEPARATOR in joined:
            word = next(word for word in self.index if SEPARATOR in word)
            raise NeurotagError(f"The token {quoted(word)} holds a NUL character. Remove it.")
        self.words = list(self.index)
        if not unicodedata.is_normalized("NFC", joined):
            self.words = list(map(normalise, self.words))
        # A word has one draw for all its attributes, so it loses the rarest of them first.
        self.dropout_draws = None if rng is None else rng.random(len(self.words), np.float32)
        self._lexicon = lexicon
        self._lexicon_rows = lexicon.ids(list(self.index)) if lexicon else None
        self._attributes = {"word": self.words}
        self._looked_up: dict[LookUp, NDArray[Any]] = {}

    def __len__(self) -> int:
        return len(self.words)

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    def ids(self, spellings: list[str]) -> NDArray[np.int64]:
        """Give the number of each of these words, which must all be in the set."""
        return np.fromiter(map(self.index.__getitem__, spellings), np.int64, len(spellings))

    def attribute(self, name: str) -> list[str]:
        """Give each word's value of an attribute such as "lower", "shape" or "suffix3"."""
        if name not in self._attributes:
            self._attributes[name] = find_attribute(name)(self.attribute)
        return self._attributes[name]

    def look_up(self, function: LookUp) -> NDArray[Any]:
        """Give `function(self)`, an array with a row for each word, and compute it only once."""
        if self._lexicon is not None:
            return self._lexicon.look_up(function)[self._lexicon_rows]
        if function not in self._looked_up:
            self._looked_up[function] = function(self)
        return self._looked_up[function]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_looked_up": {}}  # quicker to make again than to send
