"""Let the teachers tag a text once, and keep their labels on the disk."""

import gzip
import hashlib
import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from neurotag import __version__
from neurotag.data.raw_text import RawText
from neurotag.data.sentence import ONLY_TASK, Sentence
from neurotag.data.tags.schemes import TagSpan
from neurotag.errors import NeurotagError
from neurotag.files import atomic_text
from neurotag.tasks.spec import TaskSpec
from neurotag.terminal import plural
from neurotag.training.teaching.labels import teach
from neurotag.training.teaching.teachers import Teacher

log = logging.getLogger(__name__)


def taught_sentences(
    text: RawText,
    passages: list[range],
    teachers: Sequence[Teacher],
    tasks: dict[str, TaskSpec],
    cache: Path,
) -> Iterator[Sentence]:
    """Give the passages with the teachers' labels, which are kept in the folder `cache`."""

    def sentences() -> Iterator[Sentence]:
        return (s for passage in passages for s in text.take(passage.start, passage.stop))

    wanted = {name: (task.tagset.to_plain(), task.kind) for name, task in tasks.items()}
    sources = [(teacher.fingerprint(), teacher.tasks) for teacher in teachers]
    key = repr([__version__, text.fingerprint, passages, wanted, sources])
    path = cache / f"{hashlib.sha256(key.encode()).hexdigest()}.jsonl.gz"
    if path.is_file():
        log.info(f"The teacher's tags are taken from {path.parent}.")
    else:
        count = sum(map(len, passages))
        log.info(f"The teacher is tagging {plural(count, 'sentence')}.")
        quiet = None if log.isEnabledFor(logging.INFO) else True
        found = teach(teachers, tasks, sentences())
        with atomic_text(path) as file:
            for labels in tqdm(found, total=count, unit="sentence", leave=False, disable=quiet):
                file.write(json.dumps(labels) + "\n")
    try:
        with gzip.open(path, "rt", encoding="utf-8") as lines:
            for sentence, line in zip(sentences(), lines, strict=True):
                yield _with_labels(sentence, json.loads(line))
    except (OSError, EOFError, ValueError):
        raise NeurotagError(
            f"{path} is damaged. Delete it, and the teacher will run again."
        ) from None


def _with_labels(sentence: Sentence, labels: dict[str, Any]) -> Sentence:
    tags = {name: own for name, (own, _) in labels.items()}
    spans = {name: [TagSpan(*span) for span in own] for name, (_, own) in labels.items() if own}
    if ONLY_TASK in labels:
        return replace(sentence, tags=tags[ONLY_TASK], inner_spans=spans.get(ONLY_TASK, []))
    return replace(sentence, tags=[None] * len(sentence.tokens), tasks=tags, task_spans=spans)
