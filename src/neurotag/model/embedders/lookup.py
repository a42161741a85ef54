"""Vectors looked up by word or by extra column, and vectors that come with the data."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from neurotag.data.sentence import NO_WORD
from neurotag.features.batch import Batch
from neurotag.features.vocabulary import Vocabulary, extend
from neurotag.features.word_dropout import hidden, hide_rates, value_counts
from neurotag.features.words import WordTypes
from neurotag.model.parts import Arguments, TokenEmbedder, WordEmbedder

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus


def has_words(corpus: "Corpus") -> bool:
    return corpus.lexicon.words != [NO_WORD] or not corpus.vector_width


def new_embedding(rows: int, width: int) -> nn.Embedding:
    # Small at the start, so that a word seen once adds little noise.
    return nn.Embedding(rows, width, _weight=torch.empty(rows, width).uniform_(-0.1, 0.1))


class WordEmbedding(WordEmbedder):
    """A learned vector for each value of one word attribute, such as its shape or its suffix.

    In training a value seen n times is hidden with probability hide / (hide + n), which teaches
    the vector for unknown values, and teaches the rest of the model not to lean on rare ones.
    """

    def __init__(
        self, attribute: str, width: int, hide: float, values: str, counts: Tensor
    ) -> None:
        super().__init__()
        self.attribute, self.width = attribute, width
        self.vocabulary = Vocabulary(values)
        self.table = new_embedding(len(self.vocabulary), width)
        self._hide_rates = hide_rates(counts, hide)

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        if not has_words(corpus):
            return None
        found = corpus.count(settings["attribute"])
        values = extend(previous.get("values", ""), found)
        counts = value_counts(values, found, previous.get("counts"))
        return {**settings, "values": values, "counts": counts}

    def forward(self, words: WordTypes) -> Tensor:
        rows = words.table(self, lambda all_: self.vocabulary.ids(all_.attribute(self.attribute)))
        rows = hidden(rows, self._hide_rates, words) if self.training else rows
        return self.table(torch.from_numpy(rows).to(self.table.weight.device))


class ColumnEmbedding(TokenEmbedder):
    """A learned vector of `width` for each extra column named in `data.features`."""

    def __init__(self, width: int, columns: list[str]) -> None:
        super().__init__()
        self.width = width * len(columns)
        self.vocabularies = [Vocabulary(values) for values in columns]
        self.tables = nn.ModuleList(new_embedding(len(v), width) for v in self.vocabularies)

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        old = previous.get("columns", [""] * corpus.feature_count)
        columns = [extend(*pair) for pair in zip(old, corpus.feature_counts, strict=True)]
        return {**settings, "columns": columns} if columns else None

    def forward(self, batch: Batch) -> Tensor:
        ids = (vocabulary.ids(batch.feature(i)) for i, vocabulary in enumerate(self.vocabularies))
        pairs = zip(self.tables, ids, strict=True)
        return torch.cat([table(batch.tensor(batch.padded(flat))) for table, flat in pairs], 2)


class Frames(TokenEmbedder):
    """The data's own numeric vectors, scaled to the training data's mean and deviation."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, mean: Tensor, deviation: Tensor) -> None:
        super().__init__()
        self.width = len(mean)
        self.register_buffer("mean", mean, persistent=False)
        self.register_buffer("deviation", deviation, persistent=False)

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        if previous or not corpus.vector_width:
            return previous or None
        mean = sum(s.vectors.sum(0, dtype=np.float64) for s in corpus) / corpus.tokens
        deviation = np.sqrt(sum(np.square(s.vectors - mean).sum(0) for s in corpus) / corpus.tokens)
        scales = torch.tensor(np.where(deviation > 0, deviation, 1)).float()
        return {"mean": torch.tensor(mean).float(), "deviation": scales}

    def forward(self, batch: Batch) -> Tensor:
        frames = np.concatenate([sentence.vectors for sentence in batch.sentences])
        return (batch.tensor(batch.padded(frames)) - self.mean) / self.deviation
