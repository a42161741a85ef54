"""Follow a path, such as doc.entities.1, through objects, lists and JSON that a string holds."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeGuard

from neurotag.data.readers.cells import as_list

EACH = "*"  # the step to every value of an object
KEY = "*:key"  # as a last step: every key of an object
OPTIONAL = "?"  # after the path of a span's start or words: it may be left out, or differ
NUNER = " <> "  # between the words, the type and a description, in a span of NuNER's

_DOT = re.compile(r"(?<!\\)\.")
_POSITION = re.compile(r"-?[1-9]\d{0,8}")
_ROW = re.compile(
    r"""(\d{1,15}) [-~:;,\ ]+ (\d{1,15}) (?: [:,\ ] ([^\W\d][^\s:,|]*) )?  # 0-8, or 0 8 PER
      | ([^\W\d][^\s:,|]*) [:,\ ] (\d{1,15}) [:,\ ] (\d{1,15})  # PER 0 8
      | (T\d+) \t (\S+) \  (\d{1,15}) \  (\d{1,15}) \t (.*)  # a line of brat's""",
    re.VERBOSE,
)


@lru_cache(maxsize=1024)
def steps_of(path: str) -> tuple[str, ...]:
    """Cut a path into its keys and positions. A backslash keeps a dot inside a key."""
    return tuple(step.replace("\\.", ".") for step in _DOT.split(path.removesuffix(OPTIONAL)))


def path_of(*steps: object) -> str:
    """Join keys and positions into a path."""
    return ".".join(str(step).replace(".", "\\.") for step in steps)


@lru_cache(maxsize=1024)
def position_of(step: str) -> int | None:
    """Give the index of a step that is a position. Those count from 1, or back from -1."""
    if not _POSITION.fullmatch(step):
        return None
    return int(step) - 1 if int(step) > 0 else int(step)


def unpacked(value: Any) -> Any:
    """Give the object or the list that a string spells, or else the value as it is.

    A string may hold JSON, a list as Python writes it, offsets such as 0-4, a span such as
    0 4 PER, or a span as NuNER or brat writes it.
    """
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.startswith("```"):  # as chat models answer
        text = text.strip("`").removeprefix("json").strip()
    if text.startswith("{"):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            return value
    if (listed := as_list(text)) is not None:
        return listed
    if NUNER in value:
        return value.split(NUNER)[:2]
    match = _ROW.fullmatch(text)
    return value if match is None else [cell for cell in match.groups() if cell is not None]


def is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    """Say whether a value is a list, which Python's own data may give as a tuple."""
    return isinstance(value, list | tuple)


def is_row(items: Sequence[Any]) -> bool:
    """Tell a row such as [0, 4, "PER"] from a list of rows or of objects."""
    filled = (unpacked(item) for item in items if item is not None)
    return not all(isinstance(item, list | tuple | Mapping) for item in filled)


def field_of(record: Mapping[str, Any], path: str) -> Any:
    """Give the value at a path, or None. A path that goes through a list gives a list."""
    if path in record or "." not in path:
        return record.get(path)
    return _follow(record, steps_of(path))


def _follow(value: Any, steps: tuple[str, ...]) -> Any:
    if not steps:
        return value
    value, step, rest = unpacked(value), steps[0], steps[1:]
    if isinstance(value, Mapping):
        if step == EACH:
            return [_follow(item, rest) for item in value.values()]
        return _follow(value.get(step), rest)
    if not is_list(value):
        return None
    if (index := position_of(step)) is not None and not all(map(is_list, value)):
        return _follow(value[index], rest) if -len(value) <= index < len(value) else None
    return [_follow(item, steps) for item in value]


def whole_number(value: Any) -> int | None:
    """Give 7 for 7, and for 7.0 and "7", which a trip through a table makes of it."""
    if isinstance(value, str):
        return int(value) if value.isascii() and value.isdecimal() and len(value) < 16 else None
    is_whole = type(value) is int or (isinstance(value, float) and value.is_integer())
    return int(value) if is_whole and abs(value) < 10**15 else None
