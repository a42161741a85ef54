"""Cut the lines of a column file, CSV or TSV into cells."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain

from neurotag.data.dialect import (
    BLANK,
    COLUMN_NAMES,
    MARKDOWN,
    METADATA,
    CommentRule,
    Dialect,
    long_cells_allowed,
)
from neurotag.data.names import DOCUMENT_COMMENT, plain_name
from neurotag.data.source import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, Source

Row = tuple[int, list[str]]  # a line's number and its cells; none at a sentence break
_UNCLOSED = 'a quote is not closed. In CSV a token that is one quote is written """".'


def read_rows(
    lines: Iterable[str], source: Source, dialect: Dialect, comments: CommentRule
) -> Iterator[Row]:
    """Yield each row's line number and cells. Comments are counted, and may start a document."""
    numbered = enumerate(lines, 1)
    between, under_header = True, False
    last, idle = 0, 0  # the last row that has cells, and the characters of comments since
    for number, line in numbered:
        if number - last > MAX_IDLE_LINES or idle > MAX_LINE_CHARACTERS:
            raise source.too_many_blank_lines_error(last + 1)
        may_be_comment = line[0] == "#" and (between or under_header or METADATA.match(line))
        if may_be_comment and comments.is_comment(line, dialect):
            source.notes["comment lines"] += 1
            source.comments.append((number, line))
            idle += len(line)
            if document := DOCUMENT_COMMENT.match(line):
                name = document[1].strip(BLANK).rstrip(dialect.delimiter)
                source.document_marks.append((number, name or None))
                if not between:
                    between = True
                    yield number, []
            continue
        if line[0] in "`|" and MARKDOWN.fullmatch(line):
            source.notes["lines of Markdown passed over"] += 1
            continue
        if dialect.quoted and '"' in line:
            cells = _quoted_cells(number, line, numbered, source, dialect)
        else:
            cells = dialect.split(line)
        if "-DOCSTART-" in cells[:2] or line.startswith("-DOCSTART- "):
            source.notes["-DOCSTART- lines"] += 1
            source.document_marks.append((number, None))
            cells = []
        between = not "".join(cells).strip(BLANK if len(cells) > 1 else None)
        if not between:
            under_header = not last and any(plain_name(cell) in COLUMN_NAMES for cell in cells)
            last, idle = number, 0
        yield number, [] if between else cells


def _quoted_cells(
    number: int, line: str, rest: Iterator[tuple[int, str]], source: Source, dialect: Dialect
) -> list[str]:
    # A cell may hold line breaks, but a lone quote would swallow the rows up to the next one.
    *others, last = line.rstrip("\r\n").split(dialect.delimiter)
    pieces = chain([line], () if '"' in others else (more for _, more in rest))
    try:
        with long_cells_allowed():
            cells = next(csv.reader(pieces, delimiter=dialect.delimiter, strict=True))
    except csv.Error:
        raise source.error(number, _UNCLOSED) from None
    # Last on its line, it may start a cell with a line break, unless another lone one ends that.
    if last == '"' and any("\n" in cell and cell.endswith(dialect.delimiter) for cell in cells):
        raise source.error(number, _UNCLOSED)
    return cells
