"""Hand a transformer's own word vectors to its student.

The teacher's tags show a student only the words of the text. Much of what the teacher knows about
all other words is in its table of input vectors.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

import torch
from torch.nn.functional import normalize

from neurotag.config.schema import ModelConfig
from neurotag.features.words import WordTypes
from neurotag.files import atomic_text
from neurotag.model import Transformer
from neurotag.training.teaching.teachers import Teacher

_PART = "pretrained"  # the one that reads model.vectors
_WIDTH = 96
_MOST_WORDS = 50_000


def teachers_vectors(
    model: ModelConfig, teachers: Sequence[Teacher], words: Collection[str], folder: Path
) -> dict[str, str]:
    """Give the settings by which a student with no vectors gets those of a transformer teacher.

    Args:
        model: The student's settings.
        teachers: Its teachers.
        words: Those of its training data.
        folder: Where the file of vectors is written.
    """
    part = model.parts.get(_PART)
    if part is None or part.arguments.get("file") is not None or model.transformer is not None:
        return {}
    for teacher in teachers:
        for embedder in teacher.tagger.network.backbone.embedders.values():
            if isinstance(embedder, Transformer) and (pieces := _whole_words(embedder, words)):
                path = folder / f"{teacher.fingerprint()}-{len(pieces)}.vec"
                _write(embedder, pieces, path)
                return {"model.vectors": str(path), f"model.{_PART}.file": str(path)}
    return {}


def _whole_words(transformer: Transformer, wanted: Collection[str]) -> dict[str, int]:
    """Give the words that are one piece, with its id. There are none if no wanted word is."""
    featurizer = transformer.featurizer
    ids = [[i] for i in range(featurizer.tokenizer.get_vocab_size())]
    spellings = (text.strip() for text in featurizer.tokenizer.decode_batch(ids))
    words = WordTypes(word for word in spellings if len(word.split()) == 1 and word.isprintable())
    pieces = {
        word: own[0]
        for word, own in zip(words, featurizer.pieces(words), strict=True)
        if len(own) == 1 and own[0] != featurizer.unknown
    }
    first = [w for word in wanted for w in (word, word.lower()) if w in pieces]
    kept = list(dict.fromkeys([*first, *pieces]))[:_MOST_WORDS] if first else []
    return {word: pieces[word] for word in kept}


@torch.no_grad()
def _write(transformer: Transformer, pieces: dict[str, int], path: Path) -> None:
    """Write the pieces' vectors, along their main directions, in word2vec's text format."""
    table = transformer.network.get_input_embeddings().weight.cpu()[list(pieces.values())]
    table = normalize(table - table.mean(0))
    table = table @ torch.linalg.eigh(table.T @ table).eigenvectors[:, -_WIDTH:]
    with atomic_text(path) as file:
        file.write(f"{len(table)} {table.shape[1]}\n")
        for word, vector in zip(pieces, table.tolist(), strict=True):
            file.write(f"{word} {' '.join(f'{value:.4f}' for value in vector)}\n")
