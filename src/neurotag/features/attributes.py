"""Things to know about a word out of context, computed for many words at a time."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache

from neurotag.errors import NeurotagError
from neurotag.text.sentence import SEPARATOR

# Given a way to get the other attributes of the same words, the values of this one.
Attribute = Callable[[Callable[[str], list[str]]], list[str]]

AFFIXED = "lower"  # the attribute that prefixes and suffixes are cut from
_CATEGORIES = {"Lu": "X", "Lt": "X", "Ll": "x", "Nd": "d", "So": "☺"}


def character_class(character: str) -> str:
    """Give the character that stands for this one in a word's shape."""
    kind = unicodedata.category(character)
    return _CATEGORIES.get(kind) or ("o" if kind[0] in "LM" else character)


class _Classes(dict[int, str]):
    """Each character's class, filled in as characters are met."""

    def __missing__(self, code: int) -> str:
        self[code] = found = character_class(chr(code))
        return found


_CLASSES = _Classes()
_RUNS = re.compile(r"([^\0])(?=\1\1)")  # all but the last two of a run
_LOWER_RUNS = re.compile("xxx+")  # most runs are these, which are far quicker to find
_DIGITS = re.compile(r"\d")


def _at_once(words: list[str], change: Callable[[str], str]) -> list[str]:
    """Change all the words in one call, which is several times faster than a call for each."""
    return change(SEPARATOR.join(words)).split(SEPARATOR) if words else []


def _shapes(text: str) -> str:
    """Give each character's class, with every run cut to two, as "Xxx" for "Maria"."""
    return _RUNS.sub("", _LOWER_RUNS.sub("xx", text.translate(_CLASSES)))


def _flag(of: str, test: Callable[[str], object]) -> Attribute:
    return lambda get: ["yes" if test(value) else "no" for value in get(of)]


_ATTRIBUTES: dict[str, Attribute] = {
    "bias": lambda get: [""] * len(get("word")),
    "lower": lambda get: list(map(str.lower, get("word"))),
    "norm": lambda get: _at_once(get("lower"), lambda text: _DIGITS.sub("0", text)),
    "shape": lambda get: _at_once(get("word"), _shapes),
    "has_digit": _flag("shape", lambda shape: "d" in shape),
    "has_hyphen": _flag("word", lambda word: "-" in word),
    "is_title": _flag("word", str.istitle),
    "is_upper": _flag("word", str.isupper),
}


def affix_size(name: str) -> int:
    """Give 2 for `prefix2` and -3 for `suffix3`, which are parts of AFFIXED, and otherwise 0."""
    affix = re.fullmatch(r"(prefix|suffix)([1-9]\d?)", name)
    if affix is None:
        return 0
    return int(affix[2]) if affix[1] == "prefix" else -int(affix[2])


@cache
def find_attribute(name: str) -> Attribute:
    """Give the function that computes the attribute called `name`, such as `suffix3`."""
    if size := affix_size(name):
        part = slice(size) if size > 0 else slice(size, None)
        return lambda get: [word[part] for word in get(AFFIXED)]
    if name not in _ATTRIBUTES:
        known = ", ".join(["word", *_ATTRIBUTES, "prefixN", "suffixN"])
        raise NeurotagError(f"There is no word attribute {name!r}. There are {known}.")
    return _ATTRIBUTES[name]
