"""Word vectors from a file."""

import logging
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import embedding

from neurotag.errors import NeurotagError
from neurotag.features.vocabulary import UNKNOWN, Vocabulary, pack
from neurotag.features.words import WordTypes
from neurotag.model.parts import Arguments, WordEmbedder

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus

log = logging.getLogger(__name__)


def _find(vocabulary: Vocabulary, words: WordTypes) -> NDArray[np.int64]:
    """As written, or else in lower case, capitalised, in capitals, or with digits as 0."""
    ids = vocabulary.ids(words.words)
    norms = words.attribute("norm")
    for i in np.flatnonzero(ids == UNKNOWN).tolist():
        word = words.words[i]
        for form in (
            word.lower(),
            word.capitalize(),
            word.upper(),
            norms[i],
            word.replace(" ", "_"),
        ):
            if form in vocabulary.index:
                ids[i] = vocabulary.index[form]
                break
    return ids


class PretrainedVectors(WordEmbedder):
    """The file's table never changes. Tuning adds a learned offset to its first `tuned` words,
    which are those of the training data, so all other words keep their place among them."""

    vectors: Tensor  # [words + 1, width], half precision; row 0 is for unknown words

    def __init__(self, words: str, vectors: Tensor, tuned: int) -> None:
        super().__init__()
        self.width = vectors.shape[1]
        self.vocabulary = Vocabulary(words)
        self.register_buffer("vectors", vectors, persistent=False)
        self.offsets = nn.Parameter(torch.zeros(1 + tuned, self.width))

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        if previous or settings["file"] is None:
            return previous or None
        from neurotag.features.vector_files import load_vectors  # tagging has no need of it

        words, vectors = load_vectors(settings["file"])
        vocabulary, counts = Vocabulary(pack(words)), corpus.count("word")
        ids = _find(vocabulary, WordTypes(counts))
        tokens = np.array(list(counts.values()))[ids != UNKNOWN].sum()
        if not tokens:
            raise NeurotagError(f"{settings['file']} has no word of the training data.")
        used = np.unique(ids[ids != UNKNOWN]) - 1
        others = np.setdiff1d(np.arange(len(words)), used)
        kept = np.concatenate([used, others])[: max(settings["max_words"] or len(words), len(used))]
        log.info(
            f"Vectors cover {tokens / corpus.tokens:.1%} of training tokens and "
            f"{np.mean(ids != UNKNOWN):.1%} of their distinct words. Keeping {len(kept):,} of "
            f"{len(words):,} (model.pretrained.max_words), of width {vectors.shape[1]}."
        )
        table = torch.from_numpy(np.asarray(vectors[kept]))
        table *= settings["scale"] / table[: len(used)].square().mean().sqrt().clamp_min(1e-12)
        return {
            "words": pack(words[i] for i in kept.tolist()),
            "vectors": nn.functional.pad(table.clamp_(-6e4, 6e4).half(), (0, 0, 1, 0)),
            "tuned": len(used) if settings["tune"] else 0,
        }

    def forward(self, words: WordTypes) -> Tensor:
        ids = torch.from_numpy(words.table(self, lambda all_: _find(self.vocabulary, all_)))
        ids = ids.to(self.vectors.device)
        tuned = ids < len(self.offsets)
        return self.vectors[ids].float() + embedding(ids * tuned, self.offsets) * tuned[:, None]
