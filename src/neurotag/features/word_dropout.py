"""Hide rare values in training, so that a model meets unknown words as it will when tagging.

This is the word dropout of Kiperwasser and Goldberg (2016), "Simple and Accurate Dependency Parsing
Using Bidirectional LSTM Feature Representations", applied to every attribute of a word.
"""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neurotag.features.vocabulary import UNKNOWN, unpack


def value_counts(values: str, found: Counter[str], previous: ArrayLike | None) -> NDArray[np.int32]:
    """Count each value of a packed vocabulary, by id. `previous` counts, if any, are added."""
    counts = np.array([1, *(found[value] for value in unpack(values))], np.int32)
    if previous is not None:
        earlier = np.asarray(previous)
        counts[: len(earlier)] += earlier
    return counts


def dropout_rates(counts: ArrayLike, strength: float) -> NDArray[np.float32]:
    """Give how often to hide each value: strength / (strength + n), if it was seen n times."""
    return (strength / (strength + np.asarray(counts))).astype(np.float32)


def word_dropout(
    ids: NDArray[np.int64], rates: NDArray[np.float32], draws: NDArray[np.float32] | None
) -> NDArray[np.int64]:
    """Replace some of `ids`, [words], by UNKNOWN. With no `draws`, [words], none is replaced."""
    if draws is None:
        return ids
    return np.where(draws < rates[ids], UNKNOWN, ids)
