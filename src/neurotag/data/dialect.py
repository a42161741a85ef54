"""How the lines of a table are cut into cells, and which of them are comments."""

import csv
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from neurotag.data.names import TAG_NAMES, TEXT_NAMES, TOKEN_NAMES, plain_name
from neurotag.data.source import MAX_LINE_CHARACTERS
from neurotag.tags.schemes import is_span_tag

BLANK = " \t\r\n"  # not str.strip's: a no-break space can be a token
DELIMITERS = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}
METADATA = re.compile(r"# ?(?:[\w.:-]+(?: id)? =|new(?:doc|par)\s*$)")
MARKDOWN = re.compile(r"```\w*\s*|\|(?: ?:?---+:? ?\|)+\s*")  # a fence, or a table's rule
COLUMN_NAMES = (*TOKEN_NAMES, *TEXT_NAMES, *TAG_NAMES)
_SPACES = re.compile(r"[ \t]+")
_TIGHT_METADATA = re.compile(r"#[\w.:-]+=")
_SOURCE_NOTE = re.compile(r"https?://|\[?\d{4}-\d\d-\d\d")
_LIMIT_LOCK = threading.RLock()


@contextmanager
def long_cells_allowed() -> Iterator[None]:
    """Raise the csv module's limit on a cell, which the whole program shares, for a moment."""
    with _LIMIT_LOCK:
        before = csv.field_size_limit(MAX_LINE_CHARACTERS)
        try:
            yield
        finally:
            csv.field_size_limit(before)


@dataclass(frozen=True)
class Dialect:
    """The delimiter between a line's cells, and whether they are quoted as in CSV."""

    delimiter: str  # a space stands for any run of spaces and tabs
    quoted: bool = False

    @property
    def name(self) -> str:
        """The delimiter as `data.delimiter` gives it."""
        names = {value: name for name, value in DELIMITERS.items()}
        return names.get(self.delimiter, self.delimiter)

    def __str__(self) -> str:
        return f"split at {self.name}s" if self.name in DELIMITERS else f"split at {self.name!r}"

    def split(self, line: str) -> list[str]:
        """Cut one line into its cells."""
        if self.delimiter == " ":
            return _SPACES.split(line.strip(BLANK))
        if self.quoted and '"' in line:
            with long_cells_allowed():
                return next(csv.reader([line], delimiter=self.delimiter), [])
        return line.rstrip("\r\n").split(self.delimiter)


@dataclass(frozen=True)
class CommentRule:
    """Tells whether a line that starts with # is a comment, since a token may start so too.

    Its fields describe the table's other rows.
    """

    given: bool | None = None  # `data.comments`, which settles it
    width: int = 0
    last_cells: frozenset[str] = frozenset()
    has_span_tags: bool = False
    has_token_rows: bool = False
    has_row_numbers: bool = False
    has_lower_case_tags: bool = False

    def is_comment(self, line: str, dialect: Dialect) -> bool:
        """Say whether a line that starts with #, and stands before a sentence, is a comment."""
        if self.given is not None:
            return self.given
        if METADATA.match(line):
            return True
        cells = dialect.split(line)
        if dialect.delimiter != " " and any(plain_name(cell) in COLUMN_NAMES for cell in cells[1:]):
            return False  # a header whose first column is called #
        # GermEval names each sentence's source in a row as wide as the others.
        if self.has_row_numbers or (cells[0] == "#" and any(map(_SOURCE_NOTE.match, cells[1:]))):
            return True
        is_odd = dialect.delimiter not in line or len(cells) != self.width
        if is_odd and _TIGHT_METADATA.match(line):
            return True
        if not line.startswith(("# ", "##")):
            return False
        if dialect.delimiter != " ":
            # KLUE's comments hold a tab, but what follows it is no tag.
            is_tagged = any(map(is_span_tag, cells[1:]))
            is_tagged = is_tagged or (not self.has_span_tags and cells[-1] in self.last_cells)
            is_remark = self.has_token_rows and " " in cells[0].strip() and not is_tagged
            return is_remark or len([cell for cell in cells if cell]) == 1
        # "# notes" has two cells, as a token and its tag do; but tags are not lower-case words.
        return len(cells) != self.width or (cells[-1].islower() and not self.has_lower_case_tags)
