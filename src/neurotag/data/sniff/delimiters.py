"""Find how a table's lines are cut into cells, and give its first rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from itertools import dropwhile, islice
from typing import NamedTuple

from neurotag.data.column_kinds import are_ids
from neurotag.data.dialect import (
    BLANK,
    DELIMITERS,
    MARKDOWN,
    CommentRule,
    Dialect,
    long_cells_allowed,
)
from neurotag.data.options import ReadOptions
from neurotag.data.readers.rows import Row, read_rows
from neurotag.data.readers.stacks import without_stacks
from neurotag.data.source import Source, TextSource, abridged
from neurotag.errors import NeurotagError
from neurotag.tags.schemes import is_span_tag

_OPENS_PROSE = re.compile(r'(?:^|[,;\t])"[^"\t ]++ (?:[^"\t]++|"")++$')  # and leaves it open
_FARTHEST_QUOTE, _FURTHER_LINES = 1_000_000, 20
_QUOTED = re.compile(r'"(?:[^"]++|"")*+"')


class SampleRows(NamedTuple):
    """The first rows of a table, and how they were cut."""

    dialect: Dialect
    comments: CommentRule
    rows: list[Row]


def sample_rows(source: TextSource, options: ReadOptions) -> SampleRows:
    """Cut up the head of a file. Nothing is counted: the real pass does that."""
    head = _with_last_cell_closed(source)
    dialect = _find_dialect(head, source.suffix, options)
    if options.quotes is not None:
        dialect = Dialect(dialect.delimiter, options.quotes)
    comments = _comment_rule(head, dialect, options)
    rows: list[Row] = []
    try:
        rows.extend(read_rows(head, Source(source.name), dialect, comments))
    except NeurotagError:  # perhaps only a cell that goes on past the head; the real pass tells
        if not any(cells for _, cells in rows):
            raise
    return SampleRows(dialect, comments, without_stacks(rows))


def _with_last_cell_closed(source: TextSource) -> list[str]:
    """Give the head. If it ends inside a quoted cell of CSV, add the rows from that cell's end."""
    is_open = sum(line.count('"') for line in source.head) % 2
    if source.is_all_in_head or not is_open or not any(map(_OPENS_PROSE.search, source.head)):
        return source.head
    lines = list(source.head)
    rest = islice(source.preview().lines(), len(lines), _FARTHEST_QUOTE)
    for line in dropwhile(lambda line: not line.count('"') % 2, rest):
        lines.append(abridged(line))
        is_open ^= line.count('"') % 2
        if not is_open and len(lines) > len(source.head) + _FURTHER_LINES:
            break
    return source.head if is_open else lines


def data_lines(head: list[str]) -> list[str]:
    """Give the lines to guess from: none that is blank, or may be a comment or a document mark."""
    lines = [line for line in head if line.strip(BLANK) and not line.startswith("-DOCSTART-")]
    return [line for line in lines if line[0] != "#" and not MARKDOWN.fullmatch(line)] or lines


def common_width(rows: Iterable[list[str]]) -> tuple[int, float]:
    """Give the usual number of cells, and the share of rows that have it."""
    widths = Counter(map(len, rows))
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return width, count / max(widths.total(), 1)


def _find_dialect(head: list[str], suffix: str, options: ReadOptions) -> Dialect:
    """Choose a file's dialect from `options`, or else from its first lines."""
    lines = data_lines(head)
    if options.delimiter is not None:
        delimiter = DELIMITERS.get(options.delimiter, options.delimiter.replace("\\t", "\t"))
        if len(delimiter) != 1:
            raise NeurotagError(f"data.delimiter must be one character or {', '.join(DELIMITERS)}.")
    elif lines and (declared := re.fullmatch(r"sep=(.)\s*", lines[0])):
        delimiter = declared[1]
    elif _may_be_csv(head, suffix) and (even := _even_delimiter(head)):
        delimiter = even
    elif 2 * sum("\t" in line.strip(BLANK) for line in lines) >= len(lines):
        delimiter = " " if _loosely_tabbed(lines) else "\t"
    else:
        delimiter = _punctuation(lines, expected=suffix == ".csv" or options.format == "csv")
    if delimiter != "\t":
        return Dialect(delimiter, quoted=delimiter != " ")
    # In column files a quote is a token, but spreadsheets quote tab-separated cells too.
    cells = [cell for line in lines for cell in Dialect("\t").split(line) if cell[:1] == '"']
    escaped = any('""' in cell[1:-1] for cell in cells) or len(cells) >= len(lines) > 0
    if escaped and all(map(_QUOTED.fullmatch, cells)):
        return Dialect("\t", quoted=True)
    return Dialect("\t", quoted=bool(cells) and _breaks_in_quoted_prose(head))


def _may_be_csv(head: list[str], suffix: str) -> bool:
    return suffix == ".csv" or (suffix == ".tsv" and _breaks_in_quoted_prose(head))


def _breaks_in_quoted_prose(lines: list[str]) -> bool:
    """Say whether tab-separated text is quoted because it holds line breaks."""
    return any(map(_OPENS_PROSE.search, lines)) and _even_delimiter(lines) == "\t"


def _even_delimiter(lines: list[str]) -> str | None:
    """Give the delimiter of a CSV whose cells hold line breaks, so that its lines tell little."""
    for mark in ",;\t":
        try:
            with long_cells_allowed():
                rows = [cells for cells in csv.reader(lines, delimiter=mark) if cells]
        except csv.Error:
            continue
        width, share = common_width(rows)
        if width > 1 and share >= 0.9 and any("\n" in cell for row in rows[:-1] for cell in row):
            return mark
    return None


def _loosely_tabbed(lines: list[str]) -> bool:
    """Say whether tabs and spaces were typed at will, with no space inside a token."""
    strict, loose = ([Dialect(mark).split(line) for line in lines] for mark in "\t ")
    if common_width(strict)[1] == 1 or common_width(loose)[1] < 1:
        return False
    tags = {cells[-1] for cells, line in zip(loose, lines, strict=True) if "\t" in line}
    return all(cells[-1] in tags or is_span_tag(cells[-1]) for cells in loose)


def _punctuation(lines: list[str], expected: bool) -> str:
    fits = {}
    for mark in ",;|":
        rows = [Dialect(mark, quoted=True).split(line) for line in lines]
        fits[mark] = sum(mark in line for line in lines) / max(len(rows), 1), common_width(rows)[1]
    texts = [line for line in lines[1:] if line.strip() != '""'][:2]  # pandas writes a null so
    if expected and lines and lines[0].strip().isalpha() and all(" " in line for line in texts):
        return ","  # one column of text, under its name
    best = max(fits, key=lambda mark: fits[mark])
    spaced_width, spaced_share = common_width(map(Dialect(" ").split, lines))
    spaced = spaced_width > 1 and spaced_share == 1
    least_share = 1 if spaced else 0.9  # of the lines that must hold the mark
    if expected:
        least_share = 0.5
    return best if fits[best][0] >= least_share else " "


def _comment_rule(head: list[str], dialect: Dialect, options: ReadOptions) -> CommentRule:
    rows = [cells for cells in map(dialect.split, data_lines(head)) if cells]
    width = common_width(rows)[0]
    return CommentRule(
        given=options.comments,
        width=width,
        last_cells=frozenset(cells[-1] for cells in rows),
        has_span_tags=any(cell[:2] in ("B-", "I-") for cells in rows[:500] for cell in cells[1:]),
        has_token_rows=2 * sum(" " in cells[0].strip() for cells in rows) < len(rows),
        has_row_numbers=width > 2 and are_ids([cells[0] for cells in rows[:500]]),
        has_lower_case_tags=any(cells[-1].islower() for cells in rows),
    )
