"""The input of a table of sparse features."""

import numpy as np
from numpy.typing import NDArray

from neurotag.features.featurizer import Inputs
from neurotag.features.sparse.extraction import NO_FEATURE, Extractor
from neurotag.features.text_batch import TextBatch


class FeatureRows:
    """Gives each token's features as a bag of table rows, with dropout in training.

    `rows` is [features], token after token, and `offsets`, [batch, time], says where each token's
    start. `scale` makes up for the features that were dropped.

    Args:
        extractor: Finds the features.
        rates: The word dropout rate of each value, by the name of its attribute.
        dropout: The share of features that training drops whatever their frequency.
    """

    def __init__(
        self, extractor: Extractor, rates: dict[str, NDArray[np.float32]], dropout: float
    ) -> None:
        self.extractor = extractor
        self.rates = rates
        self.dropout = dropout

    def __call__(self, text: TextBatch) -> Inputs:
        rows = self.extractor.rows(text, self.rates)  # [tokens, templates]
        if text.rng is None:
            sizes = np.full(len(rows), rows.shape[1])
            return {"rows": rows.ravel(), "offsets": text.bag_offsets(sizes)}
        # NO_FEATURE is left out, so that its weights get no gradient and stay zero.
        kept = (rows != NO_FEATURE) & (text.rng.random(rows.shape, np.float32) >= self.dropout)
        offsets = text.bag_offsets(kept.sum(1))
        return {"rows": rows[kept], "offsets": offsets, "scale": 1 / (1 - self.dropout)}
