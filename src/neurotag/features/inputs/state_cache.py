"""A frozen transformer's vectors of whole sentences, kept on the disk. It imports no torch."""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurotag.errors import NeurotagError
from neurotag.features.featurizer import Inputs
from neurotag.features.inputs.word_pieces import WordPieces
from neurotag.features.text_batch import TextBatch
from neurotag.text.sentence import Sentence

_LONGEST_WAIT = 600  # seconds, for another process that is writing
_HALF = np.dtype("<f2")
_TABLES = (
    "states (key BLOB PRIMARY KEY, vectors BLOB)",
    "checksums (key BLOB PRIMARY KEY, checksum INTEGER) WITHOUT ROWID",
)
# These come from the surroundings. Any other error of SQLite's is taken for damage to the file.
_NO_DAMAGE = ("BUSY", "LOCKED", "PERM", "READONLY", "CANTOPEN", "FULL", "IOERR", "NOLFS")

States = NDArray[np.float16]  # [tokens, width]


class DamagedCacheError(NeurotagError):
    """The cache's file could not be trusted, and has been removed."""


@dataclass(frozen=True)
class StateCache:
    """One encoder's vectors, by the tokens of the sentence, in an SQLite file.

    SQLite lets several processes read and write, and undoes the write of one that is killed. No
    connection stays open, so the cache can be pickled, and used after a fork. SQLite does not
    notice damage within a value, so each has a checksum. A damaged file is removed whole, since a
    vector's last bit may depend on its batch, and only then are the batches those of a new cache.
    """

    path: Path
    width: int

    def missing(self, sentences: Sequence[Sentence]) -> list[Sentence]:
        """Give the sentences that are not in the cache, each distinct one once."""
        distinct = {_key(sentence): sentence for sentence in sentences}
        with self._open() as database:
            return [s for key, s in distinct.items() if _vectors(database, key) is None]

    def read(self, sentences: Sequence[Sentence]) -> States | None:
        """Give the vectors, sentence after sentence, or None if any sentence is missing."""
        found = []
        with self._open() as database:
            for sentence in sentences:
                if (vectors := _vectors(database, _key(sentence))) is None:
                    return None
                found.append(vectors)
        return np.frombuffer(b"".join(found), _HALF).reshape(-1, self.width)

    def write(self, sentences: Sequence[Sentence], states: NDArray[np.float32]) -> None:
        """Keep the vectors of a batch, [batch, time, width], in half precision."""
        most = np.finfo(_HALF).max
        halves = states.clip(-most, most).astype(_HALF)
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            for sentence, own in zip(sentences, halves, strict=True):
                key, vectors = _key(sentence), own[: len(sentence.tokens)].tobytes()
                if _vectors(database, key) is None:  # or another run was quicker
                    checksum = _checksum(key, vectors)
                    database.execute("INSERT INTO states VALUES (?, ?)", [key, vectors])
                    database.execute("INSERT INTO checksums VALUES (?, ?)", [key, checksum])

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, _LONGEST_WAIT)) as database, database:
                for table in _TABLES:
                    database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
                yield database
        except (OSError, sqlite3.DatabaseError, UnicodeDecodeError) as error:
            kind = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            if not isinstance(error, OSError) and not kind.startswith(_NO_DAMAGE):
                with suppress(OSError):
                    self.path.unlink(missing_ok=True)
                    raise DamagedCacheError(
                        f"The cache {self.path} was damaged ({error}), and has been removed. "
                        "Carry on with resume=true, and the sentences will be encoded again."
                    ) from None
            raise NeurotagError(
                f"The cache {self.path} cannot be used: {error}. Free some space, or set the "
                "environment variable NEUROTAG_CACHE to another folder."
            ) from None


def _vectors(database: sqlite3.Connection, key: bytes) -> bytes | None:
    """Give one sentence's vectors, or None if the cache has none."""
    query = (
        "SELECT (SELECT vectors FROM states WHERE key = :key), "
        "(SELECT checksum FROM checksums WHERE key = :key)"
    )
    vectors, checksum = database.execute(query, {"key": key}).fetchone()
    if vectors is None and checksum is None:
        return None
    if not isinstance(vectors, bytes) or checksum != _checksum(key, vectors):
        raise sqlite3.DatabaseError("a checksum is wrong or missing")
    return vectors


def _checksum(key: bytes, vectors: bytes) -> int:
    return zlib.crc32(vectors, zlib.crc32(key))


def _key(sentence: Sentence) -> bytes:
    return hashlib.sha256(json.dumps(list(sentence.tokens)).encode()).digest()


class CachedStates:
    """Gives `states`, [batch, time, width], for a batch that is in the cache, and else `pieces`.

    Only a run sets `cache`, so a loaded tagger touches none.
    """

    def __init__(self, pieces: WordPieces) -> None:
        self.pieces = pieces
        self.cache: StateCache | None = None

    def arguments(self) -> dict[str, Any]:
        """Give the arguments of its WordPieces, as plain data."""
        return self.pieces.arguments()

    def __call__(self, text: TextBatch) -> Inputs:
        states = None if self.cache is None else self.cache.read(text.sentences)
        if states is None:
            return {"pieces": self.pieces(text)}
        return {"states": text.pad(states)}
