"""The task of finding spans that nest or cross, a layer at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neurotag.errors import NeurotagError
from neurotag.tags.layers import outer_first
from neurotag.tags.schemes import TagSpan, find_spans
from neurotag.tasks.decoded import Alternative, Decoded, SentenceScores
from neurotag.tasks.spec import GraphOutputs, TaskSpec
from neurotag.text.sentence import Sentence


@dataclass(frozen=True)
class NestedSpec(TaskSpec):
    """A task of nested spans. Its arguments are `depth` and `crossing`, as training found them."""

    kind = "nested"

    @property
    def depth(self) -> int:
        return self.arguments["depth"]

    @property
    def may_cross(self) -> bool:
        return self.arguments["crossing"]

    def read_outputs(self, outputs: GraphOutputs, sentences: list[Sentence]) -> Decoded:
        outermost, *inner = outputs.layers()
        rows = range(len(sentences))  # the graph decodes every layer of every sentence
        return DecodedLayers(outermost, [(rows, layer) for layer in inner], self.may_cross)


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
    def state_probabilities(self) -> NDArray[np.float32]:  # type: ignore[override]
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

    def chain_scores(self, row: int, length: int) -> SentenceScores | None:
        return self._outermost.chain_scores(row, length)

    def nbest(self, n: int) -> list[list[Alternative]]:
        raise NeurotagError(
            "A model of nested spans has no n-best list, since each layer is decoded given the "
            "best one around it. Use the spans' probabilities."
        )


def _is_within(span: TagSpan, outer: TagSpan) -> bool:
    return outer.start <= span.start and span.end <= outer.end
