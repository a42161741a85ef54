"""Match the patterns of spaCy's entity ruler without spaCy: phrases, and tokens by spelling."""

import operator
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import regex

from neurotag.annotators.identifiers import emails
from neurotag.annotators.overlaps import Taken
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.document import CharSpan
from neurotag.text.offsets import cut_at
from neurotag.text.sentence import Range
from neurotag.text.tokenizer import tokenize

_SECONDS = 2  # that a regex may take on one token
_LONGEST_RUN = 100  # tokens that * or + may take, so that a wildcard does not run away
_NUMBER_WORDS = """zero one two three four five six seven eight nine ten eleven twelve thirteen
fourteen fifteen sixteen seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty
ninety hundred thousand million billion trillion first second third fourth fifth sixth seventh
eighth ninth tenth eleventh twelfth thirteenth fourteenth fifteenth sixteenth seventeenth eighteenth
nineteenth twentieth thirtieth fortieth fiftieth sixtieth seventieth eightieth ninetieth hundredth
thousandth millionth billionth trillionth"""
_NUMBER = re.compile(
    rf"[-+±~]?(?:\d+(?:/\d+|st|nd|rd|th)?|{'|'.join(_NUMBER_WORDS.split())})", re.I
)
_URL = re.compile(r"(?:https?://|www\.).{2,}|(?:[\w-]+\.)+(?:com|org|net|edu|gov|io)(?:[/:].*)?")
# The marks at which spaCy's English tokeniser cuts inside a word.
_INFIX = regex.compile(r"(?<=[\p{L}\d])[-–—/:<>=](?=\p{L})|(?<=\d)[-+*^](?=\d)")
_UNIT = re.compile(r"[\d.,]*\d(?=(?:[kcm]?m|[kmµ]?g|[kmg]b|[KMGT]B?|lb|oz|ft|mph|[ap]m)$)")
_SPACE = re.compile(r"\s+")
_OPERATORS = {"!": "{1}", "?": "{0,1}", "*": "{0,}", "+": "{1,}"}
_COUNT = re.compile(r"\{(\d+)\}|\{(\d*),(\d*)\}")


def _shape(word: str) -> str:
    if len(word) >= 100:
        return "LONG"
    kinds = (
        "X" if c.isupper() else "x" if c.isalpha() else "d" if c.isdigit() else c for c in word
    )
    return re.sub(r"(.)\1{4,}", r"\1\1\1\1", "".join(kinds))


def _all_in(category: str) -> Callable[[str], bool]:
    return lambda word: all(unicodedata.category(c).startswith(category) for c in word)


_ATTRIBUTES: dict[str, tuple[type, Callable[[str], Any]]] = {
    "ORTH": (str, str),
    "TEXT": (str, str),
    "LOWER": (str, str.lower),
    "SHAPE": (str, _shape),
    "PREFIX": (str, lambda word: word[:1]),
    "SUFFIX": (str, lambda word: word[-3:]),
    "LENGTH": (int, len),
    "IS_ALPHA": (bool, str.isalpha),
    "IS_ASCII": (bool, str.isascii),
    "IS_DIGIT": (bool, str.isdigit),
    "IS_LOWER": (bool, str.islower),
    "IS_UPPER": (bool, str.isupper),
    "IS_TITLE": (bool, str.istitle),
    "IS_SPACE": (bool, str.isspace),
    "IS_PUNCT": (bool, _all_in("P")),
    "IS_CURRENCY": (bool, _all_in("Sc")),
    "LIKE_NUM": (bool, lambda word: bool(_NUMBER.fullmatch(re.sub("[,.]", "", word)))),
    "LIKE_EMAIL": (bool, lambda word: (0, len(word)) in emails(word)),
    "LIKE_URL": (bool, lambda word: bool(_URL.fullmatch(word))),
}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    "<=": operator.le,
    ">": operator.gt,
    "<": operator.lt,
}


class _Step(NamedTuple):
    """One item of a pattern: a test, and how many tokens in a row must pass it."""

    accepts: Callable[[str], bool]
    least: int
    most: int | None


def checked_pattern(line: Any) -> dict[str, Any]:
    """Give the label and the pattern of a line of patterns.jsonl, or refuse what is unsupported."""
    if not isinstance(line, dict) or not isinstance(line.get("label"), str):
        raise NeurotagError('a pattern is like {"label": "ORG", "pattern": "Apple"}.')
    if unknown := line.keys() - {"label", "pattern", "id"}:
        raise NeurotagError(f"{quoted(min(unknown))} is not one of label, pattern, id.")
    pattern = line.get("pattern")
    if not pattern or not isinstance(pattern, str | list):
        raise NeurotagError("its pattern must be a phrase, or a list with an item for each token.")
    for item in pattern if isinstance(pattern, list) else []:
        _step(item)
    return {"label": line["label"], "pattern": pattern}


def _step(item: Any) -> _Step:
    if not isinstance(item, dict):
        raise NeurotagError('each item of its pattern must be like {"LOWER": "san"}.')
    given = {key.upper(): value for key, value in item.items()}
    how_many = given.pop("OP", "{1}")
    count = _COUNT.fullmatch(_OPERATORS.get(str(how_many), str(how_many)))
    if count is None:
        raise NeurotagError(f"OP is {quoted(how_many)}, but must be !, ?, *, + or like {{2,4}}.")
    tests = [test for name, value in given.items() for test in _tests(name, value)]
    least, most = count[1] or count[2] or 0, count[1] or count[3]
    return _Step(
        lambda word: all(test(word) for test in tests) != (how_many == "!"),
        int(least),
        int(most) if most else None,
    )


def _tests(name: str, value: Any) -> list[Callable[[str], bool]]:
    if name not in _ATTRIBUTES:
        raise NeurotagError(
            f"the attribute {quoted(name)} is not supported. These are: {', '.join(_ATTRIBUTES)}."
        )
    if type(value) is not dict and type(value) is not _ATTRIBUTES[name][0]:
        raise NeurotagError(f"{name} must be of the type {_ATTRIBUTES[name][0].__name__}.")
    if type(value) is not dict:
        return [_test(name, "IN", [value])]
    return [_test(name, key.upper(), own) for key, own in value.items()]


def _test(name: str, predicate: str, value: Any) -> Callable[[str], bool]:
    kind, read = _ATTRIBUTES[name]
    if predicate in ("IN", "NOT_IN") and type(value) is list and {*map(type, value)} <= {kind}:
        listed = set(value)
        return lambda word: (read(word) in listed) == (predicate == "IN")
    if predicate in _COMPARISONS and kind is int and type(value) in (int, float):
        return lambda word: _COMPARISONS[predicate](read(word), value)
    if predicate == "REGEX" and kind is str and type(value) is str:
        try:
            pattern = regex.compile(value)
        except regex.error as error:
            raise NeurotagError(f"its REGEX cannot be read: {error}.") from None
        return lambda word: bool(pattern.search(read(word), timeout=_SECONDS))
    raise NeurotagError(
        f"{quoted(predicate)} is not supported for {name}, or not with such a value. Use IN or "
        "NOT_IN with a list, REGEX with a string, or for LENGTH a comparison such as >=."
    )


class TokenPatterns:
    """Finds patterns as spaCy does: of two matches that overlap, that of more tokens is kept."""

    def __init__(self, patterns: Sequence[dict[str, Any]]) -> None:
        # Most patterns spell out their words. They are looked up, so that their number is no cost.
        self._spelled: dict[tuple[str, ...], list[tuple[str, Any]]] = {}
        self._lengths: dict[str, set[int]] = {}  # of those, by their first word
        self._others: list[tuple[str, Any]] = []
        for each in patterns:
            label, pattern = each["label"], each["pattern"]
            if isinstance(pattern, str):
                pattern = [{"ORTH": pattern[start:end]} for start, end in _tokens(pattern)]
            if words := _spelled_words(pattern):
                self._spelled.setdefault(words, []).append((label, pattern))
                self._lengths.setdefault(words[0], set()).add(len(words))
            else:
                self._others.append((label, list(map(_step, pattern))))
        self._opened_by = lru_cache(1 << 16)(self._may_open)

    def _may_open(self, word: str) -> list[tuple[str, list[_Step]]]:
        return [
            (k, steps) for k, steps in self._others if not steps[0].least or steps[0].accepts(word)
        ]

    def __call__(self, text: str) -> list[CharSpan]:
        """Give the matches in a text."""
        tokens = _tokens(text)
        words = [text[start:end] for start, end in tokens]
        taken, kept = Taken(text), []
        for label, start, end in sorted(self._matches(words), key=lambda m: (m[1] - m[2], m[1])):
            span = CharSpan(label, tokens[start][0], tokens[end - 1][1])
            if taken.is_free(span) and "".join(words[start:end]).strip():
                taken.take(span)
                kept.append(span)
        return kept

    def _matches(self, words: list[str]) -> Iterator[tuple[str, int, int]]:
        lowered = list(map(str.lower, words))
        for start, word in enumerate(words):
            candidates = self._opened_by(word)
            for length in self._lengths.get(lowered[start], ()):
                spelled = self._spelled.get(tuple(lowered[start : start + length]), ())
                candidates = candidates + [(k, list(map(_step, own))) for k, own in spelled]
            for label, steps in candidates:
                yield from (
                    (label, start, end) for end in _ends(steps, words, start) if end > start
                )


def _spelled_words(pattern: list[dict[str, Any]]) -> tuple[str, ...]:
    """Give a pattern's words in lower case, if it has a fixed one for each token."""
    words = []
    for item in pattern:
        given = {key.upper(): value for key, value in item.items()}
        word = given.get("ORTH") or given.get("TEXT") or given.get("LOWER")
        if "OP" in given or not isinstance(word, str):
            return ()
        words.append(word.lower())
    return tuple(words)


def _ends(steps: list[_Step], words: list[str], start: int) -> set[int]:
    """Give every place at which a match from `start` can end."""
    places = {start}
    for accepts, least, most in steps:
        reached: set[int] = set()
        for place in places:
            limit = min(len(words), place + (_LONGEST_RUN if most is None else most))
            end = next((i for i in range(place, limit) if not accepts(words[i])), limit)
            reached.update(range(place + least, end + 1))
        places = reached
    return places


def _tokens(text: str) -> list[Range]:
    """Cut text about as spaCy cuts English. White space other than one space is a token too."""
    # With a word after it, an abbreviation at the very end keeps its stop too.
    tokens, edges = tokenize(f"{text} x")[:-1], []
    for start, end in tokens:
        word = text[start:end]
        if word.isalpha() or "@" in word or _URL.fullmatch(word):
            continue
        edges += [start + edge for mark in _INFIX.finditer(word) for edge in mark.span()]
        edges += [start + number.end()] if (number := _UNIT.match(word)) else []
    spaces = [(m.start() + (m[0][0] == " "), m.end()) for m in _SPACE.finditer(text) if m[0] != " "]
    return sorted([*(cut_at(tokens, edges) if edges else tokens), *spaces])
