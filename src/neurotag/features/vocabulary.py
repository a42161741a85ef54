"""Numbers for strings."""

from collections.abc import Iterable, Iterator
from itertools import count, repeat

import numpy as np
from numpy.typing import NDArray

from neurotag.text.sentence import SEPARATOR

UNKNOWN = 0


def pack(values: Iterable[str]) -> str:
    """Join many strings into one, which a checkpoint loads far faster than a list."""
    return "".join(value + SEPARATOR for value in values)


def unpack(packed: str) -> list[str]:
    """Give back the strings that were joined into `packed`."""
    return packed.split(SEPARATOR)[:-1]


def extend(packed: str, values: Iterable[str]) -> str:
    """Add values to a packed vocabulary. They go last, so the old ones keep their numbers."""
    return pack(dict.fromkeys([*unpack(packed), *values]))


class Vocabulary:
    """Values are numbered from 1; any other string is UNKNOWN."""

    def __init__(self, packed: str) -> None:
        self.values = unpack(packed)
        self.index = dict(zip(self.values, count(1)))

    def __len__(self) -> int:
        return len(self.values) + 1

    def find(self, values: list[str]) -> Iterator[int]:
        """Yield the number of each value, or UNKNOWN."""
        return map(self.index.get, values, repeat(UNKNOWN))

    def ids(self, values: list[str]) -> NDArray[np.int64]:
        """Give what `find` yields, as an array."""
        return np.fromiter(self.find(values), np.int64, len(values))
