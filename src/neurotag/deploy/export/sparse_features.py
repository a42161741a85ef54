"""Sparse features in the graph: find each token's features, and add up their weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurotag.deploy.export.graph import FLOAT, INT64, Graph, Value
from neurotag.deploy.export.inputs import GraphBatch, cannot_export
from neurotag.deploy.export.words import nfc_index
from neurotag.features.sparse.extraction import EDGE, Extractor
from neurotag.features.sparse.templates import CLUSTER, GAZETTEER, Atom, numbered

_STEP = 0.003  # between the values that a feature's weight may have in a compact file
_WORDS = -1  # in a slot, in place of an extra column's number


class GraphFeatures:
    """Adds up the weights of each token's features, as Extractor and SparseFeatures do.

    The sentence's edge is one more word, the last. A value's id is one higher than the
    Extractor's, so that the edge's is 0. A slot is a place that atoms read: the words or an extra
    column, at one offset.

    Args:
        extractor: Knows the templates, their vocabularies and the features.
        weights: A row for each feature, after one of zeros: [features + 1, width].
    """

    def __init__(
        self, g: Graph, batch: GraphBatch, extractor: Extractor, weights: NDArray[np.float32]
    ) -> None:
        self._graph, self._batch, self._extractor = g, batch, extractor
        self._table, self._rows = _weight_table(g, weights)
        self._width = weights.shape[1]
        self._names = list(extractor.vocabularies)
        if any(name.startswith(GAZETTEER) for name in self._names):
            raise cannot_export("model.features.gazetteers")
        self._names.sort(key=lambda name: name.startswith(CLUSTER))  # as `_value_ids` gives them
        self._values = g.Pad(g.Add(self._value_ids(), -EDGE), [0, 0, 0, 1])  # [names, words + 1]
        self._word_count = g.size(self._values, 1)
        atoms = [atom for template in extractor.templates for atom in template]
        self._slots = sorted(set(map(_slot, atoms)))
        self._around = self._words_around()  # [slots, batch, time]

    def sums(self) -> Value:
        """Give the sum of each token's weights: [batch, time, width]."""
        g, numbers = self._graph, range(len(self._extractor.templates))
        single = [i for i in numbers if len(self._extractor.templates[i]) == 1]
        joint = [i for i in numbers if i not in single]
        found = [self._single(single)] if single else []
        found += [self._joint(joint)] if joint else []
        return g.Sum(*(g.ReduceSum(each, [0], keepdims=0) for each in found))

    def _value_ids(self) -> Value:
        """Give each word's id in the vocabulary of each atom's name: [names, words]."""
        g, words, extractor = self._graph, self._batch.words, self._extractor
        tables, kinds = [], []
        for name in self._names:
            index = extractor.vocabularies[name].index
            kind, number = numbered(name) or (None, 0)
            if kind == CLUSTER:
                kinds.append(number)
            else:
                tables.append((name, index) if kind is None else ("word", nfc_index(index)))
        blocks = [words.look_up(tables)] if tables else []
        if extractor.classes is not None and kinds:
            rows = g.Squeeze(words.look_up([("norm", extractor.classes.vocabulary.index)]), [0])
            classes = g.Cast(extractor.classes.ids[:, kinds].T.astype(np.int16), to=INT64)
            blocks.append(g.Gather(classes, rows, axis=1))
        return g.join(blocks, axis=0)

    def _words_around(self) -> Value:
        """Give the word that each slot holds for each token: [slots, batch, time]."""
        g, batch, blocks = self._graph, self._batch, []
        edge = g.Sub(self._word_count, 1)
        for column in sorted({column for column, _ in self._slots}):
            offsets = np.array([[offset] for own, offset in self._slots if own == column])
            reach = int(np.abs(offsets).max())
            ids = batch.word_ids if column == _WORDS else batch.column(column)
            padded = g.Pad(g.Where(batch.mask, ids, edge), [0, reach, 0, reach], edge)
            found = g.Gather(padded, g.Add(batch.times, offsets + reach), axis=1)
            blocks.append(g.Transpose(found, perm=[1, 0, 2]))
        return g.join(blocks, axis=0)

    def _single(self, numbers: list[int]) -> Value:
        """Give the weights of templates of one atom, added up for each word: [slots, ...]."""
        g, extractor = self._graph, self._extractor
        atoms = [extractor.templates[i][0] for i in numbers]
        sizes = [len(extractor.vocabularies[atom.name]) + 1 for atom in atoms]
        # Each template has a block of `rows`, with the table's row for each of its values.
        starts = np.cumsum([0, *sizes])
        rows = np.zeros(starts[-1], np.int32)
        for number, start in zip(numbers, starts, strict=False):
            own = np.flatnonzero(extractor.features[:, 0] == number)
            rows[start + extractor.features[own, 1] - EDGE] = self._rows[own + 1]
        ids = g.Gather(self._values, [self._names.index(atom.name) for atom in atoms])
        weights = g.Gather(self._table, g.Gather(rows, g.Add(ids, starts[:-1, None])))
        # The templates of one slot are added up for each distinct word, and not for each token.
        in_slot = np.array([[_slot(atom) == slot for atom in atoms] for slot in self._slots])
        by_slot = g.MatMul(in_slot.astype(np.float32), g.Flatten(weights))
        firsts = g.Mul(np.arange(len(self._slots))[:, None, None], self._word_count)
        return g.Gather(g.Reshape(by_slot, [-1, self._width]), g.Add(self._around, firsts))

    def _joint(self, numbers: list[int]) -> Value:
        """Give the weights of the other templates: [templates, batch, time, width]."""
        g, extractor = self._graph, self._extractor
        atoms = list(dict.fromkeys(atom for i in numbers for atom in extractor.templates[i]))
        # A feature's key has its template and its values as digits, so one product gives all keys.
        factors = np.zeros((len(numbers), len(atoms)), np.int64)
        table: dict[int, int] = {}  # from key to row
        for place, number in enumerate(numbers):
            template = extractor.templates[number]
            bases = [len(numbers), *(len(extractor.vocabularies[a.name]) + 1 for a in template)]
            powers = np.cumprod(bases[:-1], dtype=np.int64)
            np.add.at(factors[place], list(map(atoms.index, template)), powers)
            own = np.flatnonzero(extractor.features[:, 0] == number)
            own = own[self._rows[own + 1] != 0]
            keys = place + (extractor.features[own, 1 : len(template) + 1] - EDGE) @ powers
            table |= zip(keys.tolist(), self._rows[own + 1].tolist(), strict=True)
        words = g.Gather(self._around, [self._slots.index(_slot(atom)) for atom in atoms])
        names = np.array([self._names.index(atom.name) for atom in atoms])[:, None, None]
        places = g.Add(words, g.Mul(names, self._word_count))
        values = g.Flatten(g.Gather(g.Reshape(self._values, [-1]), places))  # [atoms, tokens]
        found = g.look_up(g.Add(g.MatMul(factors, values), np.arange(len(numbers))[:, None]), table)
        shape = g.Concat([len(numbers)], g.Shape(self._batch.word_ids), axis=0)
        return g.Gather(self._table, g.Reshape(found, shape))


def _slot(atom: Atom) -> tuple[int, int]:
    """Give the extra column that an atom reads, or _WORDS, and its offset."""
    kind, number = numbered(atom.name) or (None, 0)
    return number if kind == "extra" else _WORDS, atom.offset


def _weight_table(g: Graph, weights: Any) -> tuple[Value, NDArray[np.int64]]:
    """Store the features' weights. Give the table, and the row in it of each row of `weights`.

    A compact table holds whole numbers of steps. Most features were seen once or twice and have
    small weights, which fit in 8 bits; those that round to nothing are left out.
    """
    if not g.compact:
        return g.constant(weights), np.arange(len(weights))
    step = max(_STEP, np.abs(weights).max() / np.iinfo(np.int16).max)
    steps = np.rint(weights / step)
    sizes = np.abs(steps).max(1)
    small = np.flatnonzero((sizes > 0) & (sizes <= np.iinfo(np.int8).max))
    large = np.flatnonzero(sizes > np.iinfo(np.int8).max)
    rows = np.zeros(len(weights), np.int64)
    rows[np.concatenate([small, large])] = 1 + np.arange(len(small) + len(large))
    blocks = np.pad(steps[small], ((1, 0), (0, 0))).astype(np.int8), steps[large].astype(np.int16)
    table = g.Concat(*(g.Cast(block, to=FLOAT) for block in blocks), axis=0)
    return g.Mul(table, np.float32(step)), rows
