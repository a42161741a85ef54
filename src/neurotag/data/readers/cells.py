"""Cells that hold more than one token: lists, and running text."""

import ast
import json
import re
from collections.abc import Sequence
from typing import Any

from neurotag.data.column_kinds import CODES, WORDS, column_kind

_ITEM = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+"|-?\d++"""
_NUMPY_LIST = re.compile(rf"\[\s*(?:(?:{_ITEM})\s*)*+\]")  # no commas, so Python would join them
_OBJECTS = re.compile(r'\[\s*\{\s*"')
_UNSPACED = re.compile("[\u0e00-\u0eff\u3040-\u30ff\u4e00-\u9fff]{8}|[。！？，]\\w")
_BAIDU = "\x02"  # between the items of a cell, in the corpora of PaddleNLP and LAC
_SAMPLE = 200


def as_list(cell: str) -> list[Any] | None:
    """Read a list as Python, JSON, NumPy, Spark or Baidu writes it, or else give None."""
    if not (cell.startswith("[") and cell.endswith("]")):
        return cell.split(_BAIDU) if _BAIDU in cell else None
    try:
        if _NUMPY_LIST.fullmatch(cell):
            return list(map(ast.literal_eval, re.findall(_ITEM, cell)))
        found = json.loads(cell) if _OBJECTS.match(cell) else ast.literal_eval(cell)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return cell[1:-1].split(", ") if ", " in cell else None  # Spark's, with no quotes
    return found if isinstance(found, list) else None


def items_of(cell: str) -> list[Any]:
    """Give the items of a list, or else what stands between spaces."""
    found = as_list(cell.strip())
    return [item for item in cell.split(" ") if item] if found is None else found


def runs_parallel(cells: Sequence[str], texts: Sequence[str]) -> bool:
    """Say whether a column mostly has an item for each word of another, as tags have."""
    pairs = [(items_of(a), items_of(b)) for a, b in zip(cells[:_SAMPLE], texts, strict=False)]
    several = [len(items) == len(words) for items, words in pairs if len(words) > 1]
    return 2 * sum(several) > len(several)


def is_prose(cells: Sequence[str]) -> bool:
    """Say whether a column holds running text, of three words a cell or more."""
    filled = [cell for cell in cells[:_SAMPLE] if cell]
    if 2 * sum(bool(_UNSPACED.search(cell)) for cell in filled) > len(filled):
        return True
    items = [item for cell in filled for item in items_of(cell)]
    if not filled or len(items) < 3 * len(filled) or not all(isinstance(i, str) for i in items):
        return False
    return column_kind(items[:1000]) in (WORDS, CODES) and not _are_classes(items)


def _are_classes(items: list[str]) -> bool:
    """Tell parts of speech from text in capitals: the same few come again and again."""
    return column_kind(items[:1000]) == CODES and 5 * len(set(items)) < len(items)
