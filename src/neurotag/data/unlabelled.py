"""Unlabelled text as word numbers on the disk. Memory holds only its vocabulary."""

import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from neurotag import __version__
from neurotag.data.options import ReadOptions
from neurotag.data.reading.finding import find_inputs, with_partners
from neurotag.data.reading.sentences import read_sentences
from neurotag.errors import NeurotagError
from neurotag.system.checksums import are_intact, write_checksums
from neurotag.system.files import atomic_write, cache_folder, file_identity, write_json
from neurotag.text.dividing import to_sentences
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.sentence import NO_DOCUMENT, Sentence, normalise

log = logging.getLogger(__name__)

_RECORD = np.dtype([("end", "<i8"), ("digest", "<u8"), ("document", "<i8")])  # of a sentence
_SUFFIXES = (".ids", ".sentences", ".json")
_CHUNK = 10_000  # sentences
_TOKENS_A_MESSAGE = 5_000_000

Chunk = tuple[NDArray[np.uint32], NDArray[Any]]  # word numbers, and a record for each sentence


@dataclass(frozen=True, eq=False)
class UnlabelledCorpus:
    """Sentences that are not empty, in three files that share the name `stem`."""

    stem: Path
    words: list[str]  # each distinct spelling, in Unicode NFC
    sentences: int
    tokens: int
    fingerprint: str  # of the content, wherever it came from

    @classmethod
    def write(cls, sentences: Iterable[Sentence], stem: Path) -> "UnlabelledCorpus":
        """Copy sentences to the disk, and give the text that reads them back."""
        numbers: dict[str, int] = defaultdict(count().__next__)
        return cls._save(_numbered(sentences, numbers), numbers, stem)

    @classmethod
    def join(cls, texts: Iterable["UnlabelledCorpus"], stem: Path) -> "UnlabelledCorpus":
        """Copy several texts into one."""
        numbers: dict[str, int] = defaultdict(count().__next__)

        def chunks() -> Iterator[Chunk]:
            tokens = rows = 0
            for text in texts:
                renumbered = np.array([numbers[word] for word in text.words], "<u4")
                for start in range(0, text.sentences, _CHUNK):
                    records = text._records(start, start + _CHUNK)
                    records["end"] += tokens
                    records["document"][records["document"] != NO_DOCUMENT] += rows
                    yield renumbered[text.part(start, start + _CHUNK)[0]], records
                tokens, rows = tokens + text.tokens, rows + text.sentences

        return cls._save(chunks(), numbers, stem)

    @classmethod
    def _save(
        cls, chunks: Iterable[Chunk], numbers: dict[str, int], stem: Path
    ) -> "UnlabelledCorpus":
        """Write the text to disk. `numbers` is the vocabulary, which grows as chunks are made."""
        content, tokens, rows = hashlib.sha256(), 0, 0
        with (
            atomic_write(stem.with_suffix(".ids")) as id_file,
            atomic_write(stem.with_suffix(".sentences")) as record_file,
        ):
            for ids, records in chunks:
                id_file.write(ids.tobytes())
                record_file.write(records.tobytes())
                content.update(ids.tobytes() + records.tobytes())
                tokens, rows = tokens + len(ids), rows + len(records)
        words = list(map(normalise, numbers))
        about = {"words": words, "sentences": rows, "tokens": tokens}
        content.update(json.dumps(about).encode())
        write_json(stem.with_suffix(".json"), about | {"fingerprint": content.hexdigest()})
        write_checksums(stem.with_suffix(".checksums"), map(stem.with_suffix, _SUFFIXES))
        return cls(stem, words, rows, tokens, content.hexdigest())

    @classmethod
    def open(cls, stem: Path) -> "UnlabelledCorpus | None":
        """Give the text at `stem`, or None if it is missing or damaged."""
        if not are_intact(stem.with_suffix(".checksums"), map(stem.with_suffix, _SUFFIXES)):
            return None
        return cls(stem, **json.loads(stem.with_suffix(".json").read_text(encoding="utf-8")))

    def part(self, start: int, stop: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Give the word numbers, [tokens], and the lengths of the sentences in a range."""
        first = int(self._records(start - 1, start)["end"][0]) if start else 0
        ends = self._records(start, stop)["end"]
        path = self.stem.with_suffix(".ids")
        ids = np.fromfile(path, "<u4", int(ends[-1]) - first, offset=4 * first)
        return ids.astype(np.int64), np.diff(ends, prepend=first)

    def parts(self, size: int = _CHUNK) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
        """Go through the whole text, `size` sentences at a time."""
        return (self.part(start, start + size) for start in range(0, self.sentences, size))

    def take(self, start: int, stop: int) -> list[Sentence]:
        """Read the sentences in a range."""
        ids, lengths = self.part(start, stop)
        words = map(self.words.__getitem__, ids.tolist())
        documents = self._records(start, stop)["document"].tolist()
        return [
            Sentence(list(islice(words, n)), document=None if d == NO_DOCUMENT else str(d))
            for n, d in zip(lengths.tolist(), documents, strict=True)
        ]

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """How often each of `words` occurs."""
        counts = np.zeros(len(self.words), np.int64)
        for ids, _ in self.parts():
            np.add.at(counts, ids, 1)
        return counts

    def holds(self, sentences: Iterable[Sentence]) -> NDArray[np.bool_]:
        """Tell of each sentence whether the text has it too, however it is cut into tokens."""
        wanted = np.array([_digest(sentence.tokens) for sentence in sentences], np.uint64)
        found = np.zeros(len(wanted), bool)
        for start in range(0, self.sentences, 20 * _CHUNK):
            found |= np.isin(wanted, self._records(start, start + 20 * _CHUNK)["digest"])
        return found

    def _records(self, start: int, stop: int) -> NDArray[Any]:
        path, size = self.stem.with_suffix(".sentences"), min(stop, self.sentences) - start
        return np.fromfile(path, _RECORD, size, offset=_RECORD.itemsize * start)


def _numbered(sentences: Iterable[Sentence], numbers: dict[str, int]) -> Iterator[Chunk]:
    stream = ((s.tokens, s.document) for s in sentences if s.tokens)
    total = rows = 0
    previous, document = None, NO_DOCUMENT
    while chunk := list(islice(stream, _CHUNK)):
        records = []
        for tokens, name in chunk:
            total, rows = total + len(tokens), rows + 1
            if name != previous:
                previous, document = name, NO_DOCUMENT if name is None else rows
            records.append((total, _digest(tokens), document))
        words = chain.from_iterable(tokens for tokens, _ in chunk)
        yield np.fromiter(map(numbers.__getitem__, words), "<u4"), np.array(records, _RECORD)


def _digest(tokens: list[str]) -> int:
    letters = normalise("".join(tokens)).replace(" ", "").encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(letters, digest_size=8).digest())


def read_unlabelled_corpus(
    source: Any, options: ReadOptions, scratch: Path, steps: LearnedSteps | None = None
) -> UnlabelledCorpus:
    """Read anything that `neurotag.read` takes. Files are read once, and then cached.

    Raw text is segmented with `steps`, or else by the rules.
    """
    steps = steps or LearnedSteps()
    is_list = isinstance(source, list | tuple) and all(isinstance(item, str) for item in source)
    items = source if is_list else [source]
    texts = [_cached(item, options, steps, scratch / f"text-{i}") for i, item in enumerate(items)]
    if not texts or not all(text.tokens for text in texts):
        empty = next((item for item, text in zip(items, texts, strict=True) if not text.tokens), 0)
        shown = empty if isinstance(empty, str) else "data.unlabelled"
        raise NeurotagError(f"{shown} holds no sentences. Check that it is the right file.")
    return texts[0] if len(texts) == 1 else UnlabelledCorpus.join(texts, scratch / "text")


def _cached(source: Any, options: ReadOptions, steps: LearnedSteps, stem: Path) -> UnlabelledCorpus:
    """Read one input. What is not made of files cannot be cached, and goes to `stem`."""
    inputs = with_partners(find_inputs(source))
    if all(isinstance(item, Path) and item.is_file() for item in inputs):
        identity = repr([__version__, steps.pack(), options, *map(file_identity, inputs)])
        stem = cache_folder() / "text" / hashlib.sha256(identity.encode()).hexdigest()
    text = UnlabelledCorpus.open(stem)
    if text is None:
        keep_whole = bool(options.keep_whole)
        divide = partial(to_sentences, segmenter=steps.segmenter(), keep_whole=keep_whole)
        return UnlabelledCorpus.write(_with_progress(read_sentences(source, options, divide)), stem)
    log.info(f"{source} has been read before, and is taken from {stem.parent}.")
    return text


def _with_progress(sentences: Iterable[Sentence]) -> Iterator[Sentence]:
    """Show a bar on a terminal, and a line now and then anywhere else."""
    quiet = None if log.isEnabledFor(logging.INFO) else True
    with tqdm(desc="Reading", unit=" tokens", unit_scale=True, leave=False, disable=quiet) as bar:
        tokens, due = 0, _TOKENS_A_MESSAGE
        for sentence in sentences:
            tokens += len(sentence.tokens)
            bar.update(len(sentence.tokens))
            if tokens >= due and bar.disable:
                log.info(f"Read {due:,} tokens of data.unlabelled so far")
                due += _TOKENS_A_MESSAGE
            yield sentence
