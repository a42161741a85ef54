"""Decide whether a model reads its sentences' documents, and add those columns to its data."""

import logging
import random
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.documents import COLUMNS, NO_DOCUMENT_VALUE, with_document_columns
from neurotag.data.splits import Splits
from neurotag.tags.schemes import OUTSIDE
from neurotag.text.sentence import NO_DOCUMENT, ONLY_TASK, Sentence

log = logging.getLogger(__name__)

_FEWEST_DOCUMENTS = 10
_FEWEST_SENTENCES = 3  # in a document, for it to count
_HIDDEN = 0.2  # of the training sentences lose their document, as one that is tagged alone has


def reads_documents(config: TrainConfig, splits: Splits) -> bool:
    """Tell whether the model may, the data has span tags, and train and dev are of documents."""
    if not config.model.documents or config.data.characters:
        return False
    label = config.data.label
    tasks = list(map(str, label)) if isinstance(label, list) else [ONLY_TASK]
    counts = [splits.train.for_task(name).tag_counts for name in tasks]
    has_spans = any(OUTSIDE in each.tags() for each in counts)
    train, dev = _document_sizes(splits.train), _document_sizes(splits.dev)
    are_whole = 2 * train.sum() >= len(splits.train) and 2 * dev.sum() >= len(splits.dev)
    return bool(has_spans and len(train) >= _FEWEST_DOCUMENTS and are_whole)


def _document_sizes(corpus: Corpus) -> np.ndarray:
    sizes = np.bincount(corpus.documents[corpus.documents != NO_DOCUMENT])
    return sizes[sizes >= _FEWEST_SENTENCES]


def with_documents(splits: Splits, seed: int, scratch: Path) -> Splits:
    """Give the splits as the network reads them. Test has no part in training, and stays."""
    log.info("The model also reads how each word appears elsewhere in its document.")
    examples = _with_columns(splits.examples, _HIDDEN, seed, scratch)
    dev = _with_columns(splits.dev, 0, seed, scratch)
    if splits.augmented_train is None:
        return replace(splits, train=examples, dev=dev)
    return replace(splits, augmented_train=examples, dev=dev)


def _with_columns(corpus: Corpus, hidden: float, seed: int, scratch: Path) -> Corpus:
    _, first, places = np.unique(corpus.rows, return_index=True, return_inverse=True)
    chance = random.Random(seed)

    def sentences() -> Iterator[Sentence]:
        for _, sentence in with_document_columns(corpus.select(first), corpus.feature_count):
            if chance.random() < hidden:
                blank = [NO_DOCUMENT_VALUE] * len(sentence.tokens)
                sentence.features[-COLUMNS:] = [blank] * COLUMNS
            yield sentence

    written = corpus.rewritten(sentences(), scratch).select(places)
    return replace(written, fingerprint=corpus.fingerprint)
