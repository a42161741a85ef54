"""Word vectors from a file, or from unlabelled text."""

import logging
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import embedding

from neurotag.config.rules import Count, Flag, Positive, Share, Text
from neurotag.errors import NeurotagError
from neurotag.features.inputs.lookup import PretrainedIds
from neurotag.features.vocabulary import UNKNOWN, Vocabulary, pack
from neurotag.features.words import WordTypes
from neurotag.model.parts import WordEmbedder
from neurotag.system.hub_models import names_hub_model
from neurotag.tasks.model_spec import Arguments

if TYPE_CHECKING:
    from neurotag.features.statistics import CorpusStatistics

log = logging.getLogger(__name__)


class PretrainedVectors(WordEmbedder):
    """A table of vectors that never changes, with a learned offset for its first `tuned` words.

    Those are the words of the training data, so all other words keep their place among them.
    """

    featurizer: PretrainedIds
    vectors: Tensor  # [words + 1, width], half precision; row 0 is for unknown words

    def __init__(self, words: str, vectors: Tensor, tuned: int, alone: float = 0) -> None:
        super().__init__()
        self.width, self.alone = vectors.shape[1], alone
        self.featurizer = PretrainedIds(Vocabulary(words))
        self.register_buffer("vectors", vectors, persistent=False)
        self.offsets = nn.Parameter(torch.zeros(1 + tuned, self.width))

    def forward(self, ids: Tensor) -> Tensor:
        """Map ids [words] to vectors [words, width]."""
        tuned = ids < len(self.offsets)
        return self.vectors[ids].float() + embedding(ids * tuned, self.offsets) * tuned[:, None]

    @classmethod
    def config_from_corpus(
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        file: Text | None,
        tune: Flag,
        scale: Positive,
        max_words: Count | None,
        alone: Share = 0,  # the settings of earlier releases' runs lack it
    ) -> Arguments | None:
        if previous:
            return previous
        if file is None or names_hub_model(file):
            return None
        from neurotag.features.inputs.vector_files import load_vectors  # tagging has no need of it

        words, vectors = load_vectors(file)
        counts = corpus.count("word")
        ids = PretrainedIds(Vocabulary(pack(words))).find(WordTypes(counts))
        covered = np.array(list(counts.values()))[ids != UNKNOWN].sum()
        if not covered:
            raise NeurotagError(f"{file} has no word of the training data.")
        used = np.unique(ids[ids != UNKNOWN]) - 1
        others = np.setdiff1d(np.arange(len(words)), used)
        kept = np.concatenate([used, others])[: max(max_words or len(words), len(used))]
        log.info(
            f"Vectors cover {covered / corpus.tokens:.1%} of training tokens and "
            f"{np.mean(ids != UNKNOWN):.1%} of their distinct words. Keeping {len(kept):,} of "
            f"{len(words):,} (model.pretrained.max_words), of width {vectors.shape[1]}."
        )
        table = torch.from_numpy(np.asarray(vectors[kept]))
        table *= scale / table[: len(used)].square().mean().sqrt().clamp_min(1e-12)
        half = torch.finfo(torch.half)
        table = table.clamp_(half.min, half.max).half()
        return {
            "words": pack(words[i] for i in kept.tolist()),
            "vectors": nn.functional.pad(table, (0, 0, 1, 0)),
            "tuned": len(used) if tune else 0,
            "alone": alone,
        }


class LearnedVectors(PretrainedVectors):
    """The vectors that were learned from `data.unlabelled`. They never change."""

    @classmethod
    def config_from_corpus(  # type: ignore[override]
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        scale: Positive,
        max_words: Count | None = None,
    ) -> Arguments | None:
        if previous:
            return previous
        if corpus.word_space is None:
            return None
        table = torch.from_numpy(corpus.word_space.vectors[:max_words])  # the commonest first
        table = table * (scale / table.square().mean().sqrt().clamp_min(1e-12))
        vectors = nn.functional.pad(table.half(), (0, 0, 1, 0))
        return {"words": pack(corpus.word_space.words[:max_words]), "vectors": vectors, "tuned": 0}
