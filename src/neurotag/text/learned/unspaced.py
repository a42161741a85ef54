"""The features of the places in a script without spaces, where every place must be weighed.

A chunk's features are scored all at once in NumPy, by 64-bit hashes in place of their names.
"""

import re
from collections.abc import Iterator, Set
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from neurotag.text.learned.classifier import RULES_SAY, Vector, Weights
from neurotag.text.learned.spelling import classes

UNSPACED_CLASS = re.compile("[HKU]")
_SIZES = b"01234"  # of a known word, as far as features go
_PAIRS, _MIXER = 1 << 16, 40_503  # a pair of characters is hashed to one of so many slots

# Each value that a place has: the row of `_values` that holds it, and where in that row, counted
# from the second character before the place.
_VALUES = {
    **{name: (0, at) for at, name in enumerate(["earlier", "left", "right", "later"])},
    **{f"kind{at}": (1, at) for at in range(4)},
    "ending": (2, 2),
    "starting": (3, 2),
    "crossing": (4, 2),
    "is_cut": (5, 2),  # by the rules
    "is_doubled": (6, 1),
    "is_like_earlier": (7, 0),
    "is_like_later": (7, 1),
}
_TEMPLATES = (
    "{is_cut}",  # which is named by RULES_SAY
    "A{is_cut}{kind1}{kind2}",
    "B{kind0}{kind1}{kind2}{kind3}",
    "C{left}{kind2}",
    "D{kind1}{right}",
    "E{left}{right}",
    "F{earlier}{left}{kind2}",
    "G{kind1}{right}{later}",
    "H{ending} {starting} {crossing}",
    "I{crossing}",
    "J{ending}{right}",
    "K{starting}{left}",
    "L{earlier}",
    "M{later}",
    "N{is_doubled}{is_like_earlier}{is_like_later}",
)
_FIELDS = [re.findall(r"{(\w+)}", template) for template in _TEMPLATES]
_PATTERNS = {
    template[0]: re.compile(re.sub(r"{\w+}", "(True|False|.)", template), re.DOTALL)
    for template in _TEMPLATES[1:]
}
_AT_ONCE = 256  # places
Hashes = NDArray[np.uint64]


@lru_cache(maxsize=1)
def _multipliers() -> tuple[Hashes, Hashes]:
    """Give the hash's factors, [templates, values], and its constants, [templates, 1]."""
    shape = len(_TEMPLATES), len(_VALUES) + 1
    drawn = np.random.default_rng(0).integers(1 << 64, size=shape, dtype=np.uint64) | np.uint64(1)
    is_used = np.array([[name in fields for name in _VALUES] for fields in _FIELDS])
    return drawn[:, 1:] * is_used, drawn[:, :1]


class UnspacedFeatures:
    """Describes and scores each place between two characters of a chunk.

    Its methods take the chunk in lower case, the class of each character, the mark that follows the
    chunk, and the places at which the rules do not cut. Places count from 1.
    """

    def __init__(self, weights: Weights, words: Set[str]) -> None:
        known = [w for w in words if not w.isascii() and UNSPACED_CLASS.match(classes(w[0]))]
        self._longer: dict[int, list[str]] = {}  # by the slot of their start, shortest first
        self._may_start = np.zeros(_PAIRS, bool)
        # For each code point, "1" if it is a known word and else "0". The last is for any higher.
        highest = max((ord(word[0]) for word in known), default=0)
        self._single = np.full(highest + 2, ord("0"), np.uint8)
        for word in sorted(known, key=len):
            if len(word) == 1:
                self._single[ord(word)] = ord("1")
            else:
                slot = (ord(word[0]) * _MIXER + ord(word[1])) % _PAIRS
                self._longer.setdefault(slot, []).append(word)
                self._may_start[slot] = True
        self._table = _hashed(weights)

    def names(self, text: str, kinds: str, after: str, uncut: Set[int]) -> Iterator[list[str]]:
        """Yield the features of each place."""
        for some in self._values(text, kinds, after, uncut):
            for column in some.T.tolist():
                values = {
                    name: bool(value) if name.startswith("is_") else chr(value)
                    for name, value in zip(_VALUES, column, strict=True)
                }
                named = (template.format_map(values) for template in _TEMPLATES[1:])
                yield [RULES_SAY[bool(values["is_cut"])], *named]

    def cuts(self, text: str, kinds: str, after: str, uncut: Set[int]) -> list[int]:
        """Give the places whose features have weights that sum to more than 0."""
        factors, constants = _multipliers()
        found: list[int] = []
        for number, values in enumerate(self._values(text, kinds, after, uncut)):
            weights = self._table.look_up(factors @ values + constants)  # [templates, places]
            # They are added in order, so that a sum near 0 falls on the same side everywhere.
            scores = np.add.accumulate(weights)[-1]
            found += ((scores > 0).nonzero()[0] + (number * _AT_ONCE + 1)).tolist()
        return found

    def _values(self, text: str, kinds: str, after: str, uncut: Set[int]) -> Iterator[Hashes]:
        """Yield each of `_VALUES` as a number, [values, places], for some places at a time."""
        is_cut = bytearray(b"\1") * (len(text) + 2)
        for at in uncut:
            is_cut[at + 1] = 0
        spelled = f" {text}{after} {kinds}{after}".encode("utf-32-le", "surrogatepass")
        codes, size = np.frombuffer(spelled, np.uint32), len(is_cut)
        marks = np.frombuffer(self._reach(text, codes[:size]) + is_cut, np.uint8)
        rows = (
            codes,
            marks,
            codes[:size] == codes[1 : size + 1],
            codes[:size] == codes[2 : size + 2],
        )
        joined = np.concatenate(rows, dtype=np.uint64)
        for first in range(0, len(text) - 1, _AT_ONCE):
            yield joined[first:].take(_indices(size, min(len(text) - 1 - first, _AT_ONCE)))

    def _reach(self, text: str, codes: NDArray[np.uint32]) -> bytearray:
        """Give three rows of digits, each with an item for each of these codes of a padded text.

        They are the sizes of the longest known words that end at, start at and span each offset.
        """
        starting = bytearray(self._single.take(codes, mode="clip").data)
        ending, crossing = bytearray(b"0") + starting[:-1], bytearray(b"0") * len(starting)
        slots = (codes[1:-2] * _MIXER + codes[2:-1]).astype(np.uint16)
        for start in self._may_start.take(slots).nonzero()[0].tolist():
            for word in self._longer[slots.item(start)]:
                if text.startswith(word, start):
                    end = start + len(word) + 1
                    starting[start + 1] = size = (
                        _SIZES[len(word)] if len(word) < len(_SIZES) else _SIZES[-1]
                    )
                    if ending[end] < size:
                        ending[end] = size
                    for inside in range(start + 2, end):
                        if crossing[inside] < size:
                            crossing[inside] = size
        return ending + starting + crossing


@lru_cache(maxsize=_AT_ONCE)
def _indices(size: int, places: int) -> NDArray[np.intp]:
    """Give where each value of the first places is, [values, places], in joined rows of a size."""
    return np.array([[row * size + at] for row, at in _VALUES.values()]) + np.arange(places)


class _HashTable:
    """Weights by their hashes, which are sorted. The first bits of one say where to look for it."""

    def __init__(self, hashes: Hashes, weights: Vector) -> None:
        order, bits = np.argsort(hashes), len(hashes).bit_length() + 4
        self._hashes = np.append(hashes[order], np.uint64((1 << 64) - 1))
        self._weights, self._shift = np.append(weights[order], 0.0), np.uint64(64 - bits)
        slots, rows, sizes = np.unique(
            self._hashes >> self._shift, return_index=True, return_counts=True
        )
        self._rows = np.zeros(1 << bits, np.int32)
        self._rows[slots] = np.where(sizes == 1, rows, -1)  # a shared slot calls for a search

    def look_up(self, hashes: Hashes) -> Vector:
        """Give the weight of each hash, or 0."""
        at = self._rows.take((hashes >> self._shift).view(np.int64))
        shared = at < 0
        at[shared] = self._hashes.searchsorted(hashes[shared])
        return self._weights.take(at) * (self._hashes.take(at) == hashes)


def _hashed(weights: Weights) -> _HashTable:
    numbers = {template[0]: number for number, template in enumerate(_TEMPLATES)}
    found: list[list[tuple[float, ...]]] = [[] for _ in _TEMPLATES]
    found[0] = [(weights.get(name, 0.0), says) for says, name in RULES_SAY.items()]
    for name, weight in weights.items():
        if name[0] in _PATTERNS and (parts := _PATTERNS[name[0]].fullmatch(name)):
            values = (ord(part) if len(part) == 1 else part == "True" for part in parts.groups())
            found[numbers[name[0]]].append((weight, *values))
    hashes, all_weights = [], []
    for fields, rows, factors, constant in zip(_FIELDS, found, *_multipliers(), strict=True):
        table = np.array(rows).reshape(len(rows), len(fields) + 1)
        used = factors[[list(_VALUES).index(name) for name in fields]]
        hashes.append(table[:, 1:].astype(np.uint64) @ used + constant)
        all_weights.append(table[:, 0])
    return _HashTable(np.concatenate(hashes), np.concatenate(all_weights))
