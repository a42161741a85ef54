"""A vector for each word from its characters, however long the word is."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from neurotag.config.rules import Count
from neurotag.features.inputs.characters import Alphabet, CharacterSequences, CharacterWindows
from neurotag.model.encoders import BiLstm
from neurotag.model.parts import WordEmbedder
from neurotag.tasks.model_spec import Arguments

if TYPE_CHECKING:
    from neurotag.features.statistics import CorpusStatistics


class _CharacterEmbedder(WordEmbedder):
    memorises = True

    @classmethod
    def config_from_corpus(
        cls, corpus: "CorpusStatistics", previous: Arguments, **settings: Any
    ) -> Arguments | None:
        if not corpus.has_words:
            return None
        counts: Counter[str] = Counter()
        for word, count in corpus.count("word").items():
            for _ in range(min(count, 2)):  # all that matters is whether it is seen twice
                counts.update(word)
        # Characters seen once stay unknown, so that the vector for unknown ones is trained.
        common = "".join(character for character, count in counts.items() if count > 1)
        alphabet = "".join(dict.fromkeys(previous.get("alphabet", "") + common))
        return {**settings, "alphabet": alphabet}


class CharCnn(_CharacterEmbedder):
    """One convolution over a word's characters, and the maximum of each filter.

    See Ma and Hovy (2016), "End-to-end Sequence Labeling via Bi-directional LSTM-CNNs-CRF".
    """

    featurizer: CharacterWindows

    def __init__(self, alphabet: str, embedding_width: Count, width: Count, window: Count) -> None:
        super().__init__()
        characters = Alphabet(alphabet)
        self.width = width
        self.featurizer = CharacterWindows(characters, window)
        self.table = nn.Embedding(len(characters), embedding_width)
        self.filters = nn.Linear(window * embedding_width, width)

    def forward(self, windows: list[Tensor], starts: list[Tensor]) -> Tensor:
        """Give vectors [words, width]. CharacterWindows describes the arguments."""
        pooled = []
        for chunk, word_starts in zip(windows, starts, strict=True):
            responses = self.filters(self.table(chunk).flatten(1)).float()  # [characters, width]
            pooled.append(_word_maxima(responses, word_starts).relu())
        return pooled[0] if len(pooled) == 1 else torch.cat(pooled)


def _word_maxima(responses: Tensor, starts: Tensor) -> Tensor:
    """Pool [characters, width] to [words, width], given where each word's characters start."""
    characters = torch.arange(len(responses), device=responses.device)
    if responses.is_cpu:
        return embedding_bag(characters, responses, starts, mode="max")
    # On CUDA the gradient of that call has no deterministic form, and this one's has.
    words = torch.searchsorted(starts, characters, right=True) - 1
    maxima = responses.new_zeros(len(starts), responses.shape[1])
    index = words[:, None].expand_as(responses)
    return maxima.scatter_reduce(0, index, responses, "amax", include_self=False)


class CharRnn(_CharacterEmbedder):
    """The last states of an LSTM each way; `width` is that of both together.

    See Lample et al. (2016), "Neural Architectures for Named Entity Recognition".
    """

    featurizer: CharacterSequences

    def __init__(self, alphabet: str, embedding_width: Count, width: Count) -> None:
        super().__init__()
        characters = Alphabet(alphabet)
        self.featurizer = CharacterSequences(characters)
        self.table = nn.Embedding(len(characters), embedding_width)
        self.rnn = BiLstm(embedding_width, hidden=max(width // 2, 1), layers=1, dropout=0)
        self.width = self.rnn.width

    def forward(
        self, characters: list[Tensor], masks: list[Tensor], lengths: list[list[int]], order: Tensor
    ) -> Tensor:
        """Give vectors [words, width]. CharacterSequences describes the arguments."""
        vectors = []
        for ids, mask, sizes in zip(characters, masks, lengths, strict=True):
            forward, backward = self.rnn(self.table(ids), mask, sizes).chunk(2, 2)
            last = forward.take_along_dim((mask.sum(1) - 1)[:, None, None], 1)
            vectors.append(torch.cat([last[:, 0], backward[:, 0]], 1))
        return torch.cat(vectors).index_select(0, order)
