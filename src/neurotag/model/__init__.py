"""The parts that a tagger is built from. A checkpoint may name these and nothing else."""

from neurotag.model.characters import CharCnn, CharRnn
from neurotag.model.embeddings import ColumnEmbedding, Frames, WordEmbedding
from neurotag.model.encoders import BiGru, BiLstm, Cnn, NoEncoder
from neurotag.model.features import SparseFeatures
from neurotag.model.heads import CrfHead, DynamicCrfHead, MemmHead, SoftmaxHead
from neurotag.model.history import HistoryHead
from neurotag.model.hmm_emissions import TagFrequencies, WordClasses, WordEmissions
from neurotag.model.hmm_transitions import BigramHead, TrigramHead
from neurotag.model.pretrained import PretrainedVectors
from neurotag.model.transformer import Transformer

# These names are part of the checkpoint format: none may be renamed or removed.
__all__ = [
    "BiGru",
    "BiLstm",
    "BigramHead",
    "CharCnn",
    "CharRnn",
    "Cnn",
    "ColumnEmbedding",
    "CrfHead",
    "DynamicCrfHead",
    "Frames",
    "HistoryHead",
    "MemmHead",
    "NoEncoder",
    "PretrainedVectors",
    "SoftmaxHead",
    "SparseFeatures",
    "TagFrequencies",
    "Transformer",
    "TrigramHead",
    "WordClasses",
    "WordEmbedding",
    "WordEmissions",
]
