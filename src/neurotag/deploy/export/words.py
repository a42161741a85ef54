"""Word attributes and vocabularies inside the graph, which reads characters as numbers.

ONNX has few operations on strings. So a value such as a suffix is known by a 64-bit key: the sum of
its code points, each times a fixed random number for its place. One running sum over all the words
then gives the key of any prefix by a subtraction, and another that of any suffix.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from neurotag.deploy.export.graph import BOOL, INT32, INT64, Graph, Value
from neurotag.features.attributes import character_class
from neurotag.features.inputs.characters import code_points
from neurotag.text.sentence import normalise

_PLACES = 1021  # in a longer word the numbers repeat
_RANDOM = np.random.default_rng(0).integers(-(2**63), 2**63, _PLACES + 1)
_WEIGHTS, _SALT = _RANDOM[:-1], _RANDOM[-1]
_LAST_CODE = 0xE0200  # no later character has a class or a case
_LOWER, _UPPER, _TITLE = 1, 2, 3  # the case of a character; 0 is for one that has none
_AFFIX = re.compile(r"(prefix|suffix)(\d+)")

Table = Mapping[str, int]  # a number from 1 for each value of an attribute


def keys_of(values: Sequence[str], backward: bool = False) -> NDArray[np.int64]:
    """Give the keys that the graph computes for these strings. Sums wrap round in both."""
    lengths = np.array([len(value) for value in values], np.int64)
    ends = lengths.cumsum()
    places = np.arange(lengths.sum()) - (ends - lengths).repeat(lengths)
    if backward:
        places = lengths.repeat(lengths) - places
    terms = code_points("".join(values)) * _WEIGHTS[places % _PLACES]
    sums = np.concatenate([[0], terms.cumsum()])
    return sums[ends] - sums[ends - lengths]


def first_found(g: Graph, ids: Value) -> Value:
    """Give each word's first id that is not 0: [tries, words] -> [words]."""
    first = g.ArgMax(g.Cast(g.Sign(ids), to=INT32), axis=0)
    return g.Squeeze(g.GatherElements(ids, first, axis=0), [0])


def nfc_index(index: dict[str, int]) -> dict[str, int]:
    """Put an index's keys in Unicode NFC, since a column's values reach the graph as words do."""
    return {normalise(value): number for value, number in reversed(index.items())}


class Letters:
    """One spelling of the words, as the input `name` has it: end to end, with a 0 after each."""

    def __init__(self, graph: Graph, name: str) -> None:
        self._graph = g = graph
        self.codes = g.Cast(g.input(name, INT32, name), to=INT64)  # [characters]
        is_end = g.Equal(self.codes, 0)
        self.ends = g.Squeeze(g.NonZero(is_end), [0])  # [words]: where each one's 0 stands
        self.starts = g.Add(g.shift(self.ends, 1, -1), 1)
        self.owners = g.CumSum(g.Cast(is_end, to=INT64), 0, exclusive=1)  # each character's word
        self.positions = g.Range(0, g.Size(self.codes), 1)

    @cached_property
    def weights(self) -> Value:
        """The random number of each character's place in its word."""
        g = self._graph
        return self.weights_at(g.Sub(self.positions, g.Gather(self.starts, self.owners)))

    def weights_at(self, places: Value) -> Value:
        return self._graph.Gather(_WEIGHTS, self._graph.Mod(places, _PLACES))

    def running(self, values: Value) -> Value:
        """Give the sum of the values before each character."""
        return self._graph.CumSum(values, 0, exclusive=1)

    def between(self, running: Value, starts: Value, ends: Value) -> Value:
        g = self._graph
        return g.Sub(g.Gather(running, ends), g.Gather(running, starts))

    def per_word(self, values: Value) -> Value:
        """Add values [characters] up within each word: [words]."""
        return self.between(self.running(values), self.starts, self.ends)


class Words:
    """The attributes of a batch's distinct words, as features/attributes.py defines them."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.written, self._lowered = Letters(graph, "characters"), Letters(graph, "lowered")
        self._keys: dict[str, Value] = {}

    def look_up(self, tables: Sequence[tuple[str, Table]]) -> Value:
        """Look each word's attributes up, each in its table: [tables, words], with 0 if absent."""
        g = self._graph
        entries: dict[int, int] = {}
        salts = np.arange(len(tables)) * _SALT  # so that one table can hold them all
        for (name, table), salt in zip(tables, salts, strict=True):
            keys = keys_of(list(table), backward=name.startswith("suffix")) + salt
            entries |= zip(keys.tolist(), table.values(), strict=True)
        return g.look_up(
            g.Add(self._stacked([name for name, _ in tables]), salts[:, None]), entries
        )

    def _stacked(self, names: list[str]) -> Value:
        """Give the keys of some attributes: [attributes, words]."""
        g, affixes = self._graph, [_AFFIX.fullmatch(name) for name in names]
        order = [name for name, affix in zip(names, affixes, strict=True) if not affix]
        blocks = [self._key(name) for name in order]
        for kind, compute in (("prefix", self._prefixes), ("suffix", self._suffixes)):
            if found := [affix for affix in affixes if affix and affix[1] == kind]:
                order += [affix[0] for affix in found]
                blocks.append(compute(np.array([[int(affix[2])] for affix in found])))
        stacked = g.join(blocks, axis=0)
        return stacked if order == names else g.Gather(stacked, list(map(order.index, names)))

    def _key(self, name: str) -> Value:
        """Give an attribute that is no affix: [1, words]."""
        if name not in self._keys:
            attributes = {
                "word": self._word,
                "lower": self._lower,
                "bias": self._bias,
                "norm": self._norm,
                "shape": self._shape,
                "has_digit": self._has_digit,
                "has_hyphen": self._has_hyphen,
                "is_upper": self._is_upper,
                "is_title": self._is_title,
            }
            self._keys[name] = self._graph.Unsqueeze(attributes[name](), [0])
        return self._keys[name]

    @cached_property
    def _lower_sums(self) -> Value:
        return self._lowered.running(self._graph.Mul(self._lowered.codes, self._lowered.weights))

    @cached_property
    def _backward_sums(self) -> Value:
        g, letters = self._graph, self._lowered
        places = g.Sub(g.Gather(letters.ends, letters.owners), letters.positions)
        return letters.running(g.Mul(letters.codes, letters.weights_at(places)))

    def _prefixes(self, sizes: NDArray[np.int64]) -> Value:
        g, letters = self._graph, self._lowered
        ends = g.Min(g.Add(letters.starts, sizes), letters.ends)
        return letters.between(self._lower_sums, letters.starts, ends)

    def _suffixes(self, sizes: NDArray[np.int64]) -> Value:
        g, letters = self._graph, self._lowered
        starts = g.Max(g.Sub(letters.ends, sizes), letters.starts)
        return letters.between(self._backward_sums, starts, letters.ends)

    def _word(self) -> Value:
        return self.written.per_word(self._graph.Mul(self.written.codes, self.written.weights))

    def _lower(self) -> Value:
        return self._lowered.between(self._lower_sums, self._lowered.starts, self._lowered.ends)

    def _bias(self) -> Value:
        return self._graph.Mul(self.written.ends, 0)

    def _norm(self) -> Value:
        g, letters = self._graph, self._lowered
        is_digit = g.Equal(g.Gather(self._classes, g.Min(letters.codes, _LAST_CODE)), ord("d"))
        return letters.per_word(g.Mul(g.Where(is_digit, ord("0"), letters.codes), letters.weights))

    @cached_property
    def _classes(self) -> Value:
        return self._by_character(_class_or_zero)

    @cached_property
    def _shape_codes(self) -> Value:
        g, codes = self._graph, self.written.codes
        classes = g.Gather(self._classes, g.Min(codes, _LAST_CODE))
        return g.Where(g.Cast(classes, to=BOOL), classes, codes)

    def _shape(self) -> Value:
        g, letters, codes = self._graph, self.written, self._shape_codes
        # Only the last two of a run stay. A word's 0 ends every run, and adds nothing to a key.
        in_run = g.And(*(g.Equal(codes, g.shift(codes, -k, 0)) for k in (1, 2)))
        kept = g.Cast(g.Not(in_run), to=INT64)
        before = letters.running(kept)
        places = g.Sub(before, g.Gather(g.Gather(before, letters.starts), letters.owners))
        return letters.per_word(g.Mul(g.Mul(codes, kept), letters.weights_at(places)))

    def _has_digit(self) -> Value:
        return self._flag(self._any(self._graph.Equal(self._shape_codes, ord("d"))))

    def _has_hyphen(self) -> Value:
        return self._flag(self._any(self._graph.Equal(self.written.codes, ord("-"))))

    @cached_property
    def _cases(self) -> Value:
        g = self._graph
        return g.Gather(self._by_character(_case), g.Min(self.written.codes, _LAST_CODE))

    def _is_upper(self) -> Value:
        g = self._graph
        others = g.Or(g.Equal(self._cases, _LOWER), g.Equal(self._cases, _TITLE))
        return self._flag(g.And(self._any(g.Equal(self._cases, _UPPER)), g.Not(self._any(others))))

    def _is_title(self) -> Value:
        g = self._graph
        cased = g.Greater(self._cases, 0)
        follows_cased = g.Greater(g.shift(self._cases, 1, 0), 0)
        wrong = g.And(cased, g.Xor(g.Equal(self._cases, _LOWER), follows_cased))
        return self._flag(g.And(self._any(cased), g.Not(self._any(wrong))))

    def first_character(self, describe: Callable[[str], int]) -> Value:
        """Give `describe` of each word's first character: [words]."""
        g = self._graph
        first = g.Gather(self.written.codes, self.written.starts)
        return g.Gather(self._by_character(describe), g.Min(first, _LAST_CODE))

    def _any(self, flags: Value) -> Value:
        return self._graph.Greater(self.written.per_word(self._graph.Cast(flags, to=INT64)), 0)

    def _flag(self, holds: Value) -> Value:
        return self._graph.Where(holds, *keys_of(["yes", "no"]))

    def _by_character(self, describe: Callable[[str], int]) -> Value:
        """Give a table by code point. The file holds only where it changes."""
        g, (places, steps) = self._graph, _changes(describe)
        zeros = g.Expand(0, [_LAST_CODE + 1])
        return g.CumSum(g.ScatterElements(zeros, places, steps), 0)


def _case(character: str) -> int:
    if character.islower():
        return _LOWER
    if character.isupper():
        return _UPPER
    return _TITLE if character.istitle() else 0


def _class_or_zero(character: str) -> int:
    """Give the code of a character's class, or 0 if it stands for itself."""
    found = character_class(character)
    return 0 if found == character and not found.isalpha() else ord(found)


@cache
def _changes(describe: Callable[[str], int]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    steps = np.diff([describe(chr(code)) for code in range(_LAST_CODE + 1)], prepend=0)
    return np.flatnonzero(steps), steps[steps != 0]
