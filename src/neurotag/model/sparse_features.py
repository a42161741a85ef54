"""Sparse features: a weight for each feature and state."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from neurotag.errors import NeurotagError
from neurotag.features.batch import Batch
from neurotag.features.sparse import templates as template_language
from neurotag.features.sparse.extraction import NO_FEATURE, Extractor
from neurotag.features.sparse.gazetteer import MATCHES, read_gazetteer
from neurotag.features.sparse.templates import GAZETTEER
from neurotag.features.vocabulary import extend
from neurotag.features.word_dropout import hide_rates, value_counts
from neurotag.model.dropout import Dropout
from neurotag.model.embedders.lookup import has_words
from neurotag.model.parts import Arguments, Scorer

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus


class SparseFeatures(Scorer):
    """The gradient holds only the rows that a batch touched.

    With more than `max_width` states, features share that many weights each, through one dense
    layer, so that the table's size does not grow with the number of tags.
    """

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
    ) -> None:
        super().__init__()
        self.extractor = Extractor(templates, values, gazetteers, features.long().numpy())
        width = min(states, max_width or states)
        weights = torch.zeros(len(features) + 1, width)
        self.table = nn.EmbeddingBag(len(weights), width, mode="sum", sparse=True, _weight=weights)
        self.projection = nn.Linear(width, states, bias=False) if width < states else nn.Identity()
        self.dropout = Dropout(dropout)
        self._hide_rates = {name: hide_rates(seen, hide) for name, seen in counts.items()}

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        if not has_words(corpus):
            return None
        files = settings["gazetteers"]
        files = [files] if isinstance(files, str) else files
        gazetteers = previous["gazetteers"] if previous else [read_gazetteer(f) for f in files]
        available = {"extra": corpus.feature_count, GAZETTEER: len(gazetteers)}
        templates = template_language.expand(settings["templates"], available)
        if not templates:
            raise NeurotagError("model.features.templates is empty. Use model/features=none.")
        parsed = [template_language.parse(template) for template in templates]
        values, counts = {}, {}
        for name in dict.fromkeys(atom.name for atoms in parsed for atom in atoms):
            kind, i = template_language.numbered(name) or (None, 0)
            found = (
                MATCHES
                if kind == GAZETTEER
                else corpus.feature_counts[i]
                if kind
                else corpus.count(name)
            )
            values[name] = extend(previous.get("values", {}).get(name, ""), found)
            if kind is None:
                counts[name] = value_counts(
                    values[name], Counter(found), previous.get("counts", {}).get(name)
                )
        old = previous["features"] if previous else torch.zeros(0, 1 + max(map(len, parsed)))
        extractor = Extractor(templates, values, gazetteers, old.long().numpy())
        features = extractor.collect(corpus.batches(), settings.get("min_count", 1))
        return {
            "templates": templates,
            "values": values,
            "gazetteers": gazetteers,
            "features": torch.from_numpy(features.astype(np.int32)),
            "counts": counts,
            "hide": settings["hide"],
            "dropout": settings["dropout"],
            "max_width": settings["max_width"],
        }

    def forward(self, batch: Batch) -> Tensor:
        rows = batch.tensor(
            self.extractor.rows(batch, self._hide_rates if self.training else None)
        )  # [tokens, templates]
        if self.training:
            weights = self.dropout(rows.ne(NO_FEATURE).float())
            kept = weights > 0
            counts = kept.sum(1)
            sums = self.table(rows[kept], counts.cumsum(0) - counts, weights[kept])
        else:
            starts = batch.tensor(np.arange(0, rows.numel(), rows.shape[1]))
            sums = torch.embedding_bag(self.table.weight.detach(), rows.flatten(), starts)[0]
        return batch.spread(self.projection(sums))

    def load_and_resize(self, old: "SparseFeatures") -> None:  # type: ignore[override]
        super().load_and_resize(old)
        if isinstance(self.projection, nn.Linear) and isinstance(old.projection, nn.Identity):
            known = old.table.embedding_dim
            self.projection.weight.data[:known] = torch.eye(known, self.projection.in_features)

    def heaviest(self, count: int) -> list[list[tuple[str, float]]]:
        """For each state, the features that favour it most over the average state."""
        weights = self.projection(self.table.weight[1:]).detach()
        top = (weights - weights.mean(1, keepdim=True)).T.topk(min(count, len(weights)))
        return [
            [(self.extractor.describe(row + 1), weight) for row, weight in zip(*pair, strict=True)]
            for pair in zip(top.indices.tolist(), top.values.tolist(), strict=True)
        ]
