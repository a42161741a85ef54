"""Train a student on the gold sentences, and on its teachers' tags for unlabelled text."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from neurotag.config.precisions import FLOAT32
from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.data.unlabelled import UnlabelledCorpus
from neurotag.errors import NeurotagError
from neurotag.inference.tagger import Tagger
from neurotag.model.classes import any_class
from neurotag.system.files import cache_folder
from neurotag.system.terminal import messages_hidden, plural
from neurotag.system.threads import choose_threads, torch_threads
from neurotag.tasks.spec import TaskSpec
from neurotag.text.sentence import Sentence
from neurotag.training.context import Run
from neurotag.training.fit import fit
from neurotag.training.preparing import is_released
from neurotag.training.schedules import target_updates
from neurotag.training.teaching.cache import taught_sentences
from neurotag.training.teaching.student import size_limits, table_settings
from neurotag.training.teaching.teachers import (
    Teacher,
    load_taggers,
    open_teacher,
    require_same_types,
)
from neurotag.training.teaching.text import choose_passages, labelled_passages

log = logging.getLogger(__name__)

_GOLD_SHARE = 0.25  # gold tokens for each of the teacher's, as far as repeats can give that
_MOST_REPEATS = 10  # of a gold sentence in an epoch


def open_teachers(run: Run, splits: Splits) -> list[Teacher]:
    """Load the taggers that `teacher` names, and refuse any that does not fit the run's data."""
    config = run.config
    if config.teacher is None:
        return []
    if splits.train.feature_count or splits.train.vector_width:
        raise NeurotagError(
            "A student cannot read extra columns or vectors, which unlabelled text lacks. "
            "Leave out data.features, or the teacher."
        )
    tasks, teachers = student_tasks(config, splits), []
    device, label = run.layout.device, config.data.label
    for tagger in load_taggers(config, device, run.is_resumed):
        teacher = open_teacher(tagger.engine.path, tasks, label, device, config.trust_code, tagger)
        require_same_types(teacher, tasks, splits)
        teachers.append(teacher)
    return teachers


def student_tasks(config: TrainConfig, splits: Splits) -> dict[str, TaskSpec]:
    """Work out the tasks in silence, since training will do so again and tell of them."""
    with messages_hidden("neurotag"):
        return any_class(config.learner.target).set_up_tasks(config, splits, None).tasks


def distil(run: Run, splits: Splits, teachers: Sequence[Teacher]) -> Tagger | None:
    """Let the teachers tag the unlabelled text, train a small student, and give its best model."""
    mixed = with_taught_text(run, splits, teachers, cache_folder() / "teachers")
    student = as_student(run, student_tasks(run.config, splits), teachers)
    return fit(for_students_length(student, splits.train), mixed)


def as_student(run: Run, tasks: Mapping[str, TaskSpec], teachers: Sequence[Teacher]) -> Run:
    """Give the run with a teacher's table of pieces, and with tables of a bounded size."""
    if run.is_resumed or run.config.init_from is not None:  # its model is settled already
        return run
    run = run.changed(table_settings(run.config, teachers))
    return run.changed(size_limits(run.config.model, tasks))


def for_students_length(run: Run, gold: Corpus) -> Run:
    """Give the run with `student.updates`, or with what the gold sentences would get, if more."""
    schedule = run.config.schedule
    updates = target_updates(run.config, gold.tokens)
    alone = min(schedule.most_epochs * gold.tokens // schedule.largest_batch, updates)
    return run.changed({"schedule.updates": max(run.config.student.updates, alone)})


def with_taught_text(run: Run, splits: Splits, teachers: Sequence[Teacher], cache: Path) -> Splits:
    """Give the splits with a student's examples. The teachers' tags are kept in `cache`."""
    gold, text = splits.train, splits.unlabelled
    assert text is not None  # the settings were checked
    taught = tag_text(run, text, gold, teachers, student_tasks(run.config, splits), cache)
    both = Corpus.write(chain(gold, taught), Path(mkdtemp(dir=run.scratch), "mixed.arrow"))
    tokens = both.tokens - gold.tokens
    repeats = min(max(round(_GOLD_SHARE * tokens / gold.tokens), 1), _MOST_REPEATS)
    rows = np.concatenate([np.tile(np.arange(len(gold)), repeats - 1), np.arange(len(both))])
    log.info(
        f"An epoch has {plural(tokens, 'token')} that the teacher tagged, and "
        f"{plural(repeats, 'round')} of the labelled sentences."
    )
    return replace(splits, augmented_train=both.select(rows))


def tag_text(
    run: Run,
    text: UnlabelledCorpus,
    like: Corpus | None,
    teachers: Sequence[Teacher],
    tasks: dict[str, TaskSpec],
    cache: Path,
) -> Iterator[Sentence]:
    """Give the passages of the text that are most `like` a corpus, with the teachers' labels."""
    config = run.config
    if not run.is_resumed:  # so that a run that is stopped while the teachers tag can be resumed
        run.begin()
    passages = choose_passages(text, like, config.student.tokens)
    for teacher in teachers:
        passages = labelled_passages(teacher, text, passages)
    engines = [teacher.engine for teacher in teachers if teacher.engine]
    # A run that an earlier release began needs the very tags that it had.
    precision = FLOAT32 if is_released(run) else config.student.teacher_precision
    with ExitStack() as stack:
        if engines:
            threads = choose_threads(engines[0].network, config.trainer.threads, run.cores)
            stack.enter_context(torch_threads(threads.for_torch))
        for engine in engines:
            stack.enter_context(engine.computing_in(precision))
        return taught_sentences(text, passages, teachers, tasks, cache)
