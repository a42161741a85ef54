"""The classes that unlabelled text gave to words, as values for feature templates."""

import numpy as np
from numpy.typing import NDArray

from neurotag.features.vocabulary import Vocabulary
from neurotag.features.words import WordTypes


class WordClassTable:
    """Looks up `classes`, [words, kinds], by a word's `norm`. `words` is packed."""

    def __init__(self, words: str, classes: NDArray[np.integer]) -> None:
        self.vocabulary = Vocabulary(words)
        # A word that the text lacks has a class of its own, which is the first.
        self.ids = np.pad(classes.astype(np.int64) + 2, ((1, 0), (0, 0)), constant_values=1)

    def find(self, words: WordTypes) -> NDArray[np.int64]:
        """Give the id of each word's class of each kind: [words, kinds]."""
        return self.ids[self.vocabulary.ids(words.attribute("norm"))]


def class_values(count: int) -> list[str]:
    """Name the ids of one kind of class, from 1, if it has `count` classes."""
    return ["unseen", *map(str, range(count))]
