"""Parts of corpora, written as files, for the benchmarks that train on less than the whole."""

import random
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from contenders import RUNS
from corpora import sentences_of, unlisted

import neurotag
from neurotag import Sentence


def write(name: str, sentences: Iterable[Sentence], documents: bool = False) -> Path:
    """Write a token and its tag on each line. A file that is there already is kept."""
    path = RUNS / "data" / f"{name}.conll"
    if not path.exists():
        lines = []
        for _, document in groupby(sentences, lambda sentence: sentence.document):
            lines += ["-DOCSTART-\tO", ""] if documents else []
            for sentence in document:
                lines += [*map("\t".join, zip(sentence.tokens, sentence.tags, strict=True)), ""]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def sample(preset: str, count: int, seed: int) -> tuple[Path, Path]:
    """Give a file of `count` random training sentences, and a file of the rest."""
    sentences = sentences_of(preset, "train")
    random.Random(seed).shuffle(sentences)
    name = f"{preset}-{count}-{seed}"
    return write(name, sentences[:count]), write(f"{name}-rest", sentences[count:])


def wikigold() -> list[str]:
    """Give WikiGold's settings. Of each five documents, the fourth is dev and the fifth test."""
    sentences = neurotag.read(unlisted("wikigold/wikigold.conll.txt"))
    splits: dict[str, list[Sentence]] = {"train": [], "dev": [], "test": []}
    for number, (_, document) in enumerate(groupby(sentences, lambda s: s.document)):
        splits[("train", "train", "train", "dev", "test")[number % 5]] += document
    return [
        f"data.{name}={write(f'wikigold-{name}', split, documents=True)}"
        for name, split in splits.items()
    ]
