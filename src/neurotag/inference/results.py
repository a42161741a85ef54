"""The results of nested spans and of lemmas, and those of several tasks, from any engine."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurotag.data.sentence import Sentence, normalise
from neurotag.data.tags.edit_scripts import EditScript
from neurotag.data.tags.layers import outer_first
from neurotag.data.tags.schemes import TagSpan, find_spans
from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Alternative, Decoded, Prediction


class DecodedLayers(Decoded):
    """The outermost layer gives the tags, and every layer gives spans.

    Args:
        outermost: The first layer.
        inner: From the outside in, the sentences that each further layer has, and that layer.
        may_cross: Whether a span may stick out of the one around it.
    """

    may_nest = True

    def __init__(
        self, outermost: Decoded, inner: Sequence[tuple[Sequence[int], Decoded]], may_cross: bool
    ) -> None:
        self._outermost, self._may_cross = outermost, may_cross
        self.tags = outermost.tags
        # For each sentence, its inner layers and its row in each.
        self._layers: dict[int, list[tuple[Decoded, int]]] = {}
        for rows, layer in inner:
            for place, row in enumerate(rows):
                self._layers.setdefault(row, []).append((layer, place))
        self._origins: dict[tuple[int, TagSpan], tuple[Decoded, int, TagSpan]] = {}

    @property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        return self._outermost.confidences

    @property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        return self._outermost.log_probabilities

    @property
    def state_probabilities(self) -> Any:
        return self._outermost.state_probabilities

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
            return self._outermost.span_probability(row, span)
        layer, place, outer = self._origins[row, span]
        return layer.span_probability(place, span) * self.span_probability(row, outer)

    def nbest(self, n: int) -> list[list[Alternative]]:
        raise NeurotagError(
            "A model of nested spans has no n-best list, since each layer is decoded given the "
            "best one around it. Use the spans' probabilities."
        )


def _is_within(span: TagSpan, outer: TagSpan) -> bool:
    return outer.start <= span.start and span.end <= outer.end


class DecodedLemmas(Decoded):
    """Each word's chosen edit script, applied to it. `chosen` and `log_p` are [batch, time]."""

    def __init__(
        self,
        scripts: Sequence[EditScript],
        chosen: NDArray[np.integer],
        log_p: NDArray[np.floating],
        sentences: list[Sentence],
    ) -> None:
        lemmas: dict[tuple[str, int], str] = {}
        self.tags = []
        for sentence, numbers in zip(sentences, chosen.tolist(), strict=True):
            pairs = list(zip(sentence.tokens, numbers, strict=False))
            for word, number in set(pairs) - lemmas.keys():
                lemmas[word, number] = scripts[number].apply(normalise(word)) or word
            self.tags.append([lemmas[pair] for pair in pairs])
        self._log_p = log_p

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        return np.exp(self._log_p).tolist()

    @cached_property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        rows = zip(self._log_p.tolist(), self.tags, strict=True)
        return [sum(log_p[: len(tags)]) for log_p, tags in rows]

    def nbest(self, n: int) -> list[list[Alternative]]:
        raise NeurotagError(
            "Lemmas have no n-best list, since each word's is chosen on its own. Use their "
            "confidences."
        )


def predictions_of(decoded: Decoded, sentences: list[Sentence]) -> list[Prediction]:
    """Give a prediction for each sentence of a batch, from one task's result."""
    rows = enumerate(zip(sentences, decoded.tags, strict=True))
    return [Prediction(s, tags[: len(s.tokens)], decoded, row) for row, (s, tags) in rows]


def joined(tasks: Mapping[str, Decoded], sentences: list[Sentence]) -> list[Prediction]:
    """Give the main task's predictions. If there are several tasks, each holds those of all."""
    if len(tasks) == 1:
        return predictions_of(next(iter(tasks.values())), sentences)
    by_task = [
        predictions_of(decoded, [sentence.for_task(name) for sentence in sentences])
        for name, decoded in tasks.items()
    ]
    return [
        Prediction.of_tasks(sentence, dict(zip(tasks, each, strict=True)))
        for sentence, *each in zip(sentences, *by_task, strict=True)
    ]
