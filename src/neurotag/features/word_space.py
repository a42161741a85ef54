"""Learn a vector and some classes for each word, from the words that it stands beside.

The vectors are an SVD of scaled counts, as in Stratos, Collins and Hsu (2015), "Model-based Word
Embeddings from Decompositions of Count Matrices". The classes are k-means clusters of them, which
serve a linear model as Brown clusters do in Turian, Ratinov and Bengio (2010), "Word
Representations".
"""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from neurotag.data.unlabelled import UnlabelledCorpus
from neurotag.features.kmeans import kmeans
from neurotag.features.vocabulary import Vocabulary, pack, unpack
from neurotag.features.words import WordTypes
from neurotag.system.checksums import are_intact, write_checksums
from neurotag.system.files import atomic_write, cache_folder

log = logging.getLogger(__name__)

_RECIPE = 1  # part of the cache's key, to be raised with any change to the result
_MOST_WORDS = 100_000
_LEAST_COUNT = 2
_CONTEXTS = 5_000  # the commonest words, by which all are described
_OFFSETS = (-2, -1, 1, 2)
_WIDTH = 128
_CLUSTERS = (32, 128, 512)  # how many there are at each grain
_CASE_BANDS = (0.05, 0.3, 0.7, 0.95)  # of the share of a word's tokens that have a capital

Vectors = NDArray[np.float32]
Ids = NDArray[np.int64]


@dataclass(frozen=True)
class WordSpace:
    """What a text tells of its words, which are in lower case with 0 for each digit."""

    words: list[str]  # commonest first
    vectors: Vectors  # [words, width]
    classes: NDArray[np.int16]  # [words, kinds]: a cluster at each grain, and last its usual case


def learn_word_space(texts: Sequence[UnlabelledCorpus]) -> WordSpace | None:
    """Give what these texts tell together, or None if they are too short. It is cached."""
    key = hashlib.sha256(repr([_RECIPE, *(text.fingerprint for text in texts)]).encode())
    path = cache_folder() / "word_spaces" / f"{key.hexdigest()}.npz"
    if are_intact(path.with_suffix(".checksums"), [path]):
        with np.load(path) as saved:
            words = unpack(saved["words"].tobytes().decode())
            return WordSpace(words, saved["vectors"], saved["classes"])
    space = _learn(texts)
    if space is not None:
        with atomic_write(path) as file:
            packed = np.frombuffer(pack(space.words).encode(), np.uint8)
            np.savez(file, words=packed, vectors=space.vectors, classes=space.classes)
        write_checksums(path.with_suffix(".checksums"), [path])
    return space


def _learn(texts: Sequence[UnlabelledCorpus]) -> WordSpace | None:
    keys = [_keys_of(text.words) for text in texts]
    totals: dict[str, int] = {}
    for text, own in zip(texts, keys, strict=True):
        for key, count in zip(own, text.counts.tolist(), strict=True):
            totals[key] = totals.get(key, 0) + count
    common = (word for word, count in totals.items() if count >= _LEAST_COUNT)
    words = sorted(common, key=lambda word: -totals[word])[:_MOST_WORDS]
    if len(words) < 2:
        return None
    log.info(f"Learning vectors and clusters for {len(words):,} words of the text and of train")
    vocabulary = Vocabulary(pack(words))
    numbered = [(text, vocabulary.ids(own)) for text, own in zip(texts, keys, strict=True)]
    rng = np.random.default_rng(0)
    vectors = _reduced(_neighbour_counts(numbered, len(vocabulary))[1:], rng)
    weights = np.log([totals[word] for word in words]).astype(np.float32)
    classes = [_clusters(vectors, weights, count, rng) for count in _CLUSTERS]
    capitals = _capital_shares(numbered, len(vocabulary))[1:]
    classes.append(np.digitize(capitals, _CASE_BANDS))
    vectors = np.column_stack([vectors, 0.6 * (capitals - 0.5)]).astype(np.float32)
    return WordSpace(words, vectors, np.column_stack(classes).astype(np.int16))


def _keys_of(spellings: list[str]) -> list[str]:
    words = WordTypes(spellings)
    norms = words.attribute("norm")
    return [norms[i] for i in words.ids(spellings).tolist()]


def _neighbour_counts(texts: list[tuple[UnlabelledCorpus, Ids]], size: int) -> Any:
    """Count each word against each context at each offset: a sparse [size, offsets * contexts].

    Each text comes with the row of each of its spellings. A neighbour that is not among the
    commonest words is known by its shape and its ending.
    """
    reach = max(map(abs, _OFFSETS))
    columns: dict[Any, int] = {None: 0}  # the first is the sentence's edge
    contexts = []
    for text, rows in texts:
        words = WordTypes(text.words)
        ids, endings = words.ids(text.words).tolist(), words.attribute("suffix2")
        shapes = words.attribute("shape")
        names = (
            row if 0 < row <= _CONTEXTS else (shapes[i][:1], endings[i])
            for row, i in zip(rows.tolist(), ids, strict=True)
        )
        contexts.append(np.array([columns.setdefault(name, len(columns)) for name in names]))
    shape = size, len(_OFFSETS) * len(columns)
    total = pending = sparse.csr_array(shape, dtype=np.float32)
    for (text, rows), context in zip(texts, contexts, strict=True):
        for ids, lengths in text.parts():
            # Sentences end to end, with enough edge between them that no offset sees the next.
            places = np.arange(len(ids)) + reach * np.arange(1, len(lengths) + 1).repeat(lengths)
            spaced = np.zeros(places[-1] + reach + 1, np.int32)
            spaced[places] = context[ids]
            found = [spaced[places + k] + i * len(columns) for i, k in enumerate(_OFFSETS)]
            ones = np.ones(len(found) * len(ids), np.float32)
            cells = np.tile(rows[ids].astype(np.int32), len(found)), np.concatenate(found)
            pending = pending + sparse.csr_array((ones, cells), shape)
            if 4 * pending.nnz > total.nnz:  # each sum copies the large table, so make few
                total, pending = total + pending, sparse.csr_array(shape, dtype=np.float32)
    return total + pending


def _reduced(counts: Any, rng: np.random.Generator) -> Vectors:
    """Give each row of a table of counts a short vector of unit length."""
    table = counts.sqrt()  # so that the commonest neighbours do not drown the rest
    by_context = np.sqrt(table.sum(0))
    table = table @ sparse.diags_array(1 / np.maximum(by_context, 1e-6), dtype=np.float32)
    lengths = np.sqrt(table.power(2).sum(1))
    # With equal weights, the many rare words would leave no room to tell the common ones apart.
    scale = counts.sum(1) ** 0.2 / np.maximum(lengths, 1e-6)
    table = sparse.diags_array(scale, dtype=np.float32) @ table
    # The randomised SVD of Halko, Martinsson and Tropp (2011).
    basis = rng.standard_normal((table.shape[1], min(_WIDTH + 20, *table.shape)), np.float32)
    for _ in range(3):
        basis = linalg.qr(table.T @ (table @ basis), mode="economic")[0]
    projected = table @ basis
    strengths, directions = np.linalg.eigh(projected.T @ projected)
    vectors = projected @ directions[:, ::-1][:, :_WIDTH]
    vectors /= np.maximum(strengths[::-1][:_WIDTH], 1e-6) ** 0.25
    return _unit(vectors)


def _unit(vectors: Vectors) -> Vectors:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)


def _clusters(vectors: Vectors, weights: Vectors, count: int, rng: np.random.Generator) -> Ids:
    """Cluster unit vectors by cosine. The commonest words, which come first, set the centres."""
    points, weights = vectors[:20_000], weights[:20_000]
    first = points[rng.permutation(min(len(points), 8 * count))[:count]]

    def means(clusters: Ids) -> Vectors:
        cells = clusters, np.arange(len(points))
        return _unit(sparse.csr_array((weights, cells), (len(first), len(points))) @ points)

    centres = kmeans(first, lambda centres: (points @ centres.T).argmax(1), means, rounds=12)
    blocks = np.array_split(vectors, len(vectors) // 10_000 + 1)
    return np.concatenate([(block @ centres.T).argmax(1) for block in blocks])


def _capital_shares(texts: list[tuple[UnlabelledCorpus, Ids]], size: int) -> NDArray[np.float64]:
    """Give the share of each word's tokens that have a capital, where they start no sentence."""
    capitals, seen = np.zeros(size), np.zeros(size)
    for text, rows in texts:
        inner = text.counts.copy()
        for ids, lengths in text.parts():
            np.subtract.at(inner, ids[lengths.cumsum() - lengths], 1)
        has_capital = np.array([word != word.lower() for word in text.words])
        capitals += np.bincount(rows, inner * has_capital, size)
        seen += np.bincount(rows, inner, size)
    return (capitals + 0.05) / (seen + 0.1)
