"""Turn feature templates into rows of a weight table, with arrays and no loop over tokens."""

from collections.abc import Iterable, Mapping
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from neurotag.features.sparse.gazetteer import Gazetteer
from neurotag.features.sparse.key_index import KeyIndex
from neurotag.features.sparse.templates import CLUSTER, GAZETTEER, numbered, parse
from neurotag.features.sparse.word_classes import WordClassTable
from neurotag.features.text_batch import TextBatch, column_of
from neurotag.features.vocabulary import Vocabulary
from neurotag.features.word_dropout import word_dropout
from neurotag.features.words import WordTypes
from neurotag.text.sentence import Sentence

Ids = NDArray[np.int64]
DropoutRates = Mapping[str, NDArray[np.float32]]  # by attribute
EDGE = -1  # the value of any atom beyond the sentence
NO_FEATURE = 0  # the row of a feature that training never saw; its weights stay zero
_MIXER = np.int64(-0x61C8864680B583EB)  # odd, with well-spread bits; products wrap round


def _keys(columns: Iterable[Ids]) -> Ids:
    """Hash a template's number and its atoms' values into one 64-bit number."""
    numbers, *rest = columns
    first = numbers + 1  # from 0, EDGE and an unknown value would lead to the same key
    for column in rest:
        first = first * _MIXER + column
        first = (first ^ (first >> 29)) * _MIXER
    return first


class Extractor:
    """A feature is a template's number and the ids of its atoms' values, padded with 0.

    Row r + 1 of the weight table belongs to `features[r]`.
    """

    def __init__(
        self,
        templates: list[str],
        values: dict[str, str],
        gazetteers: list[str],
        features: Ids,
        classes: WordClassTable | None = None,
    ) -> None:
        self.templates = [parse(template) for template in templates]
        self.vocabularies = {name: Vocabulary(packed) for name, packed in values.items()}
        self.features = features
        self._gazetteers = [Gazetteer(packed) for packed in gazetteers]
        self.classes = classes
        self.by_word = [name for name in values if not numbered(name)]
        others = [(name, found) for name in values if (found := numbered(name))]
        self.by_class = {name: i for name, (kind, i) in others if kind == CLUSTER}
        self._by_token = [(name, found) for name, found in others if name not in self.by_class]
        self.names = names = [*self.by_word, *self.by_class, *(name for name, _ in self._by_token)]
        self._reach = max(abs(atom.offset) for template in self.templates for atom in template)

        def layout(size: int) -> tuple[Ids, Ids, Ids]:
            """The templates of so many atoms: [templates], and names, offsets [size, templates]."""
            chosen = [i for i, template in enumerate(self.templates) if len(template) == size]
            atoms = [[(names.index(n), offset) for n, offset in self.templates[i]] for i in chosen]
            columns, offsets = np.array(atoms).T
            return np.array(chosen), columns, offsets

        self._layouts = [layout(size) for size in sorted(set(map(len, self.templates)))]
        sizes = np.array([len(template) for template in self.templates])[features[:, 0]]

        # A feature of one atom is found by position, in a block of its template's values.
        blocks = [len(self.vocabularies[template[0].name]) + 1 for template in self.templates]
        self._blocks = np.cumsum([0, *blocks]) - EDGE
        self._singles = np.full(sum(blocks), NO_FEATURE)
        single = np.flatnonzero(sizes == 1)
        self._singles[self._blocks[features[single, 0]] + features[single, 1]] = single + 1

        # The others are found by their keys.
        keys = np.zeros(len(features), np.int64)
        for size in np.unique(sizes[sizes > 1]):
            keys[sizes == size] = _keys(features[sizes == size, : size + 1].T)
        joint = np.flatnonzero(sizes > 1)
        self._joint = KeyIndex(keys[joint], joint + 1, missing=NO_FEATURE)

    def _word_values(self, words: WordTypes) -> Ids:
        """Give the id of each attribute of each word: [words, attributes]."""
        columns = (self.vocabularies[name].find(words.attribute(name)) for name in self.by_word)
        shape = len(self.by_word), len(words)
        ids = np.fromiter(chain.from_iterable(columns), np.int64, shape[0] * shape[1])
        return ids.reshape(shape).T

    def class_values(self, words: WordTypes) -> Ids:
        """Give the id of each word's class of each kind in `by_class`: [words, kinds]."""
        assert self.classes is not None
        return words.look_up(self.classes.find)[:, list(self.by_class.values())]

    def token_values(self, sentences: list[Sentence]) -> list[Ids]:
        """Give ids [tokens] for each of the last `names`, which are columns and gazetteers."""
        found = []
        for name, (kind, i) in self._by_token:
            is_match = kind == GAZETTEER
            values = self._gazetteers[i].match(sentences) if is_match else column_of(sentences, i)
            found.append(self.vocabularies[name].ids(values))
        return found

    def _values(self, batch: TextBatch, rates: DropoutRates) -> list[tuple[Ids, Ids]]:
        """Give, for each size of template, their numbers and values [atoms, templates, tokens]."""
        table = batch.words.look_up(self._word_values)
        draws = batch.words.dropout_draws
        if rates and draws is not None:
            columns = zip(table.T, self.by_word, strict=True)
            table = np.column_stack(
                [word_dropout(ids, rates[name], draws) for ids, name in columns]
            )
        if self.classes is not None:
            table = np.column_stack([table, self.class_values(batch.words)])
        values = table[batch.word_ids[batch.mask]]
        if self._by_token:
            values = np.column_stack([values, *self.token_values(batch.sentences)])
        # Sentences end to end, with enough edge between them that no offset sees the next.
        places = np.arange(len(values)) + self._reach * (batch.mask.nonzero()[0] + 1)
        spaced = np.full((values.shape[1], places[-1] + self._reach + 1), EDGE)
        spaced[:, places] = values.T
        return [
            (numbers, spaced.take((names * spaced.shape[1] + offsets)[..., None] + places))
            for numbers, names, offsets in self._layouts
        ]

    def rows(self, batch: TextBatch, rates: DropoutRates) -> Ids:
        """Give the table row of each template at each token: [tokens, templates].

        `rates` are those of word dropout, which only a batch for training has.
        """
        found = []
        for numbers, values in self._values(batch, rates):
            if len(values) == 1:
                found.append(self._singles.take(values[0] + self._blocks[numbers, None]))
            else:
                found.append(self._joint.find(_keys([numbers[:, None], *values])))
        return np.ascontiguousarray(np.concatenate(found).T)

    def collect(self, batches: Iterable[TextBatch], min_count: int, most: int | None = None) -> Ids:
        """Give `features`, followed by the new ones that the batches have.

        A new feature of several atoms must be seen `min_count` times. Of the new ones, at `most`
        the commonest so many are kept.
        """
        width = self.features.shape[1]
        sizes = np.array([len(template) for template in self.templates])
        # The features that there already are count as frequent.
        parts = [(self.features, np.full(len(self.features), min_count))]
        for batch in batches:
            for numbers, values in self._values(batch, {}):
                seen = np.zeros((width, *values.shape[1:]), np.int64)
                seen[0], seen[1 : len(values) + 1] = numbers[:, None], values
                parts.append(_distinct([(seen.reshape(width, -1).T, np.ones(seen[0].size, int))]))
            if sum(len(part) for part, _ in parts[1:]) > len(parts[0][0]):
                parts = [_distinct(parts)]
        features, counts = _distinct(parts)
        is_kept = (counts >= min_count) | (sizes[features[:, 0]] == 1)
        if most is not None:
            new = len(self.features) + np.flatnonzero(is_kept[len(self.features) :])
            is_kept[new[np.argsort(-counts[new], kind="stable")[most:]]] = False
        return features[is_kept]

    def describe(self, row: int) -> str:
        """Spell the feature of a table row, as in "lower[-1]=the suffix2=ng"."""
        number, *ids = self.features[row - 1].tolist()
        return " ".join(
            f"{atom}={'<edge>' if i == EDGE else self.vocabularies[atom.name].values[i - 1]}"
            for atom, i in zip(self.templates[number], ids, strict=False)
        )


def _distinct(parts: list[tuple[Ids, Ids]]) -> tuple[Ids, Ids]:
    """Add up the counts of equal features, and keep them in the order first seen."""
    features, counts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    keys = _keys(features.T)
    order = keys.argsort()
    starts = np.flatnonzero(np.diff(keys[order], prepend=keys[order[:1]] ^ 1))
    first = np.minimum.reduceat(order, starts)
    return features[np.sort(first)], np.add.reduceat(counts[order], starts)[first.argsort()]
