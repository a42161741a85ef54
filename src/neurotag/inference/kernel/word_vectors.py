"""Each embedder's vectors for new words, and the extra columns' vectors for tokens."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from neurotag.features.text_batch import column_of
from neurotag.features.vocabulary import Vocabulary
from neurotag.features.words import WordTypes
from neurotag.inference.kernel.attributes import string_starts
from neurotag.inference.kernel.jit import (
    Codes,
    Floats,
    Floats2,
    Floats3,
    Int,
    Ints,
    Ints2,
    as_array,
    compiled,
)
from neurotag.inference.kernel.lanes import LANES, load, maximum, splat, store
from neurotag.model import CharCnn, ColumnEmbedding, PieceVectors, PretrainedVectors, WordEmbedding
from neurotag.model.embedders.piece_vectors import MIDDLE
from neurotag.model.parts import WordEmbedder
from neurotag.text.sentence import Sentence


class NewWords(NamedTuple):
    """Words that the cache lacks, with what an AttributeIndex found for them."""

    words: WordTypes
    codes: Codes  # begins with their characters, with a 0 after each word
    ids: Ints2  # [words, vocabularies]


Embed = Callable[[NewWords], Floats2]  # gives vectors [words, width]


@compiled
def convolve(codes: Codes, words: Int, alphabet: Ints, responses: Floats3, bias: Floats) -> Floats2:
    """Give the largest response of each filter along each word, or else 0: [words, filters].

    Args:
        codes, words: The words' characters, and how many words there are.
        alphabet: The id of each code point. Its last item stands for all higher ones too.
        responses: [window, ids, filters], what a character adds at each place of the window.
        bias: [filters].
    """
    window, _, filters = responses.shape
    starts = string_starts(codes, words)
    vectors = np.empty((words, filters), np.float32)
    for word in range(words):
        start, end = starts[word], starts[word + 1] - 1
        characters = np.full(end - start + window, alphabet[0])  # 0 stands for the word's edge
        for at in range(start, end):
            characters[at - start + window // 2] = alphabet[min(codes[at], len(alphabet) - 1)]
        for j in range(0, filters, LANES):
            largest = splat(0)
            for first in range(end - start):
                response = load(bias, (j,))
                for place in range(window):
                    response += load(responses, (place, characters[first + place], j))
                largest = maximum(largest, response)
            store(vectors, (word, j), largest)
    return vectors


def _characters(part: CharCnn) -> Embed:
    filters = part.filters.weight.unflatten(1, (part.featurizer.window, -1))
    responses = as_array(torch.einsum("fwe,ce->wcf", filters, part.table.weight))
    alphabet, bias = part.featurizer.alphabet.table, as_array(part.filters.bias)
    return lambda new: convolve(new.codes, len(new.words), alphabet, responses, bias)


def _table(part: WordEmbedding, column: int) -> Embed:
    table = part.table.weight.detach().numpy()
    return lambda new: table.take(new.ids[:, column], 0)


def _pretrained(part: PretrainedVectors) -> Embed:
    vectors = part.vectors.numpy()
    offsets = as_array(nn.functional.pad(part.offsets, (0, 0, 0, 1)))  # later words have none

    def embed(new: NewWords) -> Floats2:
        ids = part.featurizer.find(new.words)
        return vectors.take(ids, 0) + offsets.take(ids, 0, mode="clip")

    return embed


def _pieces(part: PieceVectors) -> Embed:
    codes, steps = part.codes.numpy(), as_array(part.steps)

    def embed(new: NewWords) -> Floats2:
        pieces = part.featurizer(new.words)
        ids, offsets = pieces["ids"], pieces["offsets"]
        both = codes.take(ids, 0)
        levels = np.concatenate([both >> 4, both & 15], 1, dtype=np.float32)
        return mean_levels(levels, offsets, steps)

    return embed


@compiled
def mean_levels(levels: Floats2, offsets: Ints, steps: Floats) -> Floats2:
    """Give the mean of each word's pieces, [words, width]. PieceVectors describes the arguments."""
    vectors = np.zeros((len(offsets), len(steps)), np.float32)
    for word in range(len(offsets)):
        start, end = offsets[word], offsets[word + 1] if word + 1 < len(offsets) else len(levels)
        for piece in range(start, end):
            for j in range(len(steps)):
                vectors[word, j] += levels[piece, j]
        for j in range(len(steps)):
            vectors[word, j] = (vectors[word, j] / (end - start) - MIDDLE) * steps[j]
    return vectors


class WordVectors:
    """The word embedders side by side. `vocabularies` are the first columns of `NewWords.ids`."""

    def __init__(self, parts: list[WordEmbedder]) -> None:
        self.width = sum(part.width for part in parts)
        self.vocabularies: list[tuple[str, Vocabulary]] = []
        self._embedders = [self._embedder(part) for part in parts]

    def _embedder(self, part: WordEmbedder) -> Embed:
        if isinstance(part, WordEmbedding):
            self.vocabularies.append((part.featurizer.attribute, part.featurizer.vocabulary))
            return _table(part, len(self.vocabularies) - 1)
        if isinstance(part, CharCnn):
            return _characters(part)
        if isinstance(part, PretrainedVectors):
            return _pretrained(part)
        assert isinstance(part, PieceVectors)
        return _pieces(part)

    def __call__(self, new: NewWords) -> Floats2:
        """Give vectors [words, width]."""
        return np.concatenate([embed(new) for embed in self._embedders], 1)


class ColumnVectors:
    """The embeddings of the extra columns, which are a document's too. There may be none."""

    def __init__(self, parts: list[ColumnEmbedding]) -> None:
        self._columns: list[tuple[int, Vocabulary, Floats2]] = []
        for part in parts:
            for number, table in enumerate(part.tables.parameters()):
                self._columns.append(
                    (number, part.featurizer.vocabularies[number], as_array(table))
                )

    def __call__(self, sentences: list[Sentence], tokens: int) -> Floats2:
        """Give vectors [tokens, width]."""
        if not self._columns:
            return np.empty((tokens, 0), np.float32)
        vectors = [
            table.take(vocabulary.ids(column_of(sentences, number)), 0)
            for number, vocabulary, table in self._columns
        ]
        return np.concatenate(vectors, 1)
