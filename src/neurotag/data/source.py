"""Open a path or standard input as numbered lines of text."""

import glob
import gzip
import io
import os
import re
import sys
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

from neurotag.data.checks.bad_records import BadRecords
from neurotag.data.encoding import detect_encoding
from neurotag.errors import NeurotagError
from neurotag.text.sentence import SEPARATOR, place

STDIN = "-"
MAX_LINE_CHARACTERS = 64_000_000
MAX_IDLE_LINES = 1_000_000  # in a row that are blank or comments
_MOST_COMMENTS = 1_000  # that wait for their sentence
_MOST_HELD = 256_000_000  # bytes of memory, or else this many for each byte of the file:
_MOST_GROWTH = 100
_OBJECT_BYTES = 64
_HEAD_BYTES = 1 << 20
_HEAD_LINES = 5_000
_BYTE_ORDER_MARK = "\ufeff"
_UNDECODED = re.compile("[\udc80-\udcff]")


def expand(pattern: str) -> list[Path]:
    """Give the files that a name stands for: itself if it exists, and otherwise a glob's."""
    home, rest = "", pattern
    if pattern[:2] in ("~/", f"~{os.sep}"):
        home, rest = str(Path.home()), pattern[1:]
    for name in (pattern, home + rest):
        if os.path.exists(name):
            return [Path(name)]
    if found := sorted(glob.glob(glob.escape(home) + rest, recursive=True)):
        return [Path(name) for name in found]
    hint = ""
    if re.fullmatch(r"[\w-]+/[\w-]+", pattern):
        hint = f" For a Hub dataset, write hf:{pattern}."
    elif "," in pattern:
        hint = f" For several files, write 'key=[{pattern}]'."
    raise NeurotagError(f"{pattern}: no such file. Check the path.{hint}")


class MissingColumnError(NeurotagError):
    """An input has no column, field or layer of the name that a setting gives."""


class Source:
    """An input being read: its name, what was decided about it, and what was passed over.

    A part of another input, such as a sheet of a workbook, reports to that `whole`.
    """

    def __init__(self, name: str, whole: "Source | None" = None) -> None:
        self.name = name
        self.is_part = whole is not None
        self.decisions: list[str] = whole.decisions if whole else []
        self.notes: Counter[str] = whole.notes if whole else Counter()
        self.warnings: Counter[str] = whole.warnings if whole else Counter()
        self.doubts: list[str] = whole.doubts if whole else []  # warnings that have no count
        self.bad_records: BadRecords = whole.bad_records if whole else BadRecords()
        # The lines at which documents start, with their names, until a sentence takes them.
        self.document_marks: deque[tuple[int, str | None]] = (
            whole.document_marks if whole else deque()
        )
        # The same for the comments above a sentence in columns, of which one may give its text.
        self.comments: deque[tuple[int, str]] = deque(maxlen=_MOST_COMMENTS)

    def error(self, line: int, problem: str) -> NeurotagError:
        """Give the error for a problem at `line`, with this source's name."""
        return NeurotagError(f"{place(self.name, line)}: {problem}")

    def missing_column_error(self, line: int, problem: str) -> MissingColumnError:
        """Give the error for a column or field that was asked for and is not there."""
        return MissingColumnError(f"{place(self.name, line)}: {problem}")

    def too_many_blank_lines_error(self, line: int) -> NeurotagError:
        """Give the error for a run of comments or blank lines that starts here and has no end."""
        return self.error(
            line,
            f"the comments or blank lines from here pass the limit of {MAX_IDLE_LINES:,} lines or "
            f"{MAX_LINE_CHARACTERS:,} characters. Remove them.",
        )

    def reject(self, line: int, problem: str) -> None:
        """Report a fault that spoils one record alone. The reader leaves it out and goes on."""
        self.bad_records.add(self.name, line, problem)


class TextSource(Source):
    """Lines of text, which keep their line ends. `head` holds the first ones, to guess from."""

    def __init__(self, name: str, lines: Iterable[str], whole: Source | None = None) -> None:
        super().__init__(name, whole)
        self.suffix = Path(name.lower().removesuffix(".gz")).suffix
        self.joints: set[int] = set()  # the later lines that a byte-order mark was taken from
        self.bytes_read: Callable[[], int] = lambda: 0  # of the file as it is stored
        self._rest = self._checked(lines)
        self._previewed: list[str] = []
        self.head: list[str] = []
        size = 0
        for line in self._rest:
            self.head.append(line)
            size += len(line)
            if len(self.head) >= _HEAD_LINES or size >= _HEAD_BYTES:
                break

    def lines(self) -> Iterator[str]:
        return chain(self.head, self._previewed, self._rest)

    def held(self, lines: Iterable[str], advice: str = "unpack it first") -> Iterator[str]:
        """Pass on lines that will be kept in memory together, and refuse more than is safe.

        A small gzipped file can unpack to gigabytes. Each line and each bracket becomes an object.
        """
        cost = 0
        for line in lines:
            brackets = line.count("{") + line.count("[") + line.count("<")
            cost += len(line) + _OBJECT_BYTES * (1 + brackets)
            if cost > _MOST_HELD and cost > _MOST_GROWTH * self.bytes_read():
                raise self.error(
                    0,
                    f"it unpacks to more than {_MOST_HELD // 10**6} MB that must be held in "
                    f"memory, over {_MOST_GROWTH} times its size. If it is sound, {advice}.",
                )
            yield line

    def preview(self) -> "TextSource":
        """Give a source of the same lines. What it reads is kept, since a pipe cannot rewind."""

        def lines() -> Iterator[str]:
            yield from self.head + self._previewed
            for line in self._rest:
                self._previewed.append(line)
                yield line

        copy = TextSource(self.name, lines())
        copy.bytes_read = self.bytes_read
        return copy

    def _checked(self, lines: Iterable[str]) -> Iterator[str]:
        number = 0
        try:
            for number, line in enumerate(lines, 1):
                if len(line) > MAX_LINE_CHARACTERS:
                    raise self.error(
                        number,
                        f"this line has more than {MAX_LINE_CHARACTERS:,} characters, the limit. "
                        "Most likely the line breaks are missing; write one record a line.",
                    )
                if SEPARATOR in line:
                    raise self.error(number, "a NUL byte: the file is damaged or is not text.")
                if not line.isascii():
                    if _UNDECODED.search(line):
                        raise self._undecodable(number)
                    if line[0] == _BYTE_ORDER_MARK and not (line := self._unmarked(number, line)):
                        continue
                yield line
        except UnicodeError:
            raise self._undecodable(number + 1) from None

    def _unmarked(self, number: int, line: str) -> str:
        """Take off the byte-order mark that starts a file, or each of several joined files."""
        if number > 1:
            if line[1:2] in ("\t", " ") and line[1:].strip():  # the mark is itself a token
                return line
            self.joints.add(number)
            self.notes["byte-order marks of joined files removed"] += 1
        return line[1:]

    def _undecodable(self, line: int) -> NeurotagError:
        return self.error(
            line,
            "these bytes do not fit the file's encoding. Mend the line, or name the right "
            "encoding, for example data.encoding=cp1252.",
        )


class _Replayed(io.RawIOBase):
    """A stream with its first bytes put back; pipes cannot seek."""

    def __init__(self, head: bytes, rest: Any, packed: "_Replayed | None" = None) -> None:
        self._head, self._rest = io.BytesIO(head), rest
        self._packed, self._count = packed, 0

    def tell(self) -> int:
        """Count the bytes that have been read, before any was unpacked."""
        return self._count if self._packed is None else self._packed.tell()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._head.readinto(buffer) or self._rest.readinto(buffer)
        self._count += count
        return count


@contextmanager
def open_bytes(path: Path | str) -> Iterator[tuple[bytes, IO[bytes]]]:
    """Open a file or standard input, with gzip undone. Yield its first bytes, and the stream."""
    try:
        with nullcontext(sys.stdin.buffer) if path == STDIN else open(path, "rb") as raw:
            stream: Any = raw
            head, packed = stream.read(_HEAD_BYTES), None
            if head.startswith(b"\x1f\x8b"):
                packed = _Replayed(head, raw)
                stream = gzip.GzipFile(fileobj=io.BufferedReader(packed))
                head = stream.read(_HEAD_BYTES)
            yield head, io.BufferedReader(_Replayed(head, stream, packed))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise NeurotagError(f"{path}: damaged gzip data ({error}). Fetch it again.") from None
    except OSError as error:
        raise NeurotagError(f"{path}: cannot be read ({error.strerror}).") from None


@contextmanager
def open_text(
    path: Path | str, encoding: str | None = None, usual_encoding: str | None = None
) -> Iterator[TextSource]:
    """Open a file, or standard input, and decode it.

    The encoding is detected unless `encoding` gives it. `usual_encoding` is a hint for that.
    """
    name = "standard input" if path == STDIN else str(path)
    with open_bytes(path) as (head, stream):
        encoding = encoding or detect_encoding(head, name, usual_encoding)
        try:
            text = io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline="")
        except LookupError:
            raise NeurotagError(f"data.encoding={encoding} is not a known encoding.") from None
        source = TextSource(name, iter(partial(text.readline, MAX_LINE_CHARACTERS + 1), ""))
        source.bytes_read = stream.tell
        source.decisions.append(encoding)
        yield source
