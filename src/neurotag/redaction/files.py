"""Take a file apart into the documents to be tagged, and put it together with the rest intact."""

import codecs
import difflib
import gzip
import io
import logging
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from neurotag.config.redaction_schema import RedactDataConfig
from neurotag.data.encoding import detect_encoding
from neurotag.data.names import TEXT_NAMES, plain_name
from neurotag.errors import NeurotagError
from neurotag.system.terminal import messages_hidden, quoted

log = logging.getLogger(__name__)

_HEAD = 1 << 20  # bytes that an encoding is told from
_MARKED = {  # the codecs that keep a file's byte order, and read its mark as a character
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
MARK = "\ufeff"


@dataclass
class Part:
    """A text file's whole text, or one row of a table: a document, with a text for each column."""

    texts: list[str]
    number: int = 0  # of its line, or in Parquet of its row; 0 for a whole file
    id: str | None = None
    problem: str | None = None  # why it cannot be tagged
    written: str = ""  # a row as its file spells it
    cells: list[Any] = field(default_factory=list)  # where the format finds each text again
    # What is written in its place: other texts, or a row's exact spelling.
    new_texts: list[str] | None = None
    new_written: str | None = None

    @property
    def is_row(self) -> bool:
        """Whether it is a table's row, and neither a whole file nor a blank line."""
        return bool(self.cells or self.written.strip())


class File:
    """A file of plain text. A subclass reads and writes a kind of table.

    Args:
        name: What messages call it.
        open_bytes: Opens it, any number of times.
        settings: The user's.
    """

    unit = "line"  # what a part's number counts

    def __init__(
        self, name: str, open_bytes: Callable[[], IO[bytes]], settings: RedactDataConfig
    ) -> None:
        self.name, self._open_bytes, self._settings = name, open_bytes, settings
        self.encoding = settings.encoding
        self.output_encoding: str | None = None  # if it is to be another
        self.columns: list[str] = []  # those that are tagged
        self.other_columns: dict[str, None] = {}
        self._head = ""  # what stands before the first part

    @property
    def column_settings(self) -> list[str | int]:
        """What `data.text` must be to choose the same columns again."""
        return list(self.columns)

    def parts(self) -> Iterator[Part]:
        """Read the file."""
        with self._text() as file:
            yield Part([file.read()])

    def spelled(self, part: Part, texts: Sequence[str]) -> str:
        """Give a part as the file would spell it with these texts."""
        return texts[0]

    def is_respelled(self, part: Part) -> bool:
        """Tell whether to put a part's own texts back might give other bytes than it had."""
        return False

    def write(self, parts: Iterable[Part], output: IO[bytes]) -> None:
        """Write those of the file's parts that are given, with their new texts."""
        for piece in self._pieces(parts):
            encoding = self.output_encoding or self.encoding or "utf-8"
            try:
                output.write(piece.encode(encoding))
            except UnicodeEncodeError:
                raise NeurotagError(
                    f"{self.name}: what is to be put into it cannot be written in {encoding}. "
                    "Save it as UTF-8."
                ) from None

    def _pieces(self, parts: Iterable[Part]) -> Iterator[str]:
        is_begun = False
        for part in parts:  # the head is known only once the file has been opened
            yield "" if is_begun else self._head
            yield part.new_written or self.spelled(part, part.new_texts or [])
            is_begun = True
        yield "" if is_begun else self._head

    @contextmanager
    def _text(self) -> Iterator[IO[str]]:
        """Open the file as text, after any byte order mark, with its line ends as they are."""
        with self._reading():
            self.encoding = self._exact_encoding()
            with io.TextIOWrapper(self._open_bytes(), self.encoding, newline="") as file:
                self._head = MARK if file.read(1) == MARK else ""
                file.seek(0)
                file.read(len(self._head))
                yield file

    def _exact_encoding(self) -> str:
        with self._open_bytes() as file:
            head = file.read(_HEAD)
        given = self.encoding
        if given is None:
            # If a few stray NULs were taken for UTF-16, the file would pass through unread.
            if 0 < head.count(0) < len(head) / 3 and not head.startswith(tuple(_MARKED)):
                raise NeurotagError(
                    f"{self.name} holds NULs. If it is text, name its encoding with data.encoding."
                )
            with messages_hidden("neurotag.data.encoding"):  # its warning quotes a line
                given = detect_encoding(head, self.name)
            if given == "cp1252":
                log.warning(
                    f"{self.name} is not UTF-8, so it is read as Windows-1252. If that is wrong, "
                    "set data.encoding."
                )
        try:
            name = codecs.lookup(given).name.removesuffix("-sig")
        except LookupError:
            raise NeurotagError(f"data.encoding={given} is not an encoding.") from None
        if name not in ("utf-16", "utf-32"):
            return name
        return next((own for mark, own in _MARKED.items() if head.startswith(mark)), f"{name}-le")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            raise NeurotagError(
                f"{self.name} is not all {self.encoding}. Name its encoding with data.encoding."
            ) from None
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or "it is damaged"
            raise NeurotagError(f"{self.name} cannot be read: {cause}.") from None

    def _choose_columns(self, names: Sequence[str]) -> None:
        """Settle which columns are tagged. No error lists them, since a first row may be data."""
        wanted = self._settings.columns
        if not wanted:
            wanted = [name for name in names if plain_name(name) in TEXT_NAMES]
        if not wanted:
            raise NeurotagError(
                f"{self.name} has no column with a name such as text or body. Name the one to "
                "redact with data.text=NAME, or several with 'data.text=[A,B]'."
            )
        for column in wanted:
            if column not in names and not (isinstance(column, int) and 0 < column <= len(names)):
                near = difflib.get_close_matches(str(column), names, 1, cutoff=0.8)
                hint = f"Did you mean {quoted(near[0])}?" if near else "Set data.text to another."
                raise NeurotagError(f"{self.name} has no column {quoted(column)}. {hint}")
        self.columns = [names[c - 1] if isinstance(c, int) else c for c in wanted]
        self.other_columns = dict.fromkeys(name for name in names if name not in self.columns)


def is_zipped(path: Path) -> bool:
    """Tell whether a file is read and written through gzip."""
    return path.suffix.lower() == ".gz"


def zipping(output: IO[bytes], path: Path) -> AbstractContextManager[Any]:
    """Give what compresses all that is written to `output`, if its name says so."""
    return gzip.GzipFile("", "wb", fileobj=output) if is_zipped(path) else nullcontext(output)
