"""Tables with a whole sentence in each row, as records."""

from collections.abc import Iterable, Iterator
from typing import Any

from neurotag.data.formats.records.nesting import Record
from neurotag.data.formats.tables.cells import as_list, items_of, runs_parallel
from neurotag.data.formats.tables.layout import Layout
from neurotag.data.formats.tables.rows import Row
from neurotag.data.shape import NUMBERS
from neurotag.text.sentence import Sentence


def row_records(rows: Iterable[Row], sample: list[Row], layout: Layout) -> Iterator[Record]:
    """Give each row as a record of tokens and tags, or of text and spans."""
    width = len(layout.names)
    body = [
        cells for number, cells in sample if number > layout.header_line and len(cells) >= width
    ]
    columns = [[cells[i].strip() for cells in body[:200]] for i in range(width)]
    texts = columns[layout.token]
    tokenised = 2 * sum(as_list(cell) is not None for cell in texts) > len(texts) or any(
        runs_parallel(cells, texts) and not _holds_spans(cells)
        for i, cells in enumerate(columns)
        if i != layout.token and cells != texts
    )
    id_column = _id_column(layout, columns)
    for number, cells in rows:
        words = cells[layout.token]
        record: dict[str, Any] = {"tokens": items_of(words)} if tokenised else {"text": words}
        record["_features"] = [list(map(str, items_of(cells[i]))) for i in layout.features]
        if layout.label is not None:
            record["tags" if tokenised else "spans"] = items_of(cells[layout.label])
        for key, index in (("id", id_column), ("doc_id", layout.document)):
            record[key] = None if index is None else cells[index].strip() or None
        yield number, record


def with_rows(
    sentences: Iterable[Sentence], rows: Iterator[Row], sample: list[Row], layout: Layout
) -> Iterator[Sentence]:
    """Give each sentence, as its `record`, the cells of its row by the names in the header."""
    header = dict(sample).get(layout.header_line) or [""] * len(layout.names)
    names: list[str] = []
    for number, title in enumerate(header, 1):
        name = title.strip() or f"column {number}"
        names.append(f"{name} {number}" if name in names else name)
    for sentence in sentences:
        cells = next(cells for line, cells in rows if line == sentence.line)
        sentence.record = dict(zip(names, cells, strict=False))
        yield sentence


def _holds_spans(cells: list[str]) -> bool:
    return any(isinstance(item, list | tuple | dict) for cell in cells for item in items_of(cell))


def _id_column(layout: Layout, columns: list[list[str]]) -> int | None:
    """Give the column called id, or else one such as review_id, or a first one of numbers."""
    names = layout.shape.names
    if "id" in names:
        return names.index("id")
    distinct = [i for i, cells in enumerate(columns) if len(set(cells)) == len(cells)]
    named = [i for i, name in enumerate(names) if name.endswith("id") and i in distinct]
    if named := [i for i in named if names[i].endswith("_id") or layout.shape.kinds[i] == NUMBERS]:
        return named[0]
    numbered = layout.token > 0 and 0 in distinct and all(map(str.isdecimal, columns[0]))
    return 0 if numbered else None
