"""Turn each kind of task head's result into predictions."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.data.sentence import Sentence
from neurotag.data.tags.schemes import TagSpan, find_spans
from neurotag.data.tags.tagset import TagSet
from neurotag.inference.prediction import Alternative, Decoded, Prediction
from neurotag.inference.results import DecodedLayers, DecodedLemmas, joined, predictions_of
from neurotag.model.heads.chain import Head
from neurotag.model.heads.lemmas import LemmaDecoding, LemmaTask
from neurotag.model.heads.nested import LayeredDecoding, NestedTask
from neurotag.model.heads.task import ChainTask, Decoding, TaskHead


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
    def state_probabilities(self) -> Any:
        return self.head.state_probabilities(self.chain, self.path).cpu().numpy()

    @cached_property
    @torch.inference_mode()
    def log_partitions(self) -> list[float]:  # type: ignore[override]
        return self.chain.log_partition().tolist()

    @cached_property
    @torch.inference_mode()
    def _windows(self) -> list[Any]:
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


def _layers(task: NestedTask, decoding: LayeredDecoding, _: list[Sentence]) -> Decoded:
    inner = [
        (rows.tolist(), DecodedChain(task.inner_head, task.tagset, layer))
        for rows, layer in decoding.inner
    ]
    outermost = DecodedChain(task.head, task.tagset, decoding.outermost)
    return DecodedLayers(outermost, inner, task.crossing)


def _lemmas(task: LemmaTask, decoding: LemmaDecoding, sentences: list[Sentence]) -> Decoded:
    chosen, log_p = (values.detach().cpu().numpy() for values in decoding)
    return DecodedLemmas(task.input_featurizer.scripts, chosen, log_p, sentences)


_DECODED: dict[type[TaskHead], Callable[[Any, Any, list[Sentence]], Decoded]] = {
    ChainTask: lambda task, decoding, _: DecodedChain(task.head, task.tagset, decoding),
    NestedTask: _layers,
    LemmaTask: _lemmas,
}


def task_predictions(task: TaskHead, decoding: Any, sentences: list[Sentence]) -> list[Prediction]:
    """Give a prediction for each sentence of a batch, from what one task's `decode` gave."""
    return predictions_of(_DECODED[type(task)](task, decoding, sentences), sentences)


def joint_predictions(
    tasks: Mapping[str, TaskHead], decodings: Mapping[str, Any], sentences: list[Sentence]
) -> list[Prediction]:
    """Give the main task's predictions. If there are several tasks, each holds those of all."""
    decoded = {
        name: _DECODED[type(task)](task, decodings[name], sentences) for name, task in tasks.items()
    }
    return joined(decoded, sentences)
