"""Train a student on the gold sentences, and on its teachers' tags for unlabelled text."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.files import cache_folder
from neurotag.inference.tagger import Tagger
from neurotag.model.classes import any_class
from neurotag.tasks.spec import TaskSpec
from neurotag.terminal import messages_hidden, plural
from neurotag.threads import choose_threads, torch_threads
from neurotag.training.context import Run
from neurotag.training.fit import fit
from neurotag.training.teaching.cache import taught_sentences
from neurotag.training.teaching.teachers import (
    Teacher,
    open_teacher,
    require_same_types,
    teacher_paths,
)
from neurotag.training.teaching.text import choose_passages
from neurotag.training.teaching.vectors import teachers_vectors

log = logging.getLogger(__name__)

_GOLD_SHARE = 0.25  # gold tokens for each of the teacher's, as far as repeats can give that
_MOST_REPEATS = 10  # of a gold sentence in an epoch


def open_teachers(run: Run, splits: Splits) -> list[Teacher]:
    """Load the models that the run's `teacher` names, and refuse any that does not fit its data."""
    config = run.config
    if config.teacher is None:
        return []
    if splits.train.feature_count or splits.train.vector_width:
        raise NeurotagError(
            "A student cannot read extra columns or vectors, which unlabelled text lacks. "
            "Leave out data.features, or the teacher."
        )
    tasks, teachers = student_tasks(config, splits), []
    for path in teacher_paths(config.teacher):
        teacher = open_teacher(path, tasks, config.data.label, run.layout.device, config.trust_code)
        require_same_types(teacher, tasks, splits)
        teachers.append(teacher)
    return teachers


def student_tasks(config: TrainConfig, splits: Splits) -> dict[str, TaskSpec]:
    """Work out the tasks in silence, since training will do so again and tell of them."""
    with messages_hidden("neurotag"):
        return any_class(config.learner.target).set_up_tasks(config, splits, None).tasks


def distil(
    run: Run, splits: Splits, teachers: Sequence[Teacher], cache: Path | None = None
) -> Tagger | None:
    """Let the teachers tag the unlabelled text, train a student, and give its best model.

    The teachers' tags are kept in the folder `cache`, which by default all runs share.
    """
    config, gold, text = run.config, splits.train, splits.unlabelled
    if text is None:
        raise NeurotagError("A teacher needs text to tag. Add data.unlabelled=FILE.")
    cache = cache or cache_folder() / "teachers"
    passages = choose_passages(text, gold, config.student.tokens)
    threads = choose_threads(teachers[0].tagger.network, config.trainer.threads, run.cores)
    with torch_threads(threads.for_torch):
        taught = taught_sentences(text, passages, teachers, student_tasks(config, splits), cache)
        both = Corpus.write(chain(gold, taught), Path(mkdtemp(dir=run.scratch), "mixed.arrow"))
    tokens = both.tokens - gold.tokens
    repeats = min(max(round(_GOLD_SHARE * tokens / gold.tokens), 1), _MOST_REPEATS)
    rows = np.concatenate([np.tile(np.arange(len(gold)), repeats - 1), np.arange(len(both))])
    log.info(
        f"An epoch has {plural(tokens, 'token')} with the teacher's tags, and the gold sentences "
        f"{plural(repeats, 'time')}."
    )

    changes: dict[str, Any] = {"schedule.updates": _student_updates(config, gold)}
    if not run.is_resumed:  # otherwise the model has its vectors already
        changes |= teachers_vectors(config.model, teachers, gold.word_counts, cache)
    return fit(run.changed(changes), replace(splits, mixed=both.select(rows)))


def _student_updates(config: TrainConfig, gold: Corpus) -> int:
    """Give `student.updates`, or the updates that the gold sentences alone would get, if more."""
    schedule = config.schedule
    alone = schedule.most_epochs * gold.tokens // schedule.largest_batch
    return max(config.student.updates, min(alone, schedule.updates))
