"""Tables with a whole sentence in each row, as records."""

import ast
import re
from collections.abc import Iterable, Iterator
from typing import Any

from neurotag.data.formats.layout import Layout
from neurotag.data.formats.records import Record
from neurotag.data.formats.rows import Row

_ITEM = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|-?\d+"""
_NUMPY_LIST = re.compile(rf"\[\s*(?:(?:{_ITEM})\s*)*\]")  # no commas, so Python would join them


def _as_list(cell: str) -> list[Any] | None:
    if not (cell.startswith("[") and cell.endswith("]")):
        return None
    try:
        if _NUMPY_LIST.fullmatch(cell):
            return list(map(ast.literal_eval, re.findall(_ITEM, cell)))
        found = ast.literal_eval(cell)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return cell[1:-1].split(", ") if ", " in cell else None  # Spark's, with no quotes
    return found if isinstance(found, list) else None


def _items(cell: str) -> list[Any]:
    found = _as_list(cell.strip())
    return [item for item in cell.split(" ") if item] if found is None else found


def _body(sample: list[Row], layout: Layout) -> list[list[str]]:
    width = len(layout.names)
    return [
        cells for number, cells in sample if number > layout.header_line and len(cells) >= width
    ]


def _has_parallel_column(body: list[list[str]], layout: Layout) -> bool:
    """Whether a column mostly has an item for each word, which shows that those are tokens."""
    sizes = [[len(_items(cell)) for cell in cells[: len(layout.names)]] for cells in body]
    several = [row for row in sizes if row[layout.token] > 1]
    others = (i for i in range(len(layout.names)) if i != layout.token)
    return any(
        2 * sum(row[i] == row[layout.token] for row in several) > len(several) for i in others
    )


def holds_sentences(sample: list[Row], layout: Layout) -> bool:
    body = _body(sample, layout)[:200]
    sizes = [len(_items(cells[layout.token])) for cells in body]
    if 2 * sum(size > 1 for size in sizes) < len(sizes) or not sizes:
        return False
    # Tokens may hold a space or two, as in Vietnamese, so that alone does not tell.
    titled = (
        layout.names[layout.token].lower() in ("'text'", "'sentence'") and layout.sentence is None
    )
    return titled or sum(sizes) >= 3 * len(sizes) or _has_parallel_column(body, layout)


def row_records(rows: Iterable[Row], sample: list[Row], layout: Layout) -> Iterator[Record]:
    body = _body(sample, layout)[:200]
    listed = 2 * sum(_as_list(cells[layout.token]) is not None for cells in body) > len(body)
    tokenised = listed or _has_parallel_column(body, layout)
    ids = [i for i, name in enumerate(layout.names) if name.lower() == "'id'"]
    for number, cells in rows:
        if cells:
            words = cells[layout.token]
            record: dict[str, Any] = {"tokens": _items(words)} if tokenised else {"text": words}
            record["_features"] = [list(map(str, _items(cells[i]))) for i in layout.features]
            if layout.label is not None:
                record["tags" if tokenised else "spans"] = _items(cells[layout.label])
            yield number, record | {"id": cells[ids[0]] if ids else None}
