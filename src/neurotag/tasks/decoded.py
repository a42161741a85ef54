"""What a task of any kind has found in a batch, whichever engine ran it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurotag.data.tags.schemes import TagSpan


class Alternative(NamedTuple):
    """One of a sentence's n best tag sequences, and its probability."""

    tags: list[str]
    probability: float


class Decoded:
    """One task's result for a batch, shared by its predictions. Lists have an item a sentence."""

    tags: list[list[str]]  # padded
    confidences: list[list[float]]  # padded
    log_probabilities: list[float]  # of the chosen tags
    log_partitions: list[float]
    state_probabilities: NDArray[np.float32]  # [batch, time, states]
    may_nest = False

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        """Give a sentence's spans, each before those inside it. `tags` are its own."""
        return []

    def span_probability(self, row: int, span: TagSpan) -> float:
        """Give the probability of one of those spans."""
        raise NotImplementedError

    def nbest(self, n: int) -> list[list[Alternative]]:
        """Give each sentence's likeliest tag sequences, padded."""
        raise NotImplementedError
