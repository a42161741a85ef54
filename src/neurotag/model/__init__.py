"""The parts that a tagger is built from. A checkpoint may name these and nothing else."""

from neurotag.model.embedders.characters import CharCnn, CharRnn
from neurotag.model.embedders.frozen_transformer import FrozenTransformer
from neurotag.model.embedders.lookup import ColumnEmbedding, Frames, WordEmbedding
from neurotag.model.embedders.piece_vectors import PieceVectors
from neurotag.model.embedders.pretrained import LearnedVectors, PretrainedVectors
from neurotag.model.embedders.transformer import Transformer
from neurotag.model.encoders import BiGru, BiLstm, Cnn, NoEncoder
from neurotag.model.heads.autoregressive import AutoregressiveHead
from neurotag.model.heads.bundles import BundleHead
from neurotag.model.heads.chain import CrfHead, DynamicCrfHead, MemmHead, SoftmaxHead
from neurotag.model.heads.lenient import LenientHead
from neurotag.model.hmm.emissions import TagFrequencies, WordClasses, WordEmissions
from neurotag.model.hmm.transitions import BigramHead, TrigramHead
from neurotag.model.sparse_features import SparseFeatures

# These names are part of the checkpoint format: renaming one needs an entry in migration.py.
__all__ = [
    "AutoregressiveHead",
    "BiGru",
    "BiLstm",
    "BigramHead",
    "BundleHead",
    "CharCnn",
    "CharRnn",
    "Cnn",
    "ColumnEmbedding",
    "CrfHead",
    "DynamicCrfHead",
    "Frames",
    "FrozenTransformer",
    "LearnedVectors",
    "LenientHead",
    "MemmHead",
    "NoEncoder",
    "PieceVectors",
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
