"""Remember a function's results, for the words that a text repeats."""

from collections.abc import Callable, Hashable
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_MOST_REMEMBERED = 1 << 16
_LONGEST_REMEMBERED = 60  # characters


class Memo(dict[Key, Value]):
    """A function's results, in bounded memory. It is looked up as a dict, and pickles empty."""

    def __init__(self, compute: Callable[[Key], Value]) -> None:
        self._compute = compute

    def __missing__(self, key: Key) -> Value:
        value = self._compute(key)
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        if not isinstance(key, str) or len(key) <= _LONGEST_REMEMBERED:
            self[key] = value
        return value

    def __reduce__(self) -> tuple[object, ...]:
        return Memo, (self._compute,)
