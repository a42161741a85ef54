"""Vectors looked up by word or by extra column, and vectors that come with the data."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from neurotag.config.rules import Amount, Count, Text
from neurotag.features.inputs.lookup import AttributeIds, ColumnIds, padded_frames
from neurotag.features.vocabulary import Vocabulary, extend
from neurotag.features.word_dropout import dropout_rates, value_counts
from neurotag.model.parts import TokenEmbedder, WordEmbedder
from neurotag.tasks.model_spec import Arguments

if TYPE_CHECKING:
    from neurotag.features.statistics import CorpusStatistics


def _new_table(rows: int, width: int) -> nn.Embedding:
    # Small at the start, so that a word seen once adds little noise.
    return nn.Embedding(rows, width, _weight=torch.empty(rows, width).uniform_(-0.1, 0.1))


class WordEmbedding(WordEmbedder):
    """A learned vector for each value of one word attribute, such as its shape or its suffix.

    In training a value seen n times is hidden with probability hide / (hide + n), which teaches
    the vector for unknown values, and teaches the rest of the model not to lean on rare ones.
    """

    featurizer: AttributeIds

    def __init__(
        self, attribute: str, width: int, hide: float, values: str, counts: Tensor
    ) -> None:
        super().__init__()
        vocabulary = Vocabulary(values)
        self.width = width
        self.featurizer = AttributeIds(attribute, vocabulary, dropout_rates(counts.numpy(), hide))
        self.table = _new_table(len(vocabulary), width)
        self.memorises = attribute != "shape"

    def forward(self, ids: Tensor) -> Tensor:
        """Map ids [words] to vectors [words, width]."""
        return self.table(ids)

    @classmethod
    def config_from_corpus(
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        attribute: Text,
        width: Count,
        hide: Amount,
        max_values: Count | None = None,
    ) -> Arguments | None:
        if not corpus.has_words:
            return None
        found = corpus.count(attribute)
        values = extend(previous.get("values", ""), list(found)[:max_values])
        counts = value_counts(values, found, previous["counts"].numpy() if previous else None)
        return {
            "attribute": attribute,
            "width": width,
            "hide": hide,
            "values": values,
            "counts": torch.from_numpy(counts),
        }


class ColumnEmbedding(TokenEmbedder):
    """A learned vector of `width` for each extra column named in `data.features`."""

    featurizer: ColumnIds

    def __init__(self, width: int, columns: list[str]) -> None:
        super().__init__()
        vocabularies = [Vocabulary(values) for values in columns]
        self.width = width * len(columns)
        self.featurizer = ColumnIds(vocabularies)
        self.tables = nn.ModuleList(_new_table(len(each), width) for each in vocabularies)

    def forward(self, ids: list[Tensor]) -> Tensor:
        """Map each column's ids [batch, time] to vectors [batch, time, width]."""
        return torch.cat([table(each) for table, each in zip(self.tables, ids, strict=True)], 2)

    @classmethod
    def config_from_corpus(
        cls, corpus: "CorpusStatistics", previous: Arguments, width: Count
    ) -> Arguments | None:
        if not corpus.column_counts:
            return None
        known = previous.get("columns", [""] * len(corpus.column_counts))
        columns = [extend(old, new) for old, new in zip(known, corpus.column_counts, strict=True)]
        return {"width": width, "columns": columns}


class Frames(TokenEmbedder):
    """The data's own numeric vectors, scaled by the training data's mean and deviation."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, mean: Tensor, deviation: Tensor) -> None:
        super().__init__()
        self.width = len(mean)
        self.featurizer = padded_frames
        self.register_buffer("mean", mean, persistent=False)
        self.register_buffer("deviation", deviation, persistent=False)

    def forward(self, frames: Tensor) -> Tensor:
        """Standardise frames [batch, time, width]."""
        return (frames - self.mean) / self.deviation

    @classmethod
    def config_from_corpus(
        cls, corpus: "CorpusStatistics", previous: Arguments
    ) -> Arguments | None:
        if previous:
            return previous
        if not corpus.vector_width:
            return None
        mean = sum(s.vectors.sum(0, dtype=np.float64) for s in corpus) / corpus.tokens
        deviation = np.sqrt(sum(np.square(s.vectors - mean).sum(0) for s in corpus) / corpus.tokens)
        scales = torch.tensor(np.where(deviation > 0, deviation, 1)).float()
        return {"mean": torch.tensor(mean).float(), "deviation": scales}
