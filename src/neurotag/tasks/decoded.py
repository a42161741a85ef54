"""What a task of any kind has found in a batch, whichever engine ran it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurotag.tags.schemes import TagSpan


class Alternative(NamedTuple):
    """One of a sentence's n best tag sequences, and its probability."""

    tags: list[str]
    probability: float


class SentenceScores(NamedTuple):
    """One sentence's first-order chain, from which its n best tag sequences can be found later."""

    emissions: NDArray[np.floating]  # [time, states], with the scores of the start and the end
    # [from, to] or [1, time - 1, from, to], or None if the positions are independent.
    transitions: NDArray[np.floating] | None
    spelling: NDArray[np.object_]  # each state's tag

    @classmethod
    def of_table(
        cls, emissions: NDArray[np.floating], table: NDArray[np.floating], spelling: NDArray[Any]
    ) -> "SentenceScores":
        """Make them with transitions whose last row is the start, and last column the end."""
        emissions = emissions.astype(np.float64)
        emissions[0] += table[-1, :-1]
        emissions[-1] += table[:-1, -1]
        return cls(emissions, table[:-1, :-1], spelling)


class Decoded:
    """One task's result for a batch, shared by its predictions. Lists have an item a sentence."""

    tags: list[list[str]]  # padded
    confidences: list[list[float]]  # padded
    log_probabilities: list[float]  # of the chosen tags
    log_partitions: list[float]
    state_probabilities: NDArray[np.float32]  # [batch, time, states]
    may_nest = False
    given_spans: list[Any] | None = None  # the `Span`s of a batch of one, if tags do not tell all

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        """Give a sentence's spans, each before those inside it. `tags` are its own."""
        return []

    def span_probability(self, row: int, span: TagSpan) -> float:
        """Give the probability of one of those spans."""
        raise NotImplementedError

    def nbest(self, n: int) -> list[list[Alternative]]:
        """Give each sentence's likeliest tag sequences, padded."""
        raise NotImplementedError

    def sentence_scores(self, row: int, length: int) -> SentenceScores | None:
        """Give the scores of a sentence of `length` tokens, if they form a first-order chain."""
        return None

    def chain_scores(self, row: int, length: int) -> SentenceScores | None:
        """Give such scores for the tags' spans, even where there is no n-best list."""
        return self.sentence_scores(row, length)

    def nbest_state(self, row: int, length: int) -> tuple["Decoded", int] | None:
        """Give the least that lists a sentence's n best without such scores, and its row there."""
        return None
