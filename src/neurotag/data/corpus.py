"""A split of the data in a memory-mapped Arrow file. Memory holds only an index and counts."""

import hashlib
import json
import pickle
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import datasets
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from neurotag.data.options import SavedPlan
from neurotag.data.scratch import map_dataset
from neurotag.tags.schemes import TagCounts, TagSpan
from neurotag.text.dividing import Divide
from neurotag.text.document import CharSpan, Document
from neurotag.text.origins import divided_again
from neurotag.text.sentence import NO_DOCUMENT, SEPARATOR, Sentence
from neurotag.text.treebank_text import records_text, with_text

# Tokens and tags are joined into one string a sentence, which is quick to fetch at random.
# Tags that are missing or partial are JSON.
_SCHEMA = pa.schema(
    [
        ("tokens", pa.large_string()),
        ("tags", pa.large_string()),
        ("features", pa.large_string()),
        ("vectors", pa.large_binary()),
        ("more", pa.large_string()),  # several tasks' tags and inner spans, as JSON
        ("source", pa.int32()),
        ("line", pa.int64()),
        ("text", pa.large_string()),  # the raw text, and all that counts its characters, as JSON
        # `take` does not read these two.
        ("conllu", pa.large_string()),  # the lines
        ("origin", pa.large_binary()),  # the Document, pickled, in the row of its first sentence
    ]
)
_CHUNK = 2_000  # sentences
_SAMPLE = 200  # sentences
_NO_ORIGIN = -1
Rows = NDArray[np.int64]


@dataclass(eq=False)
class Corpus:
    """Sentences that are not empty, all with the same extra columns and width of vector."""

    dataset: datasets.Dataset
    rows: Rows  # of the dataset
    lengths: NDArray[np.int32]
    sources: list[str]
    feature_count: int
    vector_width: int
    from_conllu: bool
    fingerprint: str  # of the content, wherever it came from
    documents: NDArray[np.int32]  # a number for each sentence's document, or NO_DOCUMENT
    shape: SavedPlan | None  # of the first file
    task_rows: dict[str, Rows]  # with several tasks, the dataset's rows that have each
    has_text: bool  # whether it is a treebank that records its raw text
    origin_rows: Rows  # for each of the dataset's rows, the one with its origin, or _NO_ORIGIN
    task: str | None = None  # the one whose labels the sentences' tags are

    @classmethod
    def write(cls, sentences: Iterable[Sentence], path: Path) -> "Corpus":
        """Copy sentences to an Arrow file at `path`, and give the corpus that reads it."""
        stream = (sentence for sentence in sentences if sentence.tokens)
        digest = hashlib.sha256()
        lengths: list[NDArray[np.int32]] = []
        sources: dict[str, int] = {}
        documents = array("i")
        numbers: dict[tuple[str, str], int] = {}
        task_rows: dict[str, array[int]] = {}
        first, has_text, origins = Sentence([]), False, _Origins()
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, _SCHEMA) as writer:
            while chunk := list(islice(stream, _CHUNK)):
                first = first if lengths else chunk[0]
                has_text = has_text or any(map(records_text, chunk[:_SAMPLE]))
                if odd := next((s for s in chunk if _shape(s) != _shape(first)), None):
                    raise odd.error(
                        "it has {} extra columns and vectors of width {}, but the first sentence "
                        "has {} and {}. Make them alike.".format(*_shape(odd), *_shape(first))
                    )
                rows = [_to_row(s, sources.setdefault(s.source, len(sources))) for s in chunk]
                for row in rows:
                    digest.update("\0\0".join(row[:3]).encode() + row[3] + row[4].encode())
                for number, sentence in enumerate(chunk, len(documents)):
                    for name in sentence.tasks:
                        task_rows.setdefault(name, array("q")).append(number)
                columns = [*zip(*rows, strict=True), [origins.cell(s.origin) for s in chunk]]
                writer.write_batch(pa.record_batch(columns, schema=_SCHEMA))
                lengths.append(np.array([len(s.tokens) for s in chunk], np.int32))
                documents.extend(_document_number(sentence, numbers) for sentence in chunk)
        sizes = np.concatenate(lengths or [np.zeros(0, np.int32)])
        feature_count, vector_width = _shape(first)
        return cls(
            dataset=map_dataset(path),
            rows=np.arange(len(sizes)),
            lengths=sizes,
            sources=list(sources),
            feature_count=feature_count,
            vector_width=vector_width,
            from_conllu=first.conllu is not None,
            fingerprint=digest.hexdigest(),
            documents=np.array(documents, np.int32),
            shape=first.plan,
            task_rows={name: np.array(rows, np.int64) for name, rows in task_rows.items()},
            has_text=has_text,
            origin_rows=np.array(origins.rows, np.int64),
        )

    def rewritten(self, sentences: Iterable[Sentence], scratch: Path) -> "Corpus":
        """Give a corpus of sentences that were made from this one's. Its file is in `scratch`."""
        written = Corpus.write(sentences, Path(mkdtemp(dir=scratch), "rewritten.arrow"))
        return replace(written, from_conllu=self.from_conllu, shape=self.shape)

    def divided(self, divide: Divide, scratch: Path) -> "Corpus":
        """Give the corpus with the documents that it was cut from, if any, divided by `divide`."""
        if not self.has_offsets:
            return self
        return self.rewritten(divided_again(self, divide), scratch)

    def select(self, rows: Rows) -> "Corpus":
        """Give a corpus of these rows, which shares this one's storage."""
        return replace(
            self, rows=self.rows[rows], lengths=self.lengths[rows], documents=self.documents[rows]
        )

    def for_task(self, name: str) -> "Corpus":
        """Give the sentences that have one task, with its labels for their tags.

        A corpus with a single label gives itself.
        """
        if not self.task_rows:
            return self
        if name not in self._views:
            has_task = np.isin(self.rows, self.task_rows.get(name, []))
            self._views[name] = replace(self.select(np.flatnonzero(has_task)), task=name)
        return self._views[name]

    @cached_property
    def _views(self) -> dict[str, "Corpus"]:
        """They are kept, since each counts its tags only once."""
        return {}

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def tokens(self) -> int:
        return int(self.lengths.sum())

    @property
    def has_offsets(self) -> bool:
        """Whether the data gave any spans by their offsets in a text, which may be divided anew."""
        return bool((self.origin_rows != _NO_ORIGIN).any())

    def take(self, rows: Rows) -> list[Sentence]:
        """Read the sentences with these numbers."""
        places = (divmod(row, _CHUNK) for row in self.rows[rows].tolist())
        # A table's own `take` would join its chunks in memory.
        columns = self.dataset.data.columns[:-2]
        sentences = [self._from_row([c.chunk(n)[i].as_py() for c in columns]) for n, i in places]
        for sentence, number in zip(sentences, self.documents[rows].tolist(), strict=True):
            sentence.document = None if number == NO_DOCUMENT else str(number)
        return sentences

    def chunks(self) -> Iterator[list[Sentence]]:
        """Yield all the sentences in order, some at a time."""
        for start in range(0, len(self), _CHUNK):
            yield self.take(np.arange(start, min(start + _CHUNK, len(self))))

    def __iter__(self) -> Iterator[Sentence]:
        """Yield all the sentences in order, each with its `origin`."""
        sentences = (sentence for chunk in self.chunks() for sentence in chunk)
        origin, latest = None, _NO_ORIGIN
        for sentence, row in zip(sentences, self.origin_rows[self.rows], strict=True):
            if row != latest:
                latest, pickled = row, self.dataset.data.columns[-1]
                origin = None if row == _NO_ORIGIN else pickle.loads(_cell(pickled, int(row)))
            sentence.origin = origin
            yield sentence

    def with_text(self) -> Iterator[Sentence]:
        """Yield the sentences. If the corpus `has_text`, those from CoNLL-U get theirs."""
        column = self.dataset.data.columns[-2]
        for sentence, row in zip(self, self.rows, strict=True):
            if self.has_text and (lines := _cell(column, int(row))):
                sentence.conllu = lines.split(SEPARATOR)
            yield with_text(sentence)

    @cached_property
    def _counts(self) -> tuple[Counter[str], TagCounts, list[Counter[str]]]:
        words, tags = Counter[str](), TagCounts()
        features = [Counter[str]() for _ in range(self.feature_count)]
        for sentence in self:
            words.update(sentence.tokens)
            tags.add(sentence.tags or [])
            for counts, values in zip(features, sentence.features, strict=True):
                counts.update(values)
        return words, tags, features

    @property
    def word_counts(self) -> Counter[str]:
        return self._counts[0]

    @property
    def tag_counts(self) -> TagCounts:
        return self._counts[1]

    @property
    def feature_counts(self) -> list[Counter[str]]:
        return self._counts[2]

    def _from_row(self, row: list[Any]) -> Sentence:
        tokens, tags, features, vectors, more, source, line, text = row
        sentence = Sentence(
            tokens.split(SEPARATOR),
            _from_text(tags),
            json.loads(features) if features else [],
            np.frombuffer(vectors, np.float32).reshape(-1, self.vector_width) if vectors else None,
            source=self.sources[source],
            line=line,
        )
        if more:
            tasks, inner, task_spans = json.loads(more)
            sentence.tasks = {name: _from_text(own) or [] for name, own in tasks.items()}
            sentence.inner_spans = [TagSpan(*span) for span in inner]
            sentence.task_spans = {k: [TagSpan(*span) for span in v] for k, v in task_spans.items()}
        if text:
            _restore_text(sentence, text)
        return sentence if self.task is None else sentence.for_task(self.task)


class _Origins:
    """Keeps each document once, however many sentences in a row were cut from it."""

    def __init__(self) -> None:
        self.rows = array("q")
        self._latest: Document | None = None

    def cell(self, origin: Document | None) -> bytes:
        """Take note of the next sentence's origin, and give what its row is to hold."""
        previous, self._latest = self._latest, origin
        if origin is None or origin is previous:
            self.rows.append(_NO_ORIGIN if origin is None else self.rows[-1])
            return b""
        self.rows.append(len(self.rows))
        # The sentences' tags have its spans.
        return pickle.dumps(replace(origin, tasks={}, sentences=[], record=None))


def _cell(column: pa.ChunkedArray, row: int) -> Any:
    chunk, place = divmod(row, _CHUNK)
    return column.chunk(chunk)[place].as_py()


def _shape(sentence: Sentence) -> tuple[int, int]:
    return len(sentence.features), 0 if sentence.vectors is None else sentence.vectors.shape[1]


def _document_number(sentence: Sentence, numbers: dict[tuple[str, str], int]) -> int:
    if sentence.document is None:
        return NO_DOCUMENT
    return numbers.setdefault((sentence.source, sentence.document), len(numbers))


def _to_row(
    sentence: Sentence, source: int
) -> tuple[str, str, str, bytes, str, int, int, str, str]:
    more = ""
    if sentence.tasks or sentence.inner_spans:
        tasks = {name: _to_text(tags) for name, tags in sentence.tasks.items()}
        more = json.dumps([tasks, sentence.inner_spans, sentence.task_spans])
    features = json.dumps(sentence.features) if sentence.features else ""
    vectors = b"" if sentence.vectors is None else sentence.vectors.tobytes()
    tokens, tags = SEPARATOR.join(sentence.tokens), _to_text(sentence.tags)
    lines = SEPARATOR.join(sentence.conllu or ())
    return tokens, tags, features, vectors, more, source, sentence.line, _text_cell(sentence), lines


def _text_cell(sentence: Sentence) -> str:
    if sentence.text is None or sentence.offsets is None:
        return ""
    edges = [edge for token in sentence.offsets for edge in token]
    around = sentence.text_start, sentence.space_after, sentence.starts_paragraph
    exact = {
        name: [(span.type, span.start_char, span.end_char) for span in spans]
        for name, spans in sentence.char_spans.items()
    }
    return json.dumps([sentence.text, edges, *around, exact])


def _restore_text(sentence: Sentence, cell: str) -> None:
    sentence.text, edges, *around, exact = json.loads(cell)
    sentence.offsets = list(zip(edges[::2], edges[1::2], strict=True))
    sentence.text_start, sentence.space_after, sentence.starts_paragraph = around
    sentence.char_spans = {name: [CharSpan(*span) for span in own] for name, own in exact.items()}


def _to_text(tags: Any) -> str:
    try:
        return SEPARATOR + SEPARATOR.join(tags)
    except TypeError:
        return json.dumps(tags)


def _from_text(tags: str) -> list[Any] | None:
    if tags[0] == SEPARATOR:
        return tags[1:].split(SEPARATOR)
    labels = json.loads(tags)
    return labels and [tuple(label) if isinstance(label, list) else label for label in labels]
