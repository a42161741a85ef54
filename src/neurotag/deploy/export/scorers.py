"""Sparse features and an HMM's emissions in the graph."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurotag.deploy.export.backbone import example, first_found, nfc_index
from neurotag.deploy.export.graph import FLOAT, INT64, Graph, Value
from neurotag.deploy.export.inputs import GraphBatch, cannot_export
from neurotag.features.inputs.symbols import LONGEST_ENDING, initial_of
from neurotag.features.sparse.extraction import EDGE, Extractor
from neurotag.features.sparse.templates import CLUSTER, GAZETTEER, Atom, numbered
from neurotag.model import SparseFeatures, WordEmissions
from neurotag.model.parts import Scorer

_STEP = 0.003  # between the values that a feature's weight may have in a compact file
_INITIALS = "cCd"


def add_scorer(g: Graph, batch: GraphBatch, scorer: Scorer, scores_states: bool) -> Value:
    """Give a scorer's emissions: [batch, time, states].

    `scores_states` tells that they score states and not parts of them, so that adding one number
    to all of a token's changes no probability.
    """
    if isinstance(scorer, WordEmissions):
        return _word_emissions(g, batch, scorer)
    if type(scorer) is not SparseFeatures:
        raise cannot_export(f"{type(scorer).__name__}, as an HMM learned without labels has,")
    weights = scorer.table.weight.detach().numpy()
    is_projected = any(True for _ in scorer.projection.parameters())
    if g.compact and scores_states and not is_projected:
        weights = weights - (weights.max(1, keepdims=True) + weights.min(1, keepdims=True)) / 2
    sums = _Features(g, batch, scorer.featurizer.extractor, weights).sums()
    if not is_projected:
        return sums
    return g.trace(scorer.projection, scorer.projection, (sums, example(weights.shape[1])))[0]


def _word_emissions(g: Graph, batch: GraphBatch, scorer: WordEmissions) -> Value:
    """Find each word's symbol as WordSymbols does, with endings tried for every kind of initial."""
    symbols = scorer.featurizer
    first_lower = len(symbols.vocabulary)
    first_ending = first_lower + len(symbols.lower_cased)
    tables = [("word", symbols.vocabulary.index)]
    tables.append(("lower", {w: first_lower + i for w, i in symbols.lower_cased.index.items()}))
    sizes = [f"suffix{size}" for size in range(LONGEST_ENDING, -1, -1)]
    for initial in _INITIALS:
        own = {e[1:]: first_ending + i for e, i in symbols.endings.index.items() if e[0] == initial}
        for size, name in zip(range(LONGEST_ENDING, 0, -1), sizes, strict=False):
            tables.append(
                (name, {ending: i for ending, i in own.items() if 0 < len(ending) <= size})
            )
        tables.append((sizes[-1], {"": own.get("", first_ending)}))
    tries = np.arange(2 + len(sizes))[:, None]
    skipped = g.Mul(batch.words.first_character(_initial_number), len(sizes) * (tries >= 2))
    found = g.GatherElements(batch.words.look_up(tables), g.Add(skipped, tries), axis=0)
    return g.Gather(scorer.log_probabilities, g.Gather(first_found(g, found), batch.word_ids))


def _initial_number(character: str) -> int:
    return _INITIALS.index(initial_of(character))


class _Features:
    """Adds up the weights of each token's features, as Extractor and SparseFeatures do.

    The sentence's edge is one more word, the last. A value's id is one higher than the
    Extractor's, so that the edge's is 0.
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
        self._names.sort(key=lambda name: name.startswith(CLUSTER))
        self._values = g.Pad(g.Add(self._value_ids(), -EDGE), [0, 0, 0, 1])  # [names, words + 1]
        self._word_count = g.size(self._values, 1)
        atoms = [atom for template in extractor.templates for atom in template]
        self._slots = sorted(set(map(_slot, atoms)))
        self._around = self._words_around()  # [slots, batch, time]

    def sums(self) -> Value:
        g, numbers = self._graph, range(len(self._extractor.templates))
        single = [i for i in numbers if len(self._extractor.templates[i]) == 1]
        joint = [i for i in numbers if i not in single]
        found = [self._single(single)] if single else []
        found += [self._joint(joint)] if joint else []
        return g.Sum(*(g.ReduceSum(each, [0], keepdims=0) for each in found))

    def _value_ids(self) -> Value:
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
        return g.Concat(*blocks, axis=0) if len(blocks) > 1 else blocks[0]

    def _words_around(self) -> Value:
        g, batch, blocks = self._graph, self._batch, []
        edge = g.Sub(self._word_count, 1)
        for column in sorted({column for column, _ in self._slots}):
            offsets = np.array([[offset] for own, offset in self._slots if own == column])
            reach = int(np.abs(offsets).max())
            ids = batch.word_ids if column < 0 else batch.column(column)
            padded = g.Pad(g.Where(batch.mask, ids, edge), [0, reach, 0, reach], edge)
            found = g.Gather(padded, g.Add(batch.times, offsets + reach), axis=1)
            blocks.append(g.Transpose(found, perm=[1, 0, 2]))
        return g.Concat(*blocks, axis=0) if len(blocks) > 1 else blocks[0]

    def _single(self, numbers: list[int]) -> Value:
        """Give the weights of templates of one atom, added up for each word: [slots, ...]."""
        g, extractor = self._graph, self._extractor
        atoms = [extractor.templates[i][0] for i in numbers]
        sizes = [len(extractor.vocabularies[atom.name]) + 1 for atom in atoms]
        starts = np.cumsum([0, *sizes])
        rows = np.zeros(starts[-1], np.int32)
        for number, start in zip(numbers, starts, strict=False):
            own = np.flatnonzero(extractor.features[:, 0] == number)
            rows[start + extractor.features[own, 1] - EDGE] = self._rows[own + 1]
        ids = g.Gather(self._values, [self._names.index(atom.name) for atom in atoms])
        weights = g.Gather(self._table, g.Gather(rows, g.Add(ids, starts[:-1, None])))
        in_slot = np.array([[_slot(atom) == slot for atom in atoms] for slot in self._slots])
        by_slot = g.MatMul(in_slot.astype(np.float32), g.Flatten(weights))
        firsts = g.Mul(np.arange(len(self._slots))[:, None, None], self._word_count)
        return g.Gather(g.Reshape(by_slot, [-1, self._width]), g.Add(self._around, firsts))

    def _joint(self, numbers: list[int]) -> Value:
        """Give the weights of the other templates: [templates, batch, time, width]."""
        g, extractor = self._graph, self._extractor
        atoms = list(dict.fromkeys(atom for i in numbers for atom in extractor.templates[i]))
        # A feature's key has its template and its values as digits.
        factors, table = np.zeros((len(numbers), len(atoms)), np.int64), dict[int, int]()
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
    """Give the extra column that an atom reads, or -1 for the words, and its offset."""
    kind, number = numbered(atom.name) or (None, 0)
    return number if kind == "extra" else -1, atom.offset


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
