"""Tell what a column of a table holds."""

import re
from collections.abc import Sequence
from itertools import pairwise

from neurotag.tags.schemes import OUTSIDE, is_span_tag

# What a column holds.
NUMBERS, SPAN_TAGS, CODES, WORDS = "numbers", "span tags", "codes", "words"
PROSE = "running text"

_NUMBER = re.compile(r"[-+]?\d[\d.,:/ -]*")
_SERIAL = re.compile(
    r"(?i:(?:[rst]|id|row|sent|sentence|doc|document|train|dev|test)[-_:#. ]*)?"
    r"(\d{1,15}(?:[-_.:]\d{1,15})*)"
)
_HASH = re.compile(r"(?=.*\d)(?:[0-9a-fA-F]{8,}(?:-[0-9a-fA-F]{4,})*|\d{6,})")
_MOST = 0.9


def column_kind(values: Sequence[str]) -> str:
    """Say whether a column holds numbers, span tags, codes such as NOUN, or words."""
    values = [value for value in values if value]
    if are_numbers(values) or are_ids(values):
        return NUMBERS
    if are_span_tags(values) or are_bare_types(values):
        return SPAN_TAGS
    return CODES if are_codes(values) else WORDS


def are_numbers(values: Sequence[str]) -> bool:
    """Say whether there are values, and all of them are numbers."""
    return bool(values) and all(map(_NUMBER.fullmatch, values))


def are_span_tags(values: Sequence[str]) -> bool:
    """Say whether most values are span tags. A stray one is reported later, with its line."""
    marked = [value for value in values if is_span_tag(value) and (value == OUTSIDE or value[1:])]
    return 2 * len(marked) > len(values) or set(values) <= set("BIMESO")


def are_bare_types(values: Sequence[str]) -> bool:
    """Say whether the values are such as `per` and `O`, which mark spans with no prefix."""
    return 5 * sum(value.upper() == OUTSIDE for value in values) >= len(values) > 0


def are_codes(values: Sequence[str]) -> bool:
    """Say whether the values look like tags: some are in capitals, and none in lower case."""
    return not any(map(str.islower, values)) and any(map(str.isupper, values))


def mostly_repeat(values: Sequence[str]) -> bool:
    """Say whether most values equal the one before, as the name of a sentence or a file does."""
    repeats = sum(a == b for a, b in pairwise(values))
    return len(values) >= 4 and 3 * repeats >= 2 * (len(values) - 1)


def are_ids(values: Sequence[str]) -> bool:
    """Say whether the values are hashes, or numbers that go up until they start again.

    Numbers in no order are not ids: they may be the symbols of a sequence, such as dice throws.
    """
    if len(values) < 2:
        return False
    if sum(bool(_HASH.fullmatch(value)) for value in values) >= _MOST * len(values):
        return True
    matches = [match for value in values if (match := _SERIAL.fullmatch(value))]
    if len(matches) < _MOST * len(values):
        return False
    numbers = [tuple(map(int, re.findall(r"\d+", match[1]))) for match in matches]
    changes = [(a, b) for a, b in pairwise(numbers) if a != b]
    rises = sum(a < b for a, b in changes)
    restarts = sum(a > b and b[0] <= 1 for a, b in changes)
    if len(set(numbers)) <= 3:  # so few symbols always seem to rise or to start again
        return rises == len(changes) > 0 or (numbers[0][0] <= 1 and _count_by_one(numbers))
    return rises > restarts and rises + restarts >= _MOST * len(changes)


def may_be_tags(ids: Sequence[str]) -> bool:
    """Say whether seeming ids may be tags such as T1 and T2, since some have no id's form."""
    return not all(_HASH.fullmatch(v) or _SERIAL.fullmatch(v) for v in ids if v) and are_ids(ids)


def _count_by_one(numbers: list[tuple[int, ...]]) -> bool:
    steps = [(a[0], b[0]) for a, b in pairwise(numbers)]
    rises = sum(b == a + 1 for a, b in steps)
    restarts = sum(a > b == numbers[0][0] for a, b in steps)
    return rises > restarts + 1 and rises + restarts == len(steps)
