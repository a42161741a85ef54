"""What the kernel found for a task. Probabilities are worked out when they are first read."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from neurotag.chain import tempered
from neurotag.inference.kernel import forward_backward as chains
from neurotag.inference.kernel.jit import Doubles2, Doubles3, Floats2, Ints
from neurotag.model.heads.chain import EncoderOutput, Head
from neurotag.model.heads.paths import DecodedChain, Decoding
from neurotag.tags.schemes import TagSpan, find_spans
from neurotag.tags.tagset import TagSet
from neurotag.tasks.decoded import Alternative, Decoded, SentenceScores


def by_sentence(values: NDArray[Any], bounds: list[int]) -> list[list[Any]]:
    """Cut values [tokens] into a list for each sentence. `bounds` is `starts`, as a list."""
    flat = values.tolist()
    return [flat[start:end] for start, end in pairwise(bounds)]


class Labelling(NamedTuple):
    """What is the same for every batch of a task, or of a layer of one."""

    head: Head
    tagset: TagSet
    temperature: float


class _DecodedStates(Decoded):
    """The head is given `emissions`, [tokens, width], and `path` has the chosen states."""

    def __init__(self, task: Labelling, emissions: Floats2, path: Ints, bounds: list[int]) -> None:
        self._task, self._emissions = task, emissions
        self._path, self._bounds = path, bounds
        self.tags = by_sentence(task.tagset.spelling.take(path), bounds)

    def _padded(self, values: NDArray[Any]) -> NDArray[Any]:
        lengths = np.diff(self._bounds)
        mask = np.arange(lengths.max()) < lengths[:, None]
        padded = np.zeros((*mask.shape, *values.shape[1:]), values.dtype)
        padded[mask] = values
        return padded

    @cached_property
    @torch.inference_mode()
    def _in_torch(self) -> DecodedChain:
        """The same chain as the head makes it, for what is seldom asked."""
        head, tagset, temperature = self._task
        arrays = self._emissions, self._path, np.ones(len(self._path), bool)
        emissions, path, mask = (torch.from_numpy(self._padded(array)) for array in arrays)
        chain = head(EncoderOutput(emissions, emissions[..., :0], mask))
        return DecodedChain(head, tagset, Decoding(tempered(chain, temperature), path))

    @property
    def log_partitions(self) -> list[float]:  # type: ignore[override]
        return self._in_torch.log_partitions

    @property
    def state_probabilities(self) -> NDArray[np.float32]:  # type: ignore[override]
        return self._in_torch.state_probabilities

    def nbest(self, n: int) -> list[list[Alternative]]:
        return self._in_torch.nbest(n)

    def sentence_scores(self, row: int, length: int) -> SentenceScores | None:
        return self._in_torch.sentence_scores(row, length)


class DecodedTokens(_DecodedStates):
    """Tags that were each chosen alone. `score` turns emissions into the states' scores.

    Those are worked out again for the confidences, since hundreds a token are too many to keep.
    """

    def __init__(
        self,
        task: Labelling,
        emissions: Floats2,
        score: Callable[[Floats2], Floats2],
        path: Ints,
        bounds: list[int],
    ) -> None:
        super().__init__(task, emissions, path, bounds)
        self._score = score

    @cached_property
    def _log_confidences(self) -> NDArray[np.float32]:
        scores = self._score(self._emissions)
        lowered = (scores - scores.max(1, keepdims=True)) / self._task.temperature
        return -np.log(np.exp(lowered).sum(1))

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        return by_sentence(np.exp(self._log_confidences), self._bounds)

    @cached_property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        return list(map(sum, by_sentence(self._log_confidences, self._bounds)))


class DecodedPaths(_DecodedStates):
    """The best paths through `scores`, [tokens, states]. `moves` is from `both_ways`."""

    def __init__(
        self,
        task: Labelling,
        emissions: Floats2,
        scores: Floats2,
        path: Ints,
        bounds: list[int],
        moves: tuple[Doubles3, Doubles3],
    ) -> None:
        super().__init__(task, emissions, path, bounds)
        self._scores = scores
        self._moves, self._factors = moves
        self._sums: tuple[Doubles2, Doubles2, Doubles2] | None = None

    def _posterior(self) -> tuple[Doubles2, Doubles2, Doubles2]:
        """Give the tempered scores, and the two results of `forward_backward`."""
        if self._sums is None:  # cached_property would hold one lock for all threads
            scores = np.divide(self._scores, self._task.temperature, dtype=np.float64)
            starts = np.array(self._bounds, np.int64)
            sums = chains.forward_backward(scores, self._moves, self._factors, starts)
            self._sums = scores, *sums
        return self._sums

    def _log_probabilities(self, path: Ints, stretches: Iterable[tuple[int, int]]) -> list[float]:
        scores, marginals, following = self._posterior()
        arrays = scores, self._moves, marginals, following, path
        return [chains.stretch_log_probability(*arrays, start, end) for start, end in stretches]

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        marginals = self._posterior()[1]
        found = chains.tag_probabilities(marginals, self._path, self._task.tagset.tag_ids)
        return by_sentence(found, self._bounds)

    @cached_property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        return self._log_probabilities(self._path, pairwise(self._bounds))

    @cached_property
    def state_probabilities(self) -> NDArray[np.float32]:  # type: ignore[override]
        return self._padded(self._posterior()[1].astype(np.float32))

    @cached_property
    def _span_paths(self) -> list[Ints]:
        """The paths that hold the chosen spans."""
        twins = self._task.tagset.twins
        return [self._path] if twins is None else [self._path, twins[self._path]]

    def chain_scores(self, row: int, length: int) -> SentenceScores:
        scores = self._posterior()[0][self._bounds[row] : self._bounds[row + 1]]
        return SentenceScores.of_table(scores, self._moves[0], self._task.tagset.spelling)

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        return [] if self._task.tagset.scheme is None else find_spans(tags)

    def span_probability(self, row: int, span: TagSpan) -> float:
        stretch = [(self._bounds[row] + span.start, self._bounds[row] + span.end)]
        found = (self._log_probabilities(path, stretch)[0] for path in self._span_paths)
        return min(sum(map(math.exp, found)), 1.0)
