"""The key: a line of JSON for each document that was redacted. docs/redaction.md has its form."""

import hashlib
import json
import os
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import IO, Any

from neurotag.errors import NeurotagError
from neurotag.system.files import atomic_write
from neurotag.system.terminal import plural
from neurotag.text.redaction import Key

_VERSION = 1


@dataclass
class Entry:
    """What is needed to find one document again, and to restore it."""

    file: str
    row: int  # its place among the rows that were written, from 1; 0 for a whole file
    id: str | None
    digest: str  # of its redacted form
    encoding: str | None
    columns: list[str | int]
    key: Key
    written: str | None = None  # the original row, if putting its words back would respell it

    @property
    def document(self) -> str:
        """Its name, as `document=` takes it."""
        return f"{self.file}:{self.row}" if self.row else self.file

    def to_line(self) -> bytes:
        """Give its line of the key."""
        fields = {"neurotag_key": _VERSION, **vars(self), **vars(self.key), "key": None}
        return json.dumps({name: own for name, own in fields.items() if own}).encode() + b"\n"

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Entry":
        """Undo `to_line`, once the JSON has been parsed."""
        masks = [(number, start, words) for number, start, words in plain.get("masks", [])]
        key = Key(dict(plain.get("placeholders", {})), dict(plain.get("mentions", {})), masks)
        where = plain["file"], plain.get("row", 0), plain.get("id"), plain["digest"]
        return cls(
            *where, plain.get("encoding"), plain.get("columns", []), key, plain.get("written")
        )


def digest_of(written: str) -> str:
    """Give a short digest by which a redacted document is known again under any name or number."""
    return hashlib.sha256(written.encode(errors="surrogatepass")).hexdigest()[:20]


def keep_earlier_key(path: Path, new: IO[bytes]) -> Path | None:
    """Copy the key that `new` is about to replace to a free name, and give that name.

    Without it an earlier output could not be restored. An empty or an equal key needs no copy.
    """
    new.flush()
    try:
        earlier = path.read_bytes() if path.exists() else b""
    except OSError as error:
        raise NeurotagError(f"key={path} cannot be read: {error.strerror}. Name another.") from None
    if not earlier or earlier == Path(new.name).read_bytes():
        return None
    names = (path.with_stem(f"{path.stem}.{number}") for number in count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    with atomic_write(copy, private=True) as file:
        file.write(earlier)
    return copy


def read_key(path: Path) -> list[Entry]:
    """Read all the entries of a key."""
    try:
        lines = path.read_bytes().splitlines()
    except OSError as error:
        raise NeurotagError(f"key={path} cannot be read: {error.strerror}.") from None
    entries = []
    for number, line in enumerate(lines, 1):
        try:
            plain = json.loads(line)
            is_newer = plain["neurotag_key"] > _VERSION
            entries += [] if is_newer else [Entry.from_plain(plain)]
        except (ValueError, KeyError, TypeError):
            raise NeurotagError(
                f"{path}, line {number}: this is not a line of a key that neurotag redact wrote."
            ) from None
        if is_newer:
            raise NeurotagError(f"{path} is the key of a newer release. Upgrade neurotag.")
    return entries


class Entries:
    """Some entries of a key, among which that of a document is looked for."""

    def __init__(self, entries: list[Entry]) -> None:
        self.all = entries
        self._by: dict[tuple[str, object], list[Entry]] = {}
        for entry in entries:
            for name in ("file", "row", "id", "digest", "document"):
                self._by.setdefault((name, getattr(entry, name)), []).append(entry)

    def having(self, name: str, value: object) -> list[Entry]:
        """Give those with this value in one of their fields."""
        return [] if value is None else self._by.get((name, value), [])

    def named(self, document: str) -> Entry:
        """Give the one that the user names: by its file, its file and row, or its row's id."""
        for found in (self.having("document", document), self.having("id", document)):
            if len(found) == 1:
                return found[0]
        raise NeurotagError(f"document={document} is not one document of the key. {self.advice()}")

    def advice(self) -> str:
        """Say how to name a document."""
        first = f" Name one, as in document={self.all[0].document}." if self.all else ""
        return f"That has {plural(len(self.all), 'document')}.{first}"
