"""Sparse features: a weight for each feature and state."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from neurotag.config.rules import Amount, Count, Share, Texts
from neurotag.errors import NeurotagError
from neurotag.features.sparse import templates as template_language
from neurotag.features.sparse.extraction import Extractor
from neurotag.features.sparse.featurizer import FeatureRows
from neurotag.features.sparse.gazetteer import MATCHES, read_gazetteer
from neurotag.features.sparse.templates import CLUSTER, GAZETTEER
from neurotag.features.sparse.word_classes import WordClassTable, class_values
from neurotag.features.vocabulary import extend, pack
from neurotag.features.word_dropout import dropout_rates, value_counts
from neurotag.model.parts import Scorer
from neurotag.tasks.model_spec import Arguments

if TYPE_CHECKING:
    from neurotag.features.statistics import CorpusStatistics


class SparseFeatures(Scorer):
    """A token's emissions are the sum of its features' rows. Only those rows get a gradient.

    With more than `max_width` states, a feature has that many weights, which one dense layer
    spreads over the states. So the table's size does not grow with the number of tags.
    """

    featurizer: FeatureRows

    def __init__(
        self,
        states: int,
        templates: list[str],
        values: dict[str, str],
        gazetteers: list[str],
        features: Tensor,
        counts: dict[str, Tensor],
        hide: float,
        dropout: float,
        max_width: int | None,
        word_classes: Arguments | None = None,
    ) -> None:
        super().__init__()
        classes = _class_table(word_classes)
        extractor = Extractor(templates, values, gazetteers, features.long().numpy(), classes)
        rates = {name: dropout_rates(seen.numpy(), hide) for name, seen in counts.items()}
        self.featurizer = FeatureRows(extractor, rates, dropout)
        width = min(states, max_width or states)
        weights = torch.zeros(len(features) + 1, width)
        self.table = nn.EmbeddingBag(len(weights), width, mode="sum", sparse=True, _weight=weights)
        self.projection = nn.Linear(width, states, bias=False) if width < states else nn.Identity()

    def forward(self, rows: Tensor, offsets: Tensor, scale: float = 1) -> Tensor:
        """Give emissions [batch, time, states]. FeatureRows describes the arguments."""
        sums = self.table(rows, offsets.flatten()).unflatten(0, offsets.shape)
        return self.projection(sums if scale == 1 else sums * scale)

    @classmethod
    def config_from_corpus(
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        templates: Texts,
        gazetteers: Any,
        hide: Amount,
        dropout: Share,
        max_width: Count | None,
        min_count: Count = 1,
        max_features: Count | None = None,
    ) -> Arguments | None:
        if not corpus.has_words:
            return None
        if previous:
            phrases = previous["gazetteers"]
        else:
            files = [gazetteers] if isinstance(gazetteers, str) else gazetteers or []
            phrases = [read_gazetteer(file) for file in files]
        classes = previous.get("word_classes") if previous else _word_classes(corpus)
        class_counts = (classes["classes"].amax(0) + 1).tolist() if classes else []
        available = {"extra": len(corpus.column_counts), GAZETTEER: len(phrases)}
        available[CLUSTER] = len(class_counts)
        templates = template_language.expand(templates, available)
        if not templates:
            raise NeurotagError("model.features.templates is empty. Use model/features=none.")
        parsed = [template_language.parse(template) for template in templates]
        names = list(dict.fromkeys(atom.name for atoms in parsed for atom in atoms))
        values, counts = _vocabularies(names, corpus, previous, class_counts)
        known = previous["features"] if previous else torch.zeros(0, 1 + max(map(len, parsed)))
        extractor = Extractor(
            templates, values, phrases, known.long().numpy(), _class_table(classes)
        )
        features = extractor.collect(corpus.batches(), min_count, max_features)
        return {
            "templates": templates,
            "values": values,
            "gazetteers": phrases,
            "features": torch.from_numpy(features.astype(np.int32)),
            "counts": counts,
            "hide": hide,
            "dropout": dropout,
            "max_width": max_width,
            "word_classes": classes,
        }

    def load_and_resize(self, old: "SparseFeatures") -> None:
        super().load_and_resize(old)
        if isinstance(self.projection, nn.Linear) and isinstance(old.projection, nn.Identity):
            known = old.table.embedding_dim
            self.projection.weight.data[:known] = torch.eye(known, self.projection.in_features)

    def heaviest(self, count: int) -> list[list[tuple[str, float]]]:
        """For each state, list the features that favour it most over the average state."""
        weights = self.projection(self.table.weight[1:]).detach()
        top = (weights - weights.mean(1, keepdim=True)).T.topk(min(count, len(weights)))
        describe = self.featurizer.extractor.describe
        return [
            [(describe(row + 1), weight) for row, weight in zip(rows, values, strict=True)]
            for rows, values in zip(top.indices.tolist(), top.values.tolist(), strict=True)
        ]


def _word_classes(corpus: "CorpusStatistics") -> Arguments | None:
    space = corpus.word_space
    if space is None:
        return None
    return {"words": pack(space.words), "classes": torch.from_numpy(space.classes)}


def _class_table(saved: Arguments | None) -> WordClassTable | None:
    return WordClassTable(saved["words"], saved["classes"].numpy()) if saved else None


def _vocabularies(
    names: list[str], corpus: "CorpusStatistics", previous: Arguments, class_counts: list[int]
) -> tuple[dict[str, str], dict[str, Tensor]]:
    """Give the packed values of each atom, and for word attributes how often each was seen."""
    values, counts = {}, {}
    for name in names:
        kind, number = template_language.numbered(name) or (None, 0)
        if kind is None:
            found = corpus.count(name)
        elif kind == GAZETTEER:
            found = Counter(MATCHES)
        elif kind == CLUSTER:
            found = Counter(class_values(class_counts[number]))
        else:
            found = corpus.column_counts[number]
        values[name] = extend(previous.get("values", {}).get(name, ""), found)
        if kind is None:
            earlier = previous["counts"][name].numpy() if previous else None
            counts[name] = torch.from_numpy(value_counts(values[name], found, earlier))
    return values, counts
