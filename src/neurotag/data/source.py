"""Open a path or standard input as numbered lines of text."""

import glob
import gzip
import io
import logging
import re
import sys
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import IO, Any

from neurotag.data.encoding import detect_encoding
from neurotag.data.sentence import SEPARATOR, place
from neurotag.errors import NeurotagError

log = logging.getLogger(__name__)

STDIN = "-"
MAX_LINE_CHARACTERS = 64_000_000
_HEAD_BYTES = 1 << 20
_HEAD_LINES = 5_000
_UNDECODED = re.compile("[\udc80-\udcff]")


def expand(pattern: str) -> list[Path]:
    """A path that exists means itself, whatever characters it has; otherwise it is a glob."""
    for path in (Path(pattern), Path(pattern).expanduser() if pattern[:2] == "~/" else None):
        if path is not None and path.exists():
            return [path]
    if found := sorted(glob.glob(re.sub("^~/", f"{Path.home()}/", pattern), recursive=True)):
        return [Path(name) for name in found]
    hub = (
        f" For a Hub dataset, write hf:{pattern}."
        if re.fullmatch(r"[\w-]+/[\w-]+", pattern)
        else ""
    )
    several = f" For several files, write 'key=[{pattern}]'." * ("," in pattern)
    raise NeurotagError(f"{pattern}: no such file. Check the path.{hub}{several}")


class Source:
    """An input being read: its name, what was decided about it, and what was passed over."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.decisions: list[str] = []
        self.notes: Counter[str] = Counter()
        self.warnings: Counter[str] = Counter()

    def error(self, line: int, problem: str) -> NeurotagError:
        return NeurotagError(f"{place(self.name, line)}: {problem}")


class TextSource(Source):
    """`head` holds the first lines, to guess from. Lines keep their line ends."""

    def __init__(self, name: str, stream: IO[str]) -> None:
        super().__init__(name)
        self.suffix = Path(name.lower().removesuffix(".gz")).suffix
        self._rest = self._checked(stream)
        self.head: list[str] = []
        size = 0
        for line in self._rest:
            self.head.append(line)
            size += len(line)
            if len(self.head) >= _HEAD_LINES or size >= _HEAD_BYTES:
                break

    def lines(self) -> Iterator[str]:
        return chain(self.head, self._rest)

    def _checked(self, stream: IO[str]) -> Iterator[str]:
        number = 0
        try:
            while line := stream.readline(MAX_LINE_CHARACTERS + 1):
                number += 1
                if len(line) > MAX_LINE_CHARACTERS:
                    raise self.error(
                        number,
                        f"this line has more than {MAX_LINE_CHARACTERS:,} characters, the limit. "
                        "Most likely the line breaks are missing; write one record a line.",
                    )
                if SEPARATOR in line:
                    raise self.error(number, "a NUL byte: the file is damaged or is not text.")
                if not line.isascii() and _UNDECODED.search(line):
                    raise self._undecodable(number)
                yield line.removeprefix("\ufeff") if number == 1 else line
        except UnicodeError:
            raise self._undecodable(number + 1) from None

    def _undecodable(self, line: int) -> NeurotagError:
        return self.error(
            line,
            "these bytes do not fit the file's encoding. Mend the line, or name the right "
            "encoding, for example data.encoding=cp1252.",
        )


class _Replayed(io.RawIOBase):
    """A stream with its first bytes put back; pipes cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto(buffer)


@contextmanager
def open_bytes(path: Path | str) -> Iterator[tuple[bytes, IO[bytes]]]:
    """The first bytes, and the whole stream, with gzip undone."""
    try:
        with nullcontext(sys.stdin.buffer) if path == STDIN else open(path, "rb") as raw:
            stream: Any = raw
            head = stream.read(_HEAD_BYTES)
            if head.startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=io.BufferedReader(_Replayed(head, raw)))
                head = stream.read(_HEAD_BYTES)
            yield head, io.BufferedReader(_Replayed(head, stream))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise NeurotagError(f"{path}: damaged gzip data ({error}). Fetch it again.") from None
    except OSError as error:
        raise NeurotagError(f"{path}: cannot be read ({error.strerror}).") from None


@contextmanager
def open_text(path: Path | str, encoding: str | None = None) -> Iterator[TextSource]:
    name = "standard input" if path == STDIN else str(path)
    with open_bytes(path) as (head, stream):
        encoding = encoding or detect_encoding(head, name)
        try:
            text = io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline="")
        except LookupError:
            raise NeurotagError(f"data.encoding={encoding} is not a known encoding.") from None
        source = TextSource(name, text)
        source.decisions.append(encoding)
        yield source
