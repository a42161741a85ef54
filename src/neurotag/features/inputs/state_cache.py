"""A frozen transformer's vectors of whole sentences, kept on the disk. It imports no torch."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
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

States = NDArray[np.float16]  # [tokens, width]


@dataclass(frozen=True)
class StateCache:
    """One encoder's vectors, by the tokens of the sentence, in an SQLite file.

    SQLite lets several processes read and write, and undoes the write of one that is killed. No
    connection stays open, so the cache can be pickled, and used after a fork.
    """

    path: Path
    width: int

    def missing(self, sentences: Sequence[Sentence]) -> list[Sentence]:
        """Give the sentences that are not in the cache, each distinct one once."""
        distinct = {_key(sentence): sentence for sentence in sentences}
        with self._open() as database:
            query = "SELECT 1 FROM states WHERE key = ?"
            return [
                s for key, s in distinct.items() if not database.execute(query, [key]).fetchall()
            ]

    def read(self, sentences: Sequence[Sentence]) -> States | None:
        """Give the vectors, sentence after sentence, or None if any sentence is missing."""
        with self._open() as database:
            query = "SELECT vectors FROM states WHERE key = ?"
            rows = [database.execute(query, [_key(s)]).fetchone() for s in sentences]
        if None in rows:
            return None
        return np.frombuffer(b"".join(row[0] for row in rows), _HALF).reshape(-1, self.width)

    def write(self, sentences: Sequence[Sentence], states: NDArray[np.float32]) -> None:
        """Keep the vectors of a batch, [batch, time, width], in half precision."""
        most = np.finfo(_HALF).max
        rows = [
            (_key(sentence), own[: len(sentence.tokens)].tobytes())
            for sentence, own in zip(sentences, states.clip(-most, most).astype(_HALF), strict=True)
        ]
        with self._open() as database:
            database.executemany("INSERT OR IGNORE INTO states VALUES (?, ?)", rows)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, _LONGEST_WAIT)) as database, database:
                database.execute(
                    "CREATE TABLE IF NOT EXISTS states (key BLOB PRIMARY KEY, vectors BLOB)"
                )
                yield database
        except (OSError, sqlite3.OperationalError) as error:
            raise NeurotagError(
                f"The cache {self.path} cannot be used: {error}. Free some space, or set the "
                "environment variable NEUROTAG_CACHE to another folder."
            ) from None
        except sqlite3.DatabaseError as error:
            raise NeurotagError(
                f"The cache {self.path} is damaged ({error}). Delete it, and the sentences will be "
                "encoded again."
            ) from None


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
