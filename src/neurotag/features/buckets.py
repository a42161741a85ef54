"""Group sentences of like length, so that batches hold little padding."""

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int64]  # the numbers of some sentences
_JITTER = 0.15  # how far a sentence may stray from its own length, so that epochs mix differently


def by_length(lengths: NDArray[np.integer], tokens: int, most: int | None = None) -> list[Rows]:
    """Give groups of at most `tokens` positions, padding included, and `most` sentences.

    A sentence longer than that is a group of its own. Empty sentences are in none.
    """
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    groups, start = [], 0
    while start < len(order):
        size = max(1, min(tokens // int(lengths[order[start]]), most or tokens))
        groups.append(order[start : start + size])
        start += size
    return groups


def shuffled(lengths: NDArray[np.integer], tokens: int, seed: list[int]) -> list[Rows]:
    """Give one epoch's batches, in random order. The seed changes none of their sizes."""
    random = np.random.default_rng(seed)
    sizes = [len(group) for group in by_length(lengths, tokens)]
    order = np.argsort(-lengths * random.uniform(1 - _JITTER, 1 + _JITTER, len(lengths)))
    groups = np.split(order, np.cumsum(sizes))[:-1]
    return [groups[i] for i in random.permutation(len(groups))]
