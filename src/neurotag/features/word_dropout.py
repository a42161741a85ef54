"""Hide rare values in training, so that a model meets unknown words as it will when tagging."""

from collections import Counter

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurotag.features.vocabulary import UNKNOWN, unpack
from neurotag.features.words import WordTypes


def value_counts(values: str, found: Counter[str], previous: Tensor | None) -> Tensor:
    """How often each of a vocabulary's values was seen, by id."""
    counts = torch.tensor([1, *(found[value] for value in unpack(values))], dtype=torch.int32)
    if previous is not None:
        counts[: len(previous)] += previous
    return counts


def hide_rates(counts: Tensor, hide: float) -> NDArray[np.float32]:
    return (hide / (hide + counts)).numpy()


def hidden(
    ids: NDArray[np.int64], rates: NDArray[np.float32], words: WordTypes
) -> NDArray[np.int64]:
    """ids: [words]. A word has one draw for all its attributes, so it loses its rarest first."""
    draws = words.kept("draws", lambda: torch.rand(len(words)).numpy())
    return np.where(draws < rates[ids], UNKNOWN, ids)
