"""An input being read: numbered lines of text, or records. Its start can be read many times."""

import glob
import gzip
import io
import os
import re
import sys
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import IO, Any, Generic, Self, TypeVar

from neurotag.data.checks.bad_records import BadRecord, BadRecords, Cost, LineError
from neurotag.data.encoding import detect_encoding
from neurotag.errors import NeurotagError
from neurotag.text.sentence import SEPARATOR, Place, place

_Item = TypeVar("_Item")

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


def abridged(line: str) -> str:
    """Leave out the middle of a very long line. Some guesses take many times its size in memory."""
    half = _HEAD_BYTES // 2
    return line if len(line) <= _HEAD_BYTES else line[:half].rstrip('"') + line[-half:].lstrip('"')


def numbered(values: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    """Give each value of a source that has no lines its place."""
    return ((Place.of_record(number), value) for number, value in enumerate(values, 1))


@dataclass(frozen=True)
class Opening:
    """What was settled in opening an input, before anything in it was looked at."""

    format: str | None = None  # None for text, whose format is still to be found
    settings: dict[str, Any] = field(default_factory=dict)  # such as the encoding, or the sheet
    description: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Source:
    """An input being read: its name, and what was passed over.

    A part of another input, such as a sheet of a workbook, reports to that `whole`.
    """

    def __init__(
        self, name: str, whole: "Source | None" = None, opening: Opening | None = None
    ) -> None:
        self.name = name
        self.is_trial = False
        self.opening: Opening = opening or (whole.opening if whole else Opening())
        self.notes: Counter[str] = whole.notes if whole else Counter()
        self.warnings: Counter[str] = whole.warnings if whole else Counter()
        self.examples: dict[str, str] = whole.examples if whole else {}  # of each warning
        self.bad_records: BadRecords = whole.bad_records if whole else BadRecords()
        # The lines at which documents start, with their names, until a sentence takes them.
        self.document_marks: deque[tuple[int, str | None]] = (
            whole.document_marks if whole else deque()
        )
        # The same for the comments above a sentence in columns, of which one may give its text.
        self.comments: deque[tuple[int, str]] = deque(maxlen=_MOST_COMMENTS)

    def preview(self) -> Self:
        """Give a source of the same content, for a trial. Nothing that it reports counts here."""
        trial = copy(self)
        Source.__init__(trial, self.name, opening=self.opening)
        trial.is_trial = True
        return trial

    def error(self, line: int, problem: str) -> NeurotagError:
        """Give the error for a problem at `line`, with this source's name."""
        return NeurotagError(f"{place(self.name, line)}: {problem}")

    def too_many_blank_lines_error(self, line: int) -> NeurotagError:
        """Give the error for a run of comments or blank lines that starts here and has no end."""
        return self.error(
            line,
            f"the comments or blank lines from here pass the limit of {MAX_IDLE_LINES:,} lines or "
            f"{MAX_LINE_CHARACTERS:,} characters. Remove them.",
        )

    def reject(self, line: int, problem: str | NeurotagError, cost: Cost = Cost()) -> None:  # noqa: B008
        """Report a fault that spoils the record at `line`. The reader leaves it out and goes on."""
        line = problem.line if isinstance(problem, LineError) else line
        self.bad_records.add(BadRecord(self.name, line, str(problem)), cost)

    def warn(self, line: int, warning: str, example: str) -> None:
        """Count one more case for a warning, which will name the first."""
        self.warnings[warning] += 1
        self.examples.setdefault(warning, f"{example} in {place(self.name, line)}")


class _Replayable(Generic[_Item]):
    """A stream whose start is kept while trials read it, since a pipe cannot rewind."""

    def __init__(self, items: Iterable[_Item]) -> None:
        self._rest = iter(items)
        self._kept: list[_Item] = []
        self._error: NeurotagError | None = None  # which ended the stream during a trial

    def items(self, keep: bool) -> Iterator[_Item]:
        """Give the items from the first. Unless they are kept, this can be done only once."""
        if keep or self._error is not None:
            return self._keeping()
        return chain(self._kept, self._rest)

    def _keeping(self) -> Iterator[_Item]:
        for number in count():
            if number == len(self._kept):
                if self._error is not None:
                    raise self._error
                try:
                    self._kept.append(next(self._rest))
                except StopIteration:
                    return
                except NeurotagError as error:
                    self._error = error
                    raise
            yield self._kept[number]


class RecordSource(Source):
    """Values that JSON, a dataset or a Python list holds, each with its line or its number.

    `class_names` are those of a dataset's ClassLabel columns.
    """

    def __init__(
        self,
        whole: Source,
        values: Iterable[tuple[int, Any]],
        class_names: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        super().__init__(whole.name, whole)
        self.class_names = class_names or {}
        self._values = _Replayable(values)

    def values(self) -> Iterator[tuple[int, Any]]:
        """Yield the values from the first."""
        return self._values.items(keep=self.is_trial)


class TextSource(Source):
    """Lines of text, which keep their line ends. `head` holds the first ones, to guess from."""

    def __init__(self, name: str, lines: Iterable[str], whole: Source | None = None) -> None:
        super().__init__(name, whole)
        self.suffix = Path(name.lower().removesuffix(".gz")).suffix
        self.joints: set[int] = set()  # the later lines that a byte-order mark was taken from
        self.bytes_read: Callable[[], int] = lambda: 0  # of the file as it is stored
        self._lines = _Replayable(self._checked(lines))
        self.head: list[str] = []
        size = 0
        for line in self._lines.items(keep=True):
            self.head.append(abridged(line))
            size += len(line)
            if len(self.head) >= _HEAD_LINES or size >= _HEAD_BYTES:
                break
        self.is_all_in_head = len(self.head) < _HEAD_LINES and size < _HEAD_BYTES

    def lines(self) -> Iterator[str]:
        """Yield the lines from the first."""
        return self._lines.items(keep=self.is_trial)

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


def open_partner(
    source: Source, path: Path, form: str, encoding: str | None
) -> AbstractContextManager[TextSource]:
    """Open the other file of a format that keeps the text and its labels apart."""
    if not path.is_file():
        cause = f"the {form} format keeps a text and its labels in two files, but {path} is missing"
        raise source.error(0, f"{cause}. Put it there.")
    return open_text(path, encoding)


@contextmanager
def open_text(
    path: Path | str, encoding: str | None = None, trained_encoding: str | None = None
) -> Iterator[TextSource]:
    """Open a file, or standard input, and decode it.

    The encoding is detected unless `encoding` gives it. `trained_encoding` is a hint for that.
    """
    name = "standard input" if path == STDIN else str(path)
    with open_bytes(path) as (head, stream):
        encoding = encoding or detect_encoding(head, name, trained_encoding)
        try:
            text = io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline="")
        except LookupError:
            raise NeurotagError(f"data.encoding={encoding} is not a known encoding.") from None
        source = TextSource(name, iter(partial(text.readline, MAX_LINE_CHARACTERS + 1), ""))
        source.bytes_read = stream.tell
        source.opening = Opening(settings={"encoding": encoding}, description=(encoding,))
        yield source
