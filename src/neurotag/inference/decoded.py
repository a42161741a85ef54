"""Turn each kind of task head's result into predictions."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.data.sentence import Sentence, normalise
from neurotag.data.tags.layers import outer_first
from neurotag.data.tags.schemes import TagSpan, find_spans
from neurotag.data.tags.tagset import TagSet
from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Alternative, Decoded, Prediction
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


class DecodedLayers(DecodedChain):
    """The outermost layer gives the tags, and every layer gives spans."""

    may_nest = True

    def __init__(self, task: NestedTask, decoding: LayeredDecoding) -> None:
        super().__init__(task.head, task.tagset, decoding.outermost)
        self._may_cross = task.crossing
        # For each sentence, its inner layers and its row in each.
        self._layers: dict[int, list[tuple[DecodedChain, int]]] = {}
        for rows, inner in decoding.inner:
            layer = DecodedChain(task.inner_head, task.tagset, inner)
            for place, row in enumerate(rows.tolist()):
                self._layers.setdefault(row, []).append((layer, place))
        self._origins: dict[tuple[int, TagSpan], tuple[DecodedChain, int, TagSpan]] = {}

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        around = find_spans(tags)
        found = set(around)
        for layer, place in self._layers.get(row, []):
            owner = {i: span for span in around for i in range(span.start, span.end)}
            around = []
            for span in find_spans(layer.tags[place][: len(tags)]):
                touched = (owner[i] for i in range(span.start, span.end) if i in owner)
                outer = next(touched, None)
                if outer is None or span in found:
                    continue
                if self._may_cross or _is_within(span, outer):
                    self._origins[row, span] = layer, place, outer
                    around.append(span)
            found.update(around)
        return outer_first(found)

    def span_probability(self, row: int, span: TagSpan) -> float:
        """An inner span's is that of the span around it, times its own given the layer around."""
        if (row, span) not in self._origins:
            return super().span_probability(row, span)
        layer, place, outer = self._origins[row, span]
        return layer.span_probability(place, span) * self.span_probability(row, outer)

    def nbest(self, n: int) -> list[list[Alternative]]:
        raise NeurotagError(NO_NESTED_NBEST)


def _is_within(span: TagSpan, outer: TagSpan) -> bool:
    return outer.start <= span.start and span.end <= outer.end


class DecodedLemmas(Decoded):
    """Each word's chosen edit script, applied to it."""

    def __init__(self, task: LemmaTask, decoding: LemmaDecoding, sentences: list[Sentence]) -> None:
        scripts, lemmas = task.input_featurizer.scripts, dict[tuple[str, int], str]()
        self.tags = []
        for sentence, numbers in zip(sentences, decoding.scripts.tolist(), strict=True):
            pairs = list(zip(sentence.tokens, numbers, strict=False))
            for word, number in set(pairs) - lemmas.keys():
                lemmas[word, number] = scripts[number].apply(normalise(word)) or word
            self.tags.append([lemmas[pair] for pair in pairs])
        self._log_p = decoding.log_probabilities

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        return self._log_p.exp().tolist()

    @cached_property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        rows = zip(self._log_p.tolist(), self.tags, strict=True)
        return [sum(log_p[: len(tags)]) for log_p, tags in rows]

    def nbest(self, n: int) -> list[list[Alternative]]:
        raise NeurotagError(NO_LEMMA_NBEST)


NO_NESTED_NBEST = (
    "A model of nested spans has no n-best list, since each layer is decoded given the best one "
    "around it. Use the spans' probabilities."
)
NO_LEMMA_NBEST = (
    "Lemmas have no n-best list, since each word's is chosen on its own. Use their confidences."
)
_DECODED: dict[type[TaskHead], Callable[[Any, Any, list[Sentence]], Decoded]] = {
    ChainTask: lambda task, decoding, _: DecodedChain(task.head, task.tagset, decoding),
    NestedTask: lambda task, decoding, _: DecodedLayers(task, decoding),
    LemmaTask: DecodedLemmas,
}


def task_predictions(task: TaskHead, decoding: Any, sentences: list[Sentence]) -> list[Prediction]:
    """Give a prediction for each sentence of a batch, from what one task's `decode` gave."""
    decoded = _DECODED[type(task)](task, decoding, sentences)
    rows = enumerate(zip(sentences, decoded.tags, strict=True))
    return [Prediction(s, tags[: len(s.tokens)], decoded, row) for row, (s, tags) in rows]


def joint_predictions(
    tasks: Mapping[str, TaskHead], decodings: Mapping[str, Any], sentences: list[Sentence]
) -> list[Prediction]:
    """Give the main task's predictions. If there are several tasks, each holds those of all."""
    if len(tasks) == 1:
        [(name, task)] = tasks.items()
        return task_predictions(task, decodings[name], sentences)
    by_task = [
        task_predictions(task, decodings[name], [sentence.for_task(name) for sentence in sentences])
        for name, task in tasks.items()
    ]
    return [
        Prediction.of_tasks(sentence, dict(zip(tasks, each, strict=True)))
        for sentence, *each in zip(sentences, *by_task, strict=True)
    ]
