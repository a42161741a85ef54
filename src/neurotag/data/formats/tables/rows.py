"""Cut the lines of a column file, CSV or TSV into cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from neurotag.data.formats.names import (
    DOCUMENT_COMMENT,
    TAG_NAMES,
    TEXT_NAMES,
    TOKEN_NAMES,
    plain_name,
)
from neurotag.data.options import ReadOptions
from neurotag.data.shape import are_ids
from neurotag.data.source import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, Source, TextSource
from neurotag.errors import NeurotagError
from neurotag.tags.schemes import is_span_tag

Row = tuple[int, list[str]]  # a line's number and its cells; none at a sentence break
BLANK = " \t\r\n"  # not str.strip's: a no-break space can be a token
DELIMITERS = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SPACES = re.compile(r"[ \t]+")
_METADATA = re.compile(r"# ?(?:[\w.:-]+(?: id)? =|new(?:doc|par)\s*$)")
_TIGHT_METADATA = re.compile(r"#[\w.:-]+=")
_MARKDOWN = re.compile(r"```\w*\s*|\|(?: ?:?---+:? ?\|)+\s*")  # a fence, or a table's rule
_SOURCE_NOTE = re.compile(r"https?://|\[?\d{4}-\d\d-\d\d")
_NAMES = (*TOKEN_NAMES, *TEXT_NAMES, *TAG_NAMES)
_UNCLOSED = 'a quote is not closed. In CSV a token that is one quote is written """".'
_QUOTED = re.compile(r'"(?:[^"]|"")*"')


@dataclass(frozen=True)
class Dialect:
    """The delimiter between a line's cells, and whether they are quoted as in CSV."""

    delimiter: str  # a space stands for any run of spaces and tabs
    quoted: bool = False

    def __str__(self) -> str:
        names = {value: f"{name}s" for name, value in DELIMITERS.items()}
        return f"split at {names.get(self.delimiter, repr(self.delimiter))}"

    def split(self, line: str) -> list[str]:
        """Cut one line into its cells."""
        if self.delimiter == " ":
            return _SPACES.split(line.strip(BLANK))
        if self.quoted:
            return next(csv.reader([line], delimiter=self.delimiter), [])
        return line.rstrip("\r\n").split(self.delimiter)


def data_lines(head: list[str]) -> list[str]:
    """Give the lines to guess from: none that is blank, or may be a comment or a document mark."""
    lines = [line for line in head if line.strip(BLANK) and not line.startswith("-DOCSTART-")]
    return [line for line in lines if line[0] != "#" and not _MARKDOWN.fullmatch(line)] or lines


def common_width(rows: Iterable[list[str]]) -> tuple[int, float]:
    """Give the usual number of cells, and the share of rows that have it."""
    widths = Counter(map(len, rows))
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return width, count / max(widths.total(), 1)


def detect_dialect(source: TextSource, options: ReadOptions) -> Dialect:
    """Choose a file's dialect from `options`, or else from its first lines."""
    csv.field_size_limit(MAX_LINE_CHARACTERS)
    lines = data_lines(source.head)
    if options.delimiter is not None:
        delimiter = DELIMITERS.get(options.delimiter, options.delimiter.replace("\\t", "\t"))
        if len(delimiter) != 1:
            raise NeurotagError(f"data.delimiter must be one character or {', '.join(DELIMITERS)}.")
    elif lines and (declared := re.fullmatch(r"sep=(.)\s*", lines[0])):
        delimiter = declared[1]
    elif source.suffix == ".csv" and (even := _even_delimiter(source.head)):
        delimiter = even
    elif 2 * sum("\t" in line.strip(BLANK) for line in lines) >= len(lines):
        delimiter = " " if _loosely_tabbed(lines) else "\t"
    else:
        delimiter = _punctuation(lines, expected=source.suffix == ".csv" or options.format == "csv")
    if delimiter != "\t":
        return Dialect(delimiter, quoted=delimiter != " ")
    # In column files a quote is a token, but spreadsheets quote tab-separated cells too.
    cells = [cell for line in lines for cell in Dialect("\t").split(line) if cell[:1] == '"']
    escaped = any('""' in cell[1:-1] for cell in cells) or len(cells) >= len(lines) > 0
    if escaped and all(map(_QUOTED.fullmatch, cells)):
        return Dialect("\t", quoted=True)
    return Dialect("\t", quoted=bool(cells) and _breaks_in_quoted_prose(source.head))


def _breaks_in_quoted_prose(lines: list[str]) -> bool:
    """Say whether tab-separated text is quoted because it holds line breaks."""
    opened = any(re.search(r'(?:^|\t)"[^"\t]+ [^"\t]+$', line) for line in lines)
    return opened and _even_delimiter(lines) == "\t"


def _even_delimiter(lines: list[str]) -> str | None:
    """Give the delimiter of a CSV whose cells hold line breaks, so that its lines tell little."""
    for mark in ",;\t":
        try:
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


def comment_test(
    source: TextSource, dialect: Dialect, options: ReadOptions
) -> Callable[[str], bool]:
    """Give a test of whether a line that starts with # is a comment. A token may start so too."""
    if options.comments is not None:
        return lambda _: bool(options.comments)
    rows = [dialect.split(line) for line in data_lines(source.head)]
    width = common_width(rows)[0]
    last_cells = {cells[-1] for cells in rows if cells}
    has_span_tags = any(cell[:2] in ("B-", "I-") for cells in rows[:500] for cell in cells[1:])
    has_token_rows = 2 * sum(" " in cells[0].strip() for cells in rows if cells) < len(rows)
    numbered = width > 2 and are_ids([cells[0] for cells in rows[:500] if cells])

    def is_comment(line: str) -> bool:
        if _METADATA.match(line):
            return True
        cells = dialect.split(line)
        if dialect.delimiter != " " and any(plain_name(cell) in _NAMES for cell in cells[1:]):
            return False  # a header whose first column is called #
        # GermEval names each sentence's source in a row as wide as the others.
        if numbered or (cells[0] == "#" and any(map(_SOURCE_NOTE.match, cells[1:]))):
            return True
        if _TIGHT_METADATA.match(line) and (dialect.delimiter not in line or len(cells) != width):
            return True
        if not line.startswith(("# ", "##")):
            return False
        if dialect.delimiter != " ":
            # KLUE's comments hold a tab, but what follows it is no tag.
            is_tagged = any(map(is_span_tag, cells[1:]))
            is_tagged = is_tagged or (not has_span_tags and cells[-1] in last_cells)
            is_remark = has_token_rows and " " in cells[0].strip() and not is_tagged
            return is_remark or len([cell for cell in cells if cell]) == 1
        # "# notes" has two cells, as a token and its tag do; but tags are not lower-case words.
        lower_tags = any(row[-1].islower() for row in rows)
        return len(cells) != width or (cells[-1].islower() and not lower_tags)

    return is_comment


def read_rows(
    lines: Iterable[str], source: Source, dialect: Dialect, is_comment: Callable[[str], bool]
) -> Iterator[Row]:
    """Yield each row's line number and cells. Comments are counted, and may start a document."""
    numbered = enumerate(lines, 1)
    between, under_header = True, False
    last, idle = 0, 0  # the last row that has cells, and the characters of comments since
    for number, line in numbered:
        if number - last > MAX_IDLE_LINES or idle > MAX_LINE_CHARACTERS:
            raise source.too_many_blank_lines_error(last + 1)
        may_be_comment = line[0] == "#" and (between or under_header or _METADATA.match(line))
        if may_be_comment and is_comment(line):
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
        if line[0] in "`|" and _MARKDOWN.fullmatch(line):
            source.notes["lines of Markdown passed over"] += 1
            continue
        if dialect.quoted and '"' in line:
            cells = _quoted_cells(number, line, numbered, source, dialect)
        else:
            cells = dialect.split(line)
        if "-DOCSTART-" in cells[:2]:
            source.notes["-DOCSTART- lines"] += 1
            source.document_marks.append((number, None))
            cells = []
        between = not "".join(cells).strip(BLANK if len(cells) > 1 else None)
        if not between:
            under_header = not last and any(plain_name(cell) in _NAMES for cell in cells)
            last, idle = number, 0
        yield number, [] if between else cells


def _quoted_cells(
    number: int, line: str, rest: Iterator[tuple[int, str]], source: Source, dialect: Dialect
) -> list[str]:
    # A cell may hold line breaks, but a lone quote would swallow the rows up to the next one.
    *others, last = line.rstrip("\r\n").split(dialect.delimiter)
    pieces = chain([line], () if '"' in others else (more for _, more in rest))
    try:
        cells = next(csv.reader(pieces, delimiter=dialect.delimiter, strict=True))
    except csv.Error:
        raise source.error(number, _UNCLOSED) from None
    # Last on its line, it may start a cell with a line break, unless another lone one ends that.
    if last == '"' and any("\n" in cell and cell.endswith(dialect.delimiter) for cell in cells):
        raise source.error(number, _UNCLOSED)
    return cells
