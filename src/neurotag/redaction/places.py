"""Pair each input file with its output, and tell its kind by its name."""

import gzip
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from neurotag.config.redaction_schema import RedactDataConfig
from neurotag.errors import NeurotagError
from neurotag.redaction.files import File, is_zipped, zipping
from neurotag.redaction.text_tables import CsvFile, JsonLinesFile
from neurotag.system.files import atomic_write
from neurotag.system.terminal import plain_columns

# Markup is not here: it may hold text that is encoded, which a tagger would pass over unread.
_FORMATS = {
    "text": ("", ".txt", ".text", ".md", ".markdown", ".rst", ".log"),
    "csv": (".csv", ".tsv"),
    "jsonl": (".jsonl", ".ndjson"),
    "parquet": (".parquet",),
}
_NOT_TEXT = (b"%PDF", b"{\\rtf")  # which start like text


@dataclass
class Place:
    """One input, and where its result goes."""

    name: str  # within its folder, as the key has it
    source: Path | bytes
    target: Path | None  # None is standard output

    def __str__(self) -> str:
        return str(self.source) if isinstance(self.source, Path) else self.name

    def file(self, settings: RedactDataConfig) -> File:
        """Give what reads and writes it, or refuse a kind of file whose text cannot be found."""
        opener: Any
        if isinstance(self.source, bytes):
            opener, form = partial(io.BytesIO, self.source), settings.format or "text"
        else:
            if not os.path.isfile(self.source):
                raise NeurotagError(f"{self} is a hidden folder, a link or a device.")
            opener = partial(gzip.open if is_zipped(self.source) else open, self.source, "rb")
            form = settings.format or format_of(self.source) or ""
        if form == "parquet":
            from neurotag.redaction.parquet import ParquetFile

            if self.target is None:
                raise NeurotagError("Parquet goes to a file. Set output=FILE.parquet.")
            return ParquetFile(str(self), opener, settings)
        kinds = {"text": File, "csv": CsvFile, "jsonl": JsonLinesFile, "json": JsonLinesFile}
        if settings.format and form not in kinds:
            raise NeurotagError(f"data.format={form} is not one of {', '.join(_FORMATS)}.")
        if form not in kinds or (form == "text" and _is_encoded(opener)):
            raise NeurotagError(
                f"{self} is not plain text, CSV, JSON Lines or Parquet. Convert it, or say which "
                "it is with data.format."
            )
        return kinds[form](str(self), opener, settings)

    @contextmanager
    def output(self) -> Iterator[IO[bytes]]:
        """Open the output. Nothing comes of it unless the block ends well."""
        if self.target is not None:
            with atomic_write(self.target) as file, zipping(file, self.target) as stream:
                yield stream
            return
        content = io.BytesIO()
        yield content
        sys.stdout.flush()
        if sys.stdout.isatty():
            print(plain_columns(content.getvalue().decode(errors="replace")).removesuffix("\n"))
        else:
            sys.stdout.buffer.write(content.getvalue())


def format_of(path: Path) -> str | None:
    """Give the format that a file's name shows, if it is one that can be redacted."""
    if path.name.startswith("."):
        return None
    suffix = Path(path.stem if is_zipped(path) else path.name).suffix.lower()
    return next((form for form, suffixes in _FORMATS.items() if suffix in suffixes), None)


def _is_encoded(opener: Callable[[], IO[bytes]]) -> bool:
    try:
        with opener() as file:
            return file.read(8).startswith(_NOT_TEXT)
    except (OSError, EOFError):  # reading it will tell the cause
        return False


def places_in(folder: Path, output: Path) -> Iterator[Place]:
    """Yield all that a folder holds, at any depth. A link to a folder is given, and not entered."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise NeurotagError(f"{folder} cannot be read: {error.strerror}.") from None
    for path in paths:
        if not os.path.isdir(path) or path.is_symlink() or path.name.startswith("."):
            yield Place(path.name, path, output / path.name)
            continue
        for place in places_in(path, output / path.name):
            place.name = f"{path.name}/{place.name}"
            yield place
