"""The paths that a decoder chose, and the probabilities that their chain gives them."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurotag.chain import Chain, IndependentChain, LinearChain
from neurotag.model.heads.chain import Head
from neurotag.tags.schemes import TagSpan, find_spans
from neurotag.tags.tagset import TagSet
from neurotag.tasks.decoded import Alternative, Decoded, SentenceScores


class Decoding(NamedTuple):
    """The best path of each sentence, and the chain that it was found in."""

    chain: Chain  # the distribution, from which probabilities can be read
    path: Tensor  # [batch, time] states, -1 where masked


class DecodedChain(Decoded):
    """A batch's chain and chosen paths."""

    def __init__(self, head: Head, tagset: TagSet, decoding: Decoding) -> None:
        self.head, self.tagset = head, tagset
        self.chain, self.path = decoding
        self.tags = self._spell(self.path)
        self._lists: dict[int, list[list[Alternative]]] = {}

    def _spell(self, states: Tensor) -> Any:
        return self.tagset.spelling[states.cpu().numpy()].tolist()

    @cached_property
    @torch.inference_mode()
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        tag_ids = torch.from_numpy(self.tagset.tag_ids).to(self.path.device)
        same_tag = tag_ids == tag_ids[self.path][..., None]
        probabilities = self.head.state_probabilities(self.chain, self.path)
        return (probabilities * same_tag).sum(2).clamp(0, 1).tolist()

    @cached_property
    @torch.inference_mode()
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        return self.chain.log_prob(self.path).clamp_max(0).tolist()

    @cached_property
    @torch.inference_mode()
    def state_probabilities(self) -> NDArray[np.float32]:  # type: ignore[override]
        return self.head.state_probabilities(self.chain, self.path).cpu().numpy()

    @cached_property
    @torch.inference_mode()
    def log_partitions(self) -> list[float]:  # type: ignore[override]
        return self.chain.log_partition().tolist()

    @cached_property
    @torch.inference_mode()
    def _windows(self) -> list[NDArray[np.float64]]:
        """For each path that holds the chosen spans, its marginals [batch, time, window size]."""
        paths = [self.path]
        if self.tagset.twins is not None and self.head.exact:
            paths.append(torch.from_numpy(self.tagset.twins).to(self.path.device)[self.path])
        return [self.chain.window_marginals(path).cpu().double().numpy() for path in paths]

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        return [] if self.tagset.scheme is None else find_spans(tags)

    def span_probability(self, row: int, span: TagSpan) -> float:
        total = 0.0
        for windows in self._windows:
            inside, order = windows[row, span.start : span.end], windows.shape[2] - 1
            opening = min(len(inside) - 1, order)
            # After the first window, each tag's probability given the `order` tags before it.
            given = np.maximum(inside[order:-1, order - 1], 1e-300) if order else 1
            total += inside[opening, opening] * np.prod(inside[order + 1 :, order] / given)
        return min(float(total), 1.0)

    @torch.inference_mode()
    def nbest(self, n: int) -> list[list[Alternative]]:
        if n not in self._lists:
            paths, scores = self.chain.nbest(n)
            shares = (scores - self.chain.log_partition()[:, None]).clamp_max(0).tolist()
            self._lists[n] = [
                [Alternative(t, math.exp(s)) for t, s in zip(*row, strict=True) if s > -math.inf]
                for row in zip(self._spell(paths), shares, strict=True)
            ]
        return self._lists[n]

    def sentence_scores(self, row: int, length: int) -> SentenceScores | None:
        if self._arrays is None:
            return None
        emissions, transitions = self._arrays
        if transitions is not None and transitions.ndim == 4:
            transitions = transitions[row : row + 1, : length - 1]
        return SentenceScores(emissions[row, :length], transitions, self.tagset.spelling)

    @torch.inference_mode()
    def nbest_state(self, row: int, length: int) -> tuple[Decoded, int]:
        if not hasattr(self.chain, "of_row"):  # a user's own chain cannot be taken apart
            return self, row
        decoding = Decoding(self.chain.of_row(row, length), self.path[row, None, :length].clone())
        return DecodedChain(self.head, self.tagset, decoding), 0

    @cached_property
    def _arrays(self) -> tuple[NDArray[np.floating], NDArray[np.floating] | None] | None:
        """The emissions and transitions, kept so that a pickle of a batch holds those just once."""
        if isinstance(self.chain, IndependentChain):
            return self.chain.emissions.float().numpy(force=True), None
        if isinstance(self.chain, LinearChain):
            emissions, transitions, _ = self.chain._scores
            return emissions.numpy(force=True), transitions.numpy(force=True)
        return None
