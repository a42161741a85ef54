"""The scores of sparse features.

Most templates read one word, at some offset from the token. Their weights are added up once for
each word and offset. Only those that join two positions, or read a column, are found by token.
"""

from collections.abc import Hashable
from itertools import accumulate

import numpy as np

from neurotag.features.sparse.extraction import EDGE, Extractor
from neurotag.features.sparse.templates import Atom
from neurotag.features.words import WordTypes
from neurotag.inference.kernel.cache import Arrays, Field
from neurotag.inference.kernel.hashing import empty_table, find, insert, mix, prefetch_key
from neurotag.inference.kernel.jit import (
    Float,
    Floats2,
    Floats3,
    Ints,
    Ints2,
    Ints3,
    compiled,
    inner,
)
from neurotag.inference.kernel.lanes import LANES, load, prefetch, splat, store
from neurotag.text.sentence import Sentence

EDGE_WORD = 0  # the row, in the cache, of what lies beyond a sentence
_AHEAD = 4  # a token's weights are prefetched this many tokens early
_IN_A_CACHE_LINE = 16  # weights


@compiled
def feature_keys(features: Ints2) -> Ints:
    """Give the key of each feature: a template's number, and its atoms' values, padded with 0."""
    keys = np.zeros(len(features), np.int64)
    for i in range(len(features)):
        for j in range(features.shape[1]):
            keys[i] = mix(keys[i], features[i, j])
    return keys


@compiled
def feature_rows(table: Ints2, numbers: Ints, atoms: Ints3, values: Ints2, starts: Ints) -> Ints2:
    """Give the row of weights of each template at each token: [tokens, templates].

    Args:
        table: The row of each feature.
        numbers: [templates], the number of each.
        atoms: [templates, most atoms, 2], the column of `values` and the offset, or -1 to pad.
        values: [tokens, columns].
        starts: [sentences + 1].
    """
    rows = np.empty((len(values), len(numbers)), np.int64)
    for sentence in range(len(starts) - 1):
        start, end = starts[sentence], starts[sentence + 1]
        for token in range(start, end):
            for template in range(len(numbers)):
                key = mix(0, numbers[template])
                for atom in range(atoms.shape[1]):
                    column, at = atoms[template, atom, 0], token + atoms[template, atom, 1]
                    if column < 0:
                        key = mix(key, 0)
                    else:
                        key = mix(key, values[at, column] if start <= at < end else EDGE)
                rows[token, template] = key
                prefetch_key(table, key)
    for token in range(len(values)):
        for template in range(len(numbers)):
            rows[token, template] = find(table, rows[token, template])
    return rows


@inner
def _prefetch_weights(weights: Floats2, rows: Ints2, token: int) -> None:
    """Ask memory for a token's rows of weights, if there is such a token."""
    if token < len(rows):
        for template in range(rows.shape[1]):
            for j in range(0, weights.shape[1], _IN_A_CACHE_LINE):
                prefetch(weights, (rows[token, template], j))
            prefetch(weights, (rows[token, template], weights.shape[1] - 1))


@compiled
def sum_word_features(sums: Floats3, weights: Floats2, rows: Ints2, groups: Ints) -> None:
    """Fill sums [words, offsets, width]. `Features` describes `groups`."""
    for word in range(len(rows)):
        _prefetch_weights(weights, rows, word + _AHEAD)
        for group in range(sums.shape[1]):
            for j in range(0, weights.shape[1], LANES):
                total = splat(0)
                for template in range(groups[group], groups[group + 1]):
                    total += load(weights, (rows[word, template], j))
                store(sums, (word, group, j), total)


@compiled
def sum_features(
    word_sums: Floats3,
    offsets: Ints,
    words: Ints,
    starts: Ints,
    weights: Floats2,
    rows: Ints2,
    share: Float,
) -> Floats2:
    """Give `share` times the sum of each token's `rows` and its neighbours' sums, by token."""
    sums = np.empty((len(words), weights.shape[1]), np.float32)
    for sentence in range(len(starts) - 1):
        start, end = starts[sentence], starts[sentence + 1]
        for token in range(start, end):
            _prefetch_weights(weights, rows, token + _AHEAD)
            for j in range(0, weights.shape[1], LANES):
                total = splat(0)
                for group in range(len(offsets)):
                    at = token + offsets[group]
                    word = words[at] if start <= at < end else EDGE_WORD
                    total += load(word_sums, (word, group, j))
                for template in range(rows.shape[1]):
                    total += load(weights, (rows[token, template], j))
                store(sums, (token, j), splat(share) * total)
    return sums


class Features:
    """Finds an Extractor's features, for all the tasks that have weights for them.

    Attributes:
        vocabularies: Those of the word attributes, whose ids `fill` takes.
        reads_sentences: Whether some template reads a column or a gazetteer.
        fields: What it keeps for each word, which is its values for the templates' atoms.
        offsets: [offsets], at which the templates of one word read it.
        groups: [offsets + 1], where each offset's templates start among those.
    """

    def __init__(self, extractor: Extractor) -> None:
        self._extractor = extractor
        self.vocabularies = [(name, extractor.vocabularies[name]) for name in extractor.by_word]
        self._word_atoms = len(extractor.by_word) + len(extractor.by_class)
        self.reads_sentences = len(extractor.names) > self._word_atoms
        self.fields: dict[Hashable, Field] = {self: Field((self._word_atoms,), np.int64)}
        self._table = empty_table(len(extractor.features))
        keys = feature_keys(np.ascontiguousarray(extractor.features))
        insert(self._table, keys, np.arange(1, len(keys) + 1))

        of_words = {*extractor.by_word, *extractor.by_class}
        own: dict[int, dict[int, list[Atom]]] = {}  # by offset, and then by number
        joint = {}
        for number, atoms in enumerate(extractor.templates):
            offset = atoms[0].offset
            if all(atom.name in of_words and atom.offset == offset for atom in atoms):
                own.setdefault(offset, {})[number] = [atom._replace(offset=0) for atom in atoms]
            else:
                joint[number] = atoms
        self.offsets = np.array(list(own), np.int64)
        self.groups = np.array([0, *accumulate(map(len, own.values()))], np.int64)
        in_order = {number: atoms for group in own.values() for number, atoms in group.items()}
        self._own, self._joint = self._layout(in_order), self._layout(joint)

    def _layout(self, templates: dict[int, list[Atom]]) -> tuple[Ints, Ints3]:
        """Give the `numbers` and `atoms` of `feature_rows`."""
        atoms = np.full((len(templates), self._extractor.features.shape[1] - 1, 2), -1, np.int64)
        for row, template in zip(atoms, templates.values(), strict=True):
            row[: len(template)] = [(self._extractor.names.index(n), at) for n, at in template]
        return np.array(list(templates), np.int64), atoms

    def fill(self, words: WordTypes, ids: Ints2, cached: Arrays) -> Ints2:
        """Write new words' values. Give their rows for the templates of one word, by word."""
        values = cached[self]
        values[:, : ids.shape[1]] = ids
        if self._extractor.by_class:
            values[:, ids.shape[1] :] = self._extractor.class_values(words)
        return feature_rows(self._table, *self._own, values, np.array([0, len(values)]))

    def fill_edge(self, cached: Arrays) -> Ints2:
        """Do the same for what lies beyond a sentence."""
        cached[self][...] = EDGE
        return feature_rows(self._table, *self._own, cached[self], np.array([0, 1]))

    def token_rows(
        self, sentences: list[Sentence], cached: Arrays, words: Ints, starts: Ints
    ) -> Ints2:
        """Give the rows of the other templates: [tokens, templates]."""
        values = cached[self].take(words, 0)
        if self.reads_sentences:
            values = np.column_stack([values, *self._extractor.token_values(sentences)])
        return feature_rows(self._table, *self._joint, values, starts)
