"""Inputs that are looked up in a vocabulary, or that come with the data."""

import numpy as np
from numpy.typing import NDArray

from neurotag.features.featurizer import Inputs
from neurotag.features.text_batch import TextBatch
from neurotag.features.vocabulary import UNKNOWN, Vocabulary
from neurotag.features.word_dropout import word_dropout
from neurotag.features.words import WordTypes


class AttributeIds:
    """Gives `ids`, [words]: the value of one word attribute, with word dropout in training."""

    def __init__(self, attribute: str, vocabulary: Vocabulary, rates: NDArray[np.float32]) -> None:
        self.attribute = attribute
        self.vocabulary = vocabulary
        self.rates = rates

    def __call__(self, words: WordTypes) -> Inputs:
        return {"ids": word_dropout(words.look_up(self._ids), self.rates, words.dropout_draws)}

    def _ids(self, words: WordTypes) -> NDArray[np.int64]:
        return self.vocabulary.ids(words.attribute(self.attribute))


class PretrainedIds:
    """Gives `ids`, [words]: each word's row in a file of vectors."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary

    def __call__(self, words: WordTypes) -> Inputs:
        return {"ids": words.look_up(self.find)}

    def find(self, words: WordTypes) -> NDArray[np.int64]:
        """Look each word up as written, then in other cases, and then with its digits as 0."""
        index = self.vocabulary.index
        ids = self.vocabulary.ids(words.words)
        norms = words.attribute("norm")
        for i in np.flatnonzero(ids == UNKNOWN).tolist():
            word = words.words[i]
            forms = word.lower(), word.capitalize(), word.upper(), norms[i], word.replace(" ", "_")
            ids[i] = next((index[form] for form in forms if form in index), UNKNOWN)
        return ids


class ColumnIds:
    """Gives `ids`, a list with one array [batch, time] for each extra column."""

    def __init__(self, vocabularies: list[Vocabulary]) -> None:
        self.vocabularies = vocabularies

    def __call__(self, text: TextBatch) -> Inputs:
        columns = enumerate(self.vocabularies)
        return {"ids": [text.pad(vocabulary.ids(text.column(i))) for i, vocabulary in columns]}


def padded_frames(text: TextBatch) -> Inputs:
    """Give `frames`, [batch, time, width]: the vectors that came with the sentences."""
    return {"frames": text.pad(np.concatenate([sentence.vectors for sentence in text.sentences]))}
