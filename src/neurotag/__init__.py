"""Sequence labelling in PyTorch. The names below are the whole public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from neurotag.errors import NeurotagError

if TYPE_CHECKING:
    from neurotag.api import evaluate, score, train
    from neurotag.chain import CRF, GaussianChain, LinearChain
    from neurotag.data.reading.documents import read_documents
    from neurotag.data.reading.sentences import read
    from neurotag.features.targets import Targets
    from neurotag.inference.prediction import Prediction, Span
    from neurotag.inference.tagger import Tagger, load
    from neurotag.model.heads.chain import EncoderOutput, Head
    from neurotag.model.losses import Loss
    from neurotag.model.parts import TokenEmbedder, WordEmbedder
    from neurotag.tables.tagger import TableTagger
    from neurotag.tags.tagset import TagSet
    from neurotag.text.document import CharSpan, Document
    from neurotag.text.redaction import Redacted
    from neurotag.text.sentence import Sentence

__version__ = "0.1.0"
__all__ = [
    "CRF",
    "CharSpan",
    "Document",
    "EncoderOutput",
    "GaussianChain",
    "Head",
    "LinearChain",
    "Loss",
    "NeurotagError",
    "Prediction",
    "Redacted",
    "Sentence",
    "Span",
    "TableTagger",
    "TagSet",
    "Tagger",
    "Targets",
    "TokenEmbedder",
    "WordEmbedder",
    "evaluate",
    "load",
    "read",
    "read_documents",
    "score",
    "train",
]

# Imported on first use, so that `neurotag --help` does not wait for torch.
_HOMES = {
    "CRF": "chain",
    "CharSpan": "text.document",
    "Document": "text.document",
    "EncoderOutput": "model.heads.chain",
    "GaussianChain": "chain",
    "Head": "model.heads.chain",
    "LinearChain": "chain",
    "Loss": "model.losses",
    "Prediction": "inference.prediction",
    "Redacted": "text.redaction",
    "Sentence": "text.sentence",
    "Span": "inference.prediction",
    "TableTagger": "tables.tagger",
    "TagSet": "tags.tagset",
    "Tagger": "inference.tagger",
    "Targets": "features.targets",
    "TokenEmbedder": "model.parts",
    "WordEmbedder": "model.parts",
    "evaluate": "api",
    "load": "inference.tagger",
    "read": "data.reading.sentences",
    "read_documents": "data.reading.documents",
    "score": "api",
    "train": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'neurotag' has no attribute {name!r}")
    return getattr(import_module(f"neurotag.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
