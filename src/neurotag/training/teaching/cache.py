"""Let the teachers tag a text once, and keep their labels on the disk."""

import gzip
import hashlib
import json
import logging
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from neurotag import __version__
from neurotag.config.precisions import FLOAT32
from neurotag.data.documents import document_parts
from neurotag.data.unlabelled import UnlabelledCorpus
from neurotag.system.files import atomic_text, atomic_write
from neurotag.system.progress_bar import ProgressBar
from neurotag.system.terminal import plural
from neurotag.tags.schemes import TagSpan
from neurotag.tasks.spec import TaskSpec
from neurotag.text.sentence import ONLY_TASK, Sentence
from neurotag.training.teaching.labels import teach
from neurotag.training.teaching.teachers import Teacher

log = logging.getLogger(__name__)

_TOKENS_A_PART = 8_000


@dataclass(frozen=True)
class _Passages:
    """Some of a text's sentences, which can be gone through any number of times."""

    text: UnlabelledCorpus
    ranges: list[range]

    def __iter__(self) -> Iterator[Sentence]:
        for passage in self.ranges:
            yield from self.text.take(passage.start, passage.stop)


def taught_sentences(
    text: UnlabelledCorpus,
    passages: list[range],
    teachers: Sequence[Teacher],
    tasks: dict[str, TaskSpec],
    cache: Path,
) -> Iterator[Sentence]:
    """Give the passages with the teachers' labels, which are kept in the folder `cache`.

    The teachers do all their work before this returns.
    """
    sentences = _Passages(text, passages)
    wanted = {name: (task.tagset.to_plain(), task.kind) for name, task in tasks.items()}
    sources = [(each.tagger.engine.fingerprint(), each.tasks, each.precision) for each in teachers]
    key = repr([__version__, text.fingerprint, passages, wanted, sources])
    path = cache / f"{hashlib.sha256(key.encode()).hexdigest()}.jsonl.gz"
    if _is_whole(path, sum(map(len, passages))):
        log.info(f"The teacher's tags are taken from {path.parent}.")
    else:
        _tag(sentences, teachers, tasks, path)
    return _read(sentences, path)


def _tag(
    sentences: _Passages,
    teachers: Sequence[Teacher],
    tasks: dict[str, TaskSpec],
    path: Path,
) -> None:
    """Write the labels of the sentences to `path`, in parts that a killed run need not redo."""
    count = sum(map(len, sentences.ranges))
    narrow = sorted({teacher.precision for teacher in teachers} - {FLOAT32})
    how = f", in {' and '.join(narrow)}" if narrow else ""
    log.info(f"The teacher is tagging {plural(count, 'sentence')}{how}.")
    for teacher in teachers:  # so that the teachers of other seeds and folds need not encode them
        if teacher.engine is not None:
            network = teacher.engine.network
            for part in network.parts().values():
                part.prepare([sentences], network.device)
    files: list[Path] = []
    with ProgressBar("Tagging", count, "sentences") as progress:
        for number, chunk in enumerate(_chunks(sentences)):
            files.append(path.with_name(f"{number}.{path.name}"))
            if _is_whole(files[-1], len(chunk)):
                progress.skip(len(chunk))
                continue
            with atomic_text(files[-1]) as file:
                file.writelines(json.dumps(own) + "\n" for own in teach(teachers, tasks, chunk))
            progress.add(len(chunk))
    try:
        with atomic_write(path) as whole:  # gzip files may simply be joined
            whole.writelines(each.read_bytes() for each in files)
    except FileNotFoundError:
        if not path.is_file():  # otherwise another run has just joined the same parts
            raise
    for each in files:
        each.unlink(missing_ok=True)


def _chunks(sentences: Iterable[Sentence]) -> Iterator[list[Sentence]]:
    """Group sentences, and cut only where a model that reads documents would cut them too."""
    chunk, tokens = list[Sentence](), 0
    for part in document_parts(sentences):
        chunk += part
        tokens += sum(len(sentence.tokens) for sentence in part)
        if tokens >= _TOKENS_A_PART:
            yield chunk
            chunk, tokens = [], 0
    if chunk:
        yield chunk


def _is_whole(path: Path, sentences: int) -> bool:
    """Tell whether a file has the labels of so many sentences, and gzip's checksums are right."""
    try:
        with gzip.open(path, "rb") as lines:
            return sum(1 for _ in lines) == sentences
    except (OSError, zlib.error, EOFError):
        return False


def _read(sentences: Iterable[Sentence], path: Path) -> Iterator[Sentence]:
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        for sentence, line in zip(sentences, lines, strict=True):
            yield _with_labels(sentence, json.loads(line))


def _with_labels(sentence: Sentence, labels: dict[str, Any]) -> Sentence:
    tags = {name: own for name, (own, _) in labels.items()}
    spans = {name: [TagSpan(*span) for span in own] for name, (_, own) in labels.items() if own}
    if ONLY_TASK in labels:
        return replace(sentence, tags=tags[ONLY_TASK], inner_spans=spans.get(ONLY_TASK, []))
    return replace(sentence, tags=[None] * len(sentence.tokens), tasks=tags, task_spans=spans)
