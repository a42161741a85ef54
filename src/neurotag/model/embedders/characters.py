"""A vector for each word from its characters, however long the word is."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from neurotag.data.sentence import SEPARATOR
from neurotag.features.buckets import by_length
from neurotag.features.words import WordTypes
from neurotag.model.embedders.lookup import has_words
from neurotag.model.encoders import BiLstm
from neurotag.model.parts import Arguments, WordEmbedder

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus

_CHARACTERS_AT_ONCE = 4096  # keeps the work within the processor's cache


def _codes(text: str) -> NDArray[np.uint32]:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


class _Characters(WordEmbedder):
    def __init__(self, alphabet: str, embedding_width: int) -> None:
        super().__init__()
        codes = _codes(SEPARATOR + alphabet)  # the separator marks a word's edge
        self._ids = np.zeros(codes.max() + 2, np.int64)  # by code point; 0 is unknown
        self._ids[codes] = np.arange(1, len(codes) + 1)
        self.table = nn.Embedding(len(codes) + 1, embedding_width)

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        counts: Counter[str] = Counter()
        for word, count in corpus.count("word").items():
            counts.update(word * min(count, 2))
        # Characters seen once stay unknown, so that the vector for unknown ones is trained.
        common = "".join(character for character, count in counts.items() if count > 1)
        alphabet = "".join(dict.fromkeys(previous.get("alphabet", "") + common))
        return {**settings, "alphabet": alphabet} if has_words(corpus) else None

    def _lookup(self, text: str) -> NDArray[np.int64]:
        return self._ids.take(_codes(text), mode="clip")

    def _tensor(self, array: NDArray[np.generic]) -> Tensor:
        return torch.from_numpy(array).to(self.table.weight.device)


class CharCnn(_Characters):
    """One convolution and a maximum. Words are laid end to end, so there is no padding."""

    def __init__(self, alphabet: str, embedding_width: int, width: int, window: int) -> None:
        super().__init__(alphabet, embedding_width)
        self.width, self.window = width, window
        self.filters = nn.Linear(window * embedding_width, width)

    def forward(self, words: WordTypes) -> Tensor:
        step = _CHARACTERS_AT_ONCE // 8
        parts = [self._pool(words.words[i : i + step]) for i in range(0, len(words), step)]
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def _pool(self, words: list[str]) -> Tensor:
        gap = SEPARATOR * (self.window // 2)
        ids = self._lookup(gap + gap.join(words) + gap)
        centres = np.flatnonzero(ids != 1)
        windows = ids[centres[:, None] + np.arange(self.window) - len(gap)]  # [characters, window]
        lengths = np.fromiter(map(len, words), np.int64, len(words))
        responses = self.filters(self.table(self._tensor(windows)).flatten(1)).float()
        every = torch.arange(len(centres), device=responses.device)
        starts = self._tensor(lengths.cumsum() - lengths)
        return embedding_bag(every, responses, starts, mode="max").relu()


class CharRnn(_Characters):
    """The last states of an LSTM each way; `width` is that of both together."""

    def __init__(self, alphabet: str, embedding_width: int, width: int) -> None:
        super().__init__(alphabet, embedding_width)
        self.rnn = BiLstm(embedding_width, hidden=max(width // 2, 1), layers=1, dropout=0)
        self.width = self.rnn.width

    def forward(self, words: WordTypes) -> Tensor:
        ids = self._lookup(SEPARATOR.join(words.words) + SEPARATOR)
        spans = np.fromiter(map(len, words.words), np.int64, len(words)) + 1
        starts, lengths = spans.cumsum() - spans, np.maximum(spans - 1, 1)
        groups, vectors = by_length(lengths, _CHARACTERS_AT_ONCE // 4), []
        for rows in groups:
            last, time = lengths[rows, None] - 1, np.arange(lengths[rows].max())
            characters = self._tensor(ids[starts[rows, None] + np.minimum(time, last)])
            ahead, back = self.rnn(self.table(characters), self._tensor(time <= last)).chunk(2, 2)
            final = ahead.take_along_dim(self._tensor(last)[..., None], 1)
            vectors.append(torch.cat([final[:, 0], back[:, 0]], 1))
        return torch.cat(vectors).index_select(0, self._tensor(np.concatenate(groups).argsort()))
