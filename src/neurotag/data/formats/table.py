"""Column files, CSV and TSV: a token a row, or a sentence a row."""

import ast
import unicodedata
from collections.abc import Iterable, Iterator

from neurotag.data.formats.layout import Layout, guess_layout
from neurotag.data.formats.rows import Dialect, Row, comment_test, detect_dialect, read_rows
from neurotag.data.options import ReadOptions
from neurotag.data.sentence import MAX_SENTENCE_TOKENS, Sentence, quoted, too_long
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError


def sample_rows(source: TextSource, options: ReadOptions) -> tuple[Dialect, list[Row]]:
    dialect = detect_dialect(source, options)
    rows: list[Row] = []
    try:
        rows.extend(read_rows(source.head, source, dialect, comment_test(source, dialect, options)))
    except NeurotagError:  # perhaps only a cell that goes on past the head; the real pass tells
        if not any(cells for _, cells in rows):
            raise
    source.notes.clear()
    return dialect, rows


def read_table(source: TextSource, options: ReadOptions) -> Iterator[Sentence]:
    dialect, sample = sample_rows(source, options)
    if not any(cells for _, cells in sample):
        if any(line.strip() for line in list(source.lines())[len(source.head) :]):
            raise source.error(1, "it starts with thousands of lines of no data. Remove them.")
        return
    layout = guess_layout(source, sample, options)
    source.decisions += [str(dialect), str(layout)]
    rows = read_rows(source.lines(), source, dialect, comment_test(source, dialect, options))
    rows = _checked(rows, source, layout, dialect, sample)
    if layout.header_line and _holds_sentences(sample, layout):
        source.decisions.append("a sentence a row")
        for number, cells in rows:
            if cells:
                yield _row_sentence(source, number, cells, layout)
    else:
        for group in _groups(rows, source, layout):
            yield _sentence(source, group, layout)


def _checked(
    rows: Iterable[Row], source: TextSource, layout: Layout, dialect: Dialect, sample: list[Row]
) -> Iterator[Row]:
    width, header = len(layout.names), dict(sample).get(layout.header_line)
    for number, cells in rows:
        if number <= layout.header_line or cells == header:
            if cells and number != layout.header_line:
                source.notes["title or repeated header rows"] += 1
            yield number, []
            continue
        if cells and len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
            fix = "Add what is missing" if len(cells) < width else "Remove what is extra"
            if len(cells) > width and dialect.delimiter == " ":
                fix = "If a token holds a space, put tabs between the columns"
            raise source.error(
                number,
                f"{quoted(cells)} has {len(cells)} column{'s' * (len(cells) != 1)} where the other "
                f"lines have {width}. {fix}, or set data.format if this is not a column file.",
            )
        yield number, cells


def _groups(rows: Iterable[Row], source: TextSource, layout: Layout) -> Iterator[list[Row]]:
    """Sentences end where the sentence id changes or, with no such column, at blank rows."""
    group: list[Row] = []
    current = ""
    for row in rows:
        cells = row[1]
        if layout.sentence is None:
            ends = not cells
        else:
            name = unicodedata.normalize("NFKC", cells[layout.sentence]).strip() if cells else ""
            ends, current = name not in ("", current), name or current
        if ends and group:
            yield group
            group = []
        if cells:
            group.append(row)
            if len(group) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, group[0][0])
    if group:
        yield group


def _sentence(source: TextSource, group: list[Row], layout: Layout) -> Sentence:
    def column(index: int, role: str) -> list[str]:
        values = [cells[index].strip(" ") for _, cells in group]
        if role == "token":  # one that is nothing but spaces stays as it is
            raw = [cells[index] for _, cells in group]
            values = [value or cell for value, cell in zip(values, raw, strict=True)]
            source.notes["tokens with spaces trimmed"] += sum(map(str.__ne__, values, raw))
        if role != "feature" and "" in values:
            number, cells = group[values.index("")]
            raise source.error(
                number, f"{quoted(cells)} has no {role} in {layout.names[index]}. Fill it in."
            )
        return values

    tokens = column(layout.token, "token")
    tags = None if layout.label is None else [t.strip() or t for t in column(layout.label, "tag")]
    return Sentence(tokens, tags, [column(i, "feature") for i in layout.features], line=group[0][0])


def _items(cell: str) -> list[str]:
    """A cell that holds a whole sentence, as a Python or JSON list or between spaces."""
    if cell.startswith(("['", '["', "[]")) or (cell[:1] == "[" and cell[1:2].isdecimal()):
        try:
            if "', '" in cell or "' '" not in cell:  # NumPy prints no commas; Python would join
                return [str(item) for item in ast.literal_eval(cell)]
        except (ValueError, SyntaxError, TypeError):
            pass
    return [item for item in cell.split(" ") if item]


def _holds_sentences(sample: list[Row], layout: Layout) -> bool:
    width = len(layout.names)
    body = [
        cells for number, cells in sample if number > layout.header_line and len(cells) >= width
    ]
    index = layout.token if layout.label is None else layout.label
    several = sum(len(_items(c[index])) > 1 and len(_items(c[layout.token])) > 1 for c in body)
    return 2 * several >= len(body) > 0


def _row_sentence(source: TextSource, number: int, cells: list[str], layout: Layout) -> Sentence:
    tags = None if layout.label is None else _items(cells[layout.label])
    features = [_items(cells[i]) for i in layout.features]
    return Sentence(_items(cells[layout.token]), tags, features, line=number)
