"""NLTK's TnT, with its default settings."""

import pickle
from collections.abc import Callable
from pathlib import Path

from nltk.tag.tnt import TnT


def train(sentences: list[tuple[list[str], list[str]]], path: str) -> None:
    Path(path).write_bytes(pickle.dumps([list(zip(*pair, strict=True)) for pair in sentences]))


def load(path: str) -> Callable[[list[list[str]]], list[list[str]]]:
    tagger = TnT()
    tagger.train(pickle.loads(Path(path).read_bytes()))
    return lambda sentences: [[tag for _, tag in tagger.tag(tokens)] for tokens in sentences]
