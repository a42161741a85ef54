"""A dictionary from well-mixed 64-bit keys that answers whole arrays at once."""

import numpy as np
from numpy.typing import NDArray

Ids = NDArray[np.int64]


class KeyIndex:
    """Sorted keys, and where each prefix of their bits starts. A search begins there, and is
    nearly always over at once; a binary search would miss the cache at every step."""

    def __init__(self, keys: Ids, values: Ids, missing: int) -> None:
        order, bits = keys.argsort(), len(keys).bit_length() + 1
        self._keys = np.append(keys[order], np.iinfo(np.int64).max)
        self._values, self._missing = np.append(values[order], missing), missing
        self._shift, self._middle = 64 - bits, 1 << (bits - 1)
        sizes = np.bincount(self._prefixes(keys), minlength=1 << bits)
        self._starts = (sizes.cumsum() - sizes).astype(np.int32)

    def _prefixes(self, keys: Ids) -> Ids:
        return (keys >> self._shift) + self._middle

    def find(self, keys: Ids) -> Ids:
        """Look each of `keys` up, and give the results in the same shape."""
        wanted = keys.ravel()
        at = self._starts.take(self._prefixes(wanted)).astype(np.int64)
        behind = np.flatnonzero(self._keys.take(at) < wanted)
        while len(behind):
            at[behind] += 1
            behind = behind[self._keys.take(at[behind]) < wanted[behind]]
        found = np.where(self._keys.take(at) == wanted, self._values.take(at), self._missing)
        return found.reshape(keys.shape)
