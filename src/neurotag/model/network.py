"""Representations, an encoder and a head, joined into one network."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding

from neurotag.features.batch import Batch
from neurotag.features.words import WordTypes
from neurotag.inference.word_lstm import WordLstm
from neurotag.model.dropout import Dropout
from neurotag.model.encoders import BiLstm
from neurotag.model.ensembles import SumEnsemble
from neurotag.model.heads.chain import EncoderOutput, Head
from neurotag.model.parts import Part, Scorer, WordEmbedder


class Network(nn.Module):
    """The emissions pool projection(encoder(representations)) with the scorers' own."""

    def __init__(
        self, parts: Mapping[str, Part], encoder: Any, head: Head, pool: SumEnsemble, dropout: float
    ) -> None:
        super().__init__()
        self.parts = nn.ModuleDict(parts)
        self.encoder, self.head, self.pool = encoder, head, pool
        self.dropout = Dropout(dropout)
        states = len(head.forbidden) - 1
        self.projection = nn.Linear(encoder.width, states) if encoder.width else None
        self.scorers = [part for part in parts.values() if isinstance(part, Scorer)]
        self._by_word = [part for part in parts.values() if isinstance(part, WordEmbedder)]
        self._by_token = [p for p in parts.values() if not isinstance(p, Scorer | WordEmbedder)]
        self._word_lstm: WordLstm | None = None

    @property
    def device(self) -> torch.device:
        return self.head.forbidden.device

    def train(self, mode: bool = True) -> "Network":
        self._word_lstm = None
        return super().train(mode)

    def tune_for_tagging(self, dtype: torch.dtype) -> bool:
        """Leave training mode, and take the faster path to the same scores if there is one."""
        self.eval()
        self.head.fix()
        if type(self.encoder) is BiLstm and not self._by_token and self.device.type == "cpu":
            self._word_lstm = WordLstm(self.encoder, dtype)
        return self._word_lstm is not None

    def forward(self, batch: Batch) -> EncoderOutput:
        scores, encoded = self._scores(batch)
        return EncoderOutput(self.pool(scores), encoded, batch.mask)

    def lessons(self, batch: Batch) -> list[EncoderOutput]:
        """What training takes a loss of."""
        scores, encoded = self._scores(batch)
        return [EncoderOutput(each, encoded, batch.mask) for each in self.pool.to_train(scores)]

    def _scores(self, batch: Batch) -> tuple[list[Tensor], Tensor]:
        scores = [scorer(batch).float() for scorer in self.scorers]
        if self.projection is None:
            return scores, scores[0][..., :0]
        encoded = self.dropout(self._encode(batch))
        return [*scores, self.projection(encoded).float()], encoded

    def _word_vectors(self, words: WordTypes) -> Tensor:
        return torch.cat([part(words) for part in self._by_word], 1)

    def _encode(self, batch: Batch) -> Tensor:
        words = batch.words
        if lstm := self._word_lstm:
            gates = words.kept(lstm, lambda: lstm.project(self._word_vectors(words)))
            return lstm(gates, batch.word_ids, batch.mask)
        vectors = [part(batch) for part in self._by_token]
        if self._by_word:
            table = words.kept(self, lambda: self._word_vectors(words))
            vectors.insert(0, embedding(batch.word_ids, table))
        return self.encoder(self.dropout(torch.cat(vectors, 2)), batch.mask)
