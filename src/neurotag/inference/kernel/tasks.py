"""The task heads for tags and for nested spans, on what the kernel's backbone gives."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from neurotag.features.words import WordTypes
from neurotag.inference.kernel.cache import Arrays, Field
from neurotag.inference.kernel.decoded import Labelling
from neurotag.inference.kernel.heads import search_for
from neurotag.inference.kernel.jit import Floats2, Floats4, Ints, Ints2, as_array
from neurotag.inference.kernel.products import add_linear, add_product, in_blocks
from neurotag.inference.kernel.sparse import Features, sum_features, sum_word_features
from neurotag.model import SparseFeatures
from neurotag.model.heads.nested import NestedTask
from neurotag.model.heads.tags import ChainTask
from neurotag.tags.schemes import OUTSIDE
from neurotag.tasks.decoded import Decoded
from neurotag.tasks.nested import DecodedLayers

FeatureRows = dict[Features, Ints2]  # rows of weights, [words or tokens, templates]


class Encoded(NamedTuple):
    """A batch as every task is given it."""

    starts: Ints  # [sentences + 1]
    bounds: list[int]  # the same as a list
    cached: Arrays
    words: Ints  # [tokens], rows of those
    vectors: Floats2  # [tokens, the encoder's width]
    feature_rows: FeatureRows  # of the templates that are not summed by word


class CompiledTask:
    """What the network asks of any kind of task."""

    fields: dict[Hashable, Field]  # what it keeps for each word

    def fill(self, words: WordTypes, feature_rows: FeatureRows, cached: Arrays) -> None:
        """Write its fields for new words, which have these rows of the sparse features' weights."""
        raise NotImplementedError

    def fill_edge(self, feature_rows: FeatureRows, cached: Arrays) -> None:
        """Do the same for what lies beyond a sentence, if it reads that."""

    def __call__(self, batch: Encoded) -> Decoded:
        """Choose the labels."""
        raise NotImplementedError


class _Emissions:
    """The ensemble's emissions. They are linear in the branches, so its weights go into theirs."""

    def __init__(self, task: ChainTask, projection: nn.Linear | None, offsets: Tensor) -> None:
        self.shares = _shares(task)
        self._spread: Floats4 | None = None  # from the features' sums to the states, if they differ
        for scorer in task.scorers.values():
            if isinstance(scorer.projection, nn.Linear):
                self._spread = in_blocks(scorer.projection.weight.T)
        self._weights = in_blocks(torch.empty(0, len(offsets)))
        if projection is not None:
            self._weights = in_blocks(self.shares[-1] * projection.weight.T)
            offsets = offsets + self.shares[-1] * projection.bias
        self._bias = as_array(offsets)

    def __call__(self, sums: Floats2 | None, vectors: Floats2) -> Floats2:
        """Give [tokens, width]. `sums` has its share already, and may be written over."""
        if sums is not None and self._spread is None:
            emissions = sums
        else:
            emissions = np.zeros((len(vectors), len(self._bias)), np.float32)
            if sums is not None and self._spread is not None:
                add_product(emissions, sums, self._spread)
        add_linear(emissions, vectors, self._weights, self._bias)
        return emissions


def _shares(task: ChainTask) -> Tensor:
    """Give the ensemble's weight for each branch: the sparse features', and then the encoder's."""
    branches = len(task.scorers) + (0 if task.projection is None else 1)
    one_hot = list(torch.eye(branches)[..., None])
    return (task.ensemble(one_hot) - task.ensemble([0 * branch for branch in one_hot]))[:, 0]


class CompiledTags(CompiledTask):
    """A ChainTask. `features` finds its sparse features, if it has any."""

    def __init__(self, task: ChainTask, features: Features | None) -> None:
        self._emissions = _Emissions(task, task.projection, task.ensemble.offsets)
        self._search = search_for(Labelling(task.head, task.tagset, task.temperature))
        self._features = features
        self.fields = {}
        for scorer in task.scorers.values():
            assert isinstance(scorer, SparseFeatures) and features is not None
            self._weights = scorer.table.weight.detach().numpy()
            self._share = float(self._emissions.shares[0])
            self.fields[self] = Field((len(features.offsets), self._weights.shape[1]), np.float32)

    def fill(self, words: WordTypes, feature_rows: FeatureRows, cached: Arrays) -> None:
        self.fill_edge(feature_rows, cached)

    def fill_edge(self, feature_rows: FeatureRows, cached: Arrays) -> None:
        if self._features is not None:
            rows = feature_rows[self._features]
            sum_word_features(cached[self], self._weights, rows, self._features.groups)

    def _feature_sums(self, batch: Encoded) -> Floats2 | None:
        if self._features is None:
            return None
        by_word = batch.cached[self], self._features.offsets, batch.words
        rows = batch.feature_rows[self._features]
        return sum_features(*by_word, batch.starts, self._weights, rows, self._share)

    def __call__(self, batch: Encoded) -> Decoded:
        emissions = self._emissions(self._feature_sums(batch), batch.vectors)
        return self._search(emissions, batch.starts, batch.bounds)[0]


class CompiledNested(CompiledTags):
    """A NestedTask: the outermost layer, and then each inner one given the last."""

    def __init__(self, task: NestedTask, features: Features | None) -> None:
        super().__init__(task, features)
        offsets = task.ensemble.offsets + task.inner_offsets
        self._inner_emissions = _Emissions(task, task.inner_projection, offsets)
        self._given_outer = as_array(torch.einsum("b,boi->oi", _shares(task), task.given_outer))
        self._inner_search = search_for(Labelling(task.inner_head, task.tagset, task.temperature))
        [self._outside] = task.tagset.encode([OUTSIDE])
        self._depth, self._crossing = task.depth, task.crossing

    def __call__(self, batch: Encoded) -> Decoded:
        sums = self._feature_sums(batch)
        emissions = self._emissions(None if sums is None else sums.copy(), batch.vectors)
        outermost, path = self._search(emissions, batch.starts, batch.bounds)
        inner, layers = self._inner_emissions(sums, batch.vectors), []
        for _ in range(self._depth - 1):
            if (path == self._outside).all():
                break
            emissions = inner + self._given_outer.take(path, 0)
            layer, path = self._inner_search(emissions, batch.starts, batch.bounds)
            layers.append((range(len(batch.starts) - 1), layer))
        return DecodedLayers(outermost, layers, self._crossing)
