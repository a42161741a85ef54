"""Gold tags as the arrays that a chain's loss takes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from neurotag.features.text_batch import TextBatch
from neurotag.tags.layers import in_layers
from neurotag.tags.schemes import Scheme, TagSpan, find_spans
from neurotag.tags.tagset import TagSet

Array = TypeVar("Array")  # NumPy's as a featurizer makes it, and a tensor once it is on a device


class Targets(NamedTuple, Generic[Array]):
    """A batch's gold labels, as a loss is given them. One of `states` and `allowed` is None.

    Attributes:
        states: The gold path, [batch, time], if every tag is known.
        allowed: With partial labels, scores [batch, time, states] that are 0 at the states that
            may be right, and -inf elsewhere.
        rows: The sentences that these are for, if others have no labels at all. Those others are
            left out before a loss is called, so a loss always finds None here.

    Examples:
        >>> import torch
        >>> states = neurotag.TagSet(["NOUN", "VERB"]).encode(["VERB", "NOUN"])
        >>> neurotag.Targets(torch.tensor([states]), allowed=None).states
        tensor([[1, 0]])
    """

    states: Array | None
    allowed: Array | None
    rows: Array | None = None


@dataclass(frozen=True)
class ChainTargets:
    """Encodes a batch's tags as the states of a tag set."""

    tagset: TagSet

    def __call__(self, text: TextBatch) -> Targets[np.ndarray]:
        labels = [sentence.tags or [] for sentence in text.sentences]
        rows = [row for row, tags in enumerate(labels) if tags.count(None) < len(tags)]
        if len(rows) == len(labels):
            return self._encode(labels, text)
        rows = rows or [0]  # which has no loss, but gives every weight a gradient, as DDP wants
        some = self._encode([labels[row] for row in rows], text.select(rows))
        return some._replace(rows=np.array(rows))

    def _encode(self, labels: list[list[Any]], text: TextBatch) -> Targets[np.ndarray]:
        if all(type(label) is str for tags in labels for label in tags):
            states = [state for tags in labels for state in self.tagset.encode(tags)]
            return Targets(text.pad(np.array(states, np.int64)), None)
        allowed = [self.tagset.allowed(self.tagset.repaired(tags)) for tags in labels]
        return Targets(None, as_bias(text.pad(np.concatenate(allowed), fill=True)))


class LayerTargets(NamedTuple, Generic[Array]):
    """The outermost spans, and a row for each inner layer of each sentence."""

    outermost: Targets[Array]
    rows: Array  # [layers]: the sentence of each
    around: Array  # [layers, time]: the states of the layer around it
    states: Array  # [layers, time]


# What the loss of one task takes: of tags, of nested spans, or of lemmas.
TaskTargets: TypeAlias = Targets[Array] | LayerTargets[Array] | Array


@dataclass(frozen=True)
class NestedTargets:
    """Encodes a batch's spans as at most `depth` layers of states."""

    tagset: TagSet
    depth: int

    def __call__(self, text: TextBatch) -> LayerTargets[np.ndarray]:
        rows, around, states = [], list[int](), list[int]()
        for row, sentence in enumerate(text.sentences):
            if not all(type(tag) is str for tag in sentence.tags or [None]):
                continue  # where the outer spans are partly unknown, so are the inner ones
            layers = in_layers([*find_spans(sentence.tags or []), *sentence.inner_spans])
            # Within the innermost spans, the model must learn to find nothing.
            layers = [*layers, []][: self.depth] if layers[0] else []
            paths = [self._path(layer, len(sentence.tokens)) for layer in layers]
            for outer, inner in pairwise(paths):
                rows.append(row)
                around += outer
                states += inner
        if not rows:  # one row keeps every weight in use, and nothing lies inside nothing
            rows = [0]
            around = states = self._path([], len(text.sentences[0].tokens))
        some = text.select(rows)
        padded = (some.pad(np.array(path, np.int64)) for path in (around, states))
        return LayerTargets(ChainTargets(self.tagset)(text), np.array(rows), *padded)

    def _path(self, spans: list[TagSpan], length: int) -> list[int]:
        return self.tagset.encode(Scheme("bio").write(spans, length))


def as_bias(allowed: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Turn an array of booleans into scores: 0 where it is true, and -inf where it is false."""
    return np.where(allowed, np.float32(0), np.float32(-np.inf))
