"""The probabilities of all of a sentence's spans, on its best path or off it. It needs no torch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurotag.inference.prediction import Prediction
from neurotag.tags.schemes import TagSpan
from neurotag.tags.tagset import TagSet
from neurotag.tasks.decoded import SentenceScores

_TINY = 1e-100  # so that no path is quite impossible, and no sum underflows to 0
_LONGEST = 64  # tokens of a span that is off the best path

Doubles = NDArray[np.float64]


class LikelySpan(NamedTuple):
    """A span, and the probability that exactly it is there."""

    span: TagSpan
    probability: float


class ForwardBackward:
    """The forward and backward sums of one sentence's chain, each [time, states].

    They are scaled so that their product is the marginals.
    """

    def __init__(self, scores: SentenceScores) -> None:
        emissions = scores.emissions.astype(np.float64)
        length, states = emissions.shape
        table = np.zeros((states, states)) if scores.transitions is None else scores.transitions
        table = np.exp(table.astype(np.float64) - table.max(initial=0))
        self.moves = np.broadcast_to(table, (1, length - 1, states, states))[0]
        self.factors = np.exp(emissions - emissions.max(1, keepdims=True)) + _TINY
        self.forward, self.backward = np.empty_like(emissions), np.ones_like(emissions)
        for t, factors in enumerate(self.factors):
            sums = factors * (self.forward[t - 1] @ self.moves[t - 1] if t else 1)
            total = sums.sum()
            self.forward[t] = sums / total
            factors /= total
        for t in range(length - 1, 0, -1):
            self.backward[t - 1] = self.moves[t - 1] @ (self.factors[t] * self.backward[t])

    @property
    def marginals(self) -> Doubles:
        """The probability of each state at each token."""
        return self.forward * self.backward


class SpanProbabilities:
    """Works out the probabilities of spans for the predictions of one task."""

    def __init__(self, tagset: TagSet) -> None:
        self._tagset = tagset
        self._types = [kind for kind in tagset.classes if kind is not None]
        self._is_inside = np.array([state.type is not None for state in tagset.states])
        self._opens = self._is_inside & [state.first for state in tagset.states]
        self._goes_on = np.array([not state.last for state in tagset.states])
        closes = [[s.last and s.type == kind for kind in self._types] for s in tagset.states]
        self._closes = np.array(closes, np.float64)  # [states, types]

    def chain_of(self, prediction: Prediction) -> tuple[ForwardBackward, Doubles]:
        """Give a sentence's chain, and the probability that each token lies in some span.

        A head that is no first-order chain gets a chain made of its marginals, so the probabilities
        of its spans are estimates.
        """
        if (scores := prediction.chain_scores) is not None:
            chain = ForwardBackward(scores)
            return chain, chain.marginals @ self._is_inside
        marginals = prediction.state_probabilities.astype(np.float64)
        legal = np.where(self._tagset.legal, 0, -np.inf)
        scores = SentenceScores.of_table(np.log(marginals + _TINY), legal, self._tagset.spelling)
        return ForwardBackward(scores), marginals @ self._is_inside

    def within(self, chain: ForwardBackward, start: int, end: int) -> list[list[LikelySpan]]:
        """For each token of a stretch, give the spans there that end with it, the longest first.

        Each has the likeliest type for its edges.
        """
        found = []
        open_spans = np.zeros((0, len(self._tagset)))  # the forward sums from each start
        for t in range(start, end):
            if t > start:
                going_on = open_spans[1 - _LONGEST :] * self._goes_on
                open_spans = going_on @ chain.moves[t - 1] * chain.factors[t]
            open_spans = np.vstack([open_spans, chain.forward[t] * self._opens])
            by_type = (open_spans * chain.backward[t]) @ self._closes  # [starts, types]
            best = zip(by_type.argmax(1).tolist(), by_type.max(1).tolist(), strict=True)
            found.append(
                [
                    LikelySpan(TagSpan(self._types[kind], first, t + 1), min(p, 1.0))
                    for first, (kind, p) in enumerate(best, t + 1 - len(open_spans))
                ]
            )
        return found

    def divided(self, chain: ForwardBackward, start: int, end: int) -> list[LikelySpan]:
        """Cover a stretch with the spans whose probabilities have the highest product."""
        best: dict[int, tuple[float, LikelySpan | None]] = {start: (0.0, None)}
        for ending in self.within(chain, start, end):
            totals = (best[s.span.start][0] + np.log(s.probability + _TINY) for s in ending)
            best[ending[0].span.end] = max(zip(totals, ending, strict=True))
        chosen = []
        while (last := best[end][1]) is not None:
            chosen.append(last)
            end = last.span.start
        return chosen[::-1]
