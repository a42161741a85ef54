"""The distinct words of some sentences. Work that needs no context is done once for each."""

import unicodedata
from collections.abc import Callable, Hashable, Iterable
from itertools import count
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from neurotag.data.sentence import SEPARATOR, normalise, quoted
from neurotag.errors import NeurotagError
from neurotag.features.attributes import find_attribute

T = TypeVar("T")


class WordTypes:
    """`lexicon`, if given, holds all these words and outlives them, so it keeps their tables."""

    def __init__(self, spellings: Iterable[str], lexicon: "WordTypes | None" = None) -> None:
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
        self._lexicon = lexicon
        self._rows = lexicon.ids(list(self.index)) if lexicon else None
        self._kept: dict[Hashable, Any] = {"word": self.words}

    def __len__(self) -> int:
        return len(self.words)

    def ids(self, spellings: list[str]) -> NDArray[np.int64]:
        return np.fromiter(map(self.index.__getitem__, spellings), np.int64, len(spellings))

    def kept(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once for these words, however many batches share them."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def attribute(self, name: str) -> list[str]:
        return self.kept(name, lambda: find_attribute(name)(self.attribute))

    def table(self, key: Hashable, compute: Callable[["WordTypes"], NDArray[Any]]) -> NDArray[Any]:
        """An array with a row for each word, which no training step changes."""
        if self._lexicon is not None:
            return self._lexicon.table(key, compute)[self._rows]
        return self.kept(("table", key), lambda: compute(self))
