"""Train a student on the gold sentences and a teacher's tags. In self-training it has no other."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.raw_text import RawText
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import mean_score
from neurotag.files import BEST, FIRST_MODEL, LAST, atomic_write, cache_folder
from neurotag.model.spec import any_class
from neurotag.model_info import TaskSpec
from neurotag.terminal import messages_hidden, percent, plural
from neurotag.threads import choose_threads, torch_threads
from neurotag.training import run_folder
from neurotag.training.fitting import Run, Trained, train_model
from neurotag.training.teaching.cache import taught_sentences
from neurotag.training.teaching.teachers import (
    Teacher,
    open_teacher,
    require_same_types,
    teacher_paths,
)
from neurotag.training.teaching.text import choose_passages
from neurotag.training.teaching.vectors import with_teachers_vectors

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
    tasks, paths = student_tasks(config, splits), teacher_paths(config.teacher)
    own = run.folder.resolve(), run.folder.resolve() / FIRST_MODEL
    if any(path.resolve().parent in own for path in paths):
        raise NeurotagError(
            "The teacher is in output_dir, and would be lost. Choose another folder."
        )
    teachers = []
    for path in paths:
        teacher = open_teacher(path, tasks, config.data.label, _device(run), config.trust_code)
        require_same_types(teacher, tasks, splits)
        teachers.append(teacher)
    return teachers


def train_with_text(run: Run, splits: Splits, teachers: Sequence[Teacher]) -> Trained | None:
    """Do as `train_model` does, with `teachers` or, if the settings say so, by self-training."""
    config, text = run.config, splits.unlabelled
    if text is None or not (teachers or config.student.self_training):
        return train_model(run, splits)
    if teachers:
        tasks = student_tasks(config, splits)
        return _train_student(run, splits, text, teachers, tasks, cache_folder() / "teachers")
    if splits.train.feature_count or splits.train.vector_width:
        log.info("There is no self-training, since the text lacks the extra columns or vectors.")
    elif run.layout.is_launched and run.layout.processes > 1:
        log.info("There is no self-training under a launcher. For it, run again with teacher=RUN.")
    else:
        return _self_train(run, splits, text)
    return train_model(run, splits)


def student_tasks(config: TrainConfig, splits: Splits) -> dict[str, TaskSpec]:
    """Work out the tasks in silence, since training will do so again and tell of them."""
    with messages_hidden("neurotag"):
        return any_class(config.learner.target).set_up_tasks(config, splits, None).tasks


def _device(run: Run) -> str:
    if run.layout.accelerator == "cpu":
        return "cpu"
    devices = run.layout.devices
    return f"cuda:{devices[0] if isinstance(devices, list) else 0}"


def _self_train(run: Run, splits: Splits, text: RawText) -> Trained | None:
    """Let a first model teach a second, whose dropout keeps it from merely copying the first.

    See Xie, Luong, Hovy and Le (2020), "Self-training with Noisy Student".
    """
    config, folder = run.config, run.folder / FIRST_MODEL
    last = run.last_checkpoint()
    if last is None:  # so that the run can be resumed from within its first model
        alone = run.record["student"] | {"self_training": False}
        record = run.record | {"output_dir": str(folder), "folds": None, "student": alone}
        first_run = replace(run, folder=folder, record=record)
        if begun := first_run.last_checkpoint():  # refused settings must not be recorded
            run_folder.require_same_settings(begun, record)
        del begun
        run_folder.prepare(run.folder, run.record, config.overwrite)
        train_model(first_run, splits)
    elif not (folder / BEST).exists():
        raise NeurotagError(f"{run.folder / LAST} cannot be resumed without {folder / BEST}.")
    del last
    tasks = student_tasks(config, splits)
    # The run has built this model itself, from classes that its settings name.
    first = open_teacher(folder / BEST, tasks, config.data.label, _device(run), trust_code=True)
    cleared = replace(run, config=replace(config, overwrite=False))
    second = _train_student(cleared, splits, text, [first], tasks, folder)
    if second is None:
        return None
    candidates = replace(second, tagger=first.tagger), second
    before, after = (mean_score(c.score(splits.dev, config.data.scheme)) for c in candidates)
    kept = "second" if after > before else "first"
    log.info(
        f"On dev the first model scores {percent(before)} and the second {percent(after)}, so the "
        f"{kept} is kept."
    )
    if after > before:
        return second
    with first.path.open("rb") as source, atomic_write(run.folder / BEST) as target:
        shutil.copyfileobj(source, target)
    progress = run_folder.Progress.in_folder(folder)
    return replace(second, tagger=first.tagger, progress=progress)


def _train_student(
    run: Run,
    splits: Splits,
    text: RawText,
    teachers: Sequence[Teacher],
    tasks: dict[str, TaskSpec],
    cache: Path,
) -> Trained | None:
    config, gold = run.config, splits.train
    passages = choose_passages(text, gold, config.student.tokens)
    threads = choose_threads(teachers[0].tagger.network, config.trainer.threads, run.cores)
    with torch_threads(threads.for_torch):
        taught = taught_sentences(text, passages, teachers, tasks, cache)
        both = Corpus.write(chain(gold, taught), Path(mkdtemp(dir=run.scratch), "mixed.arrow"))
    tokens = both.tokens - gold.tokens
    repeats = min(max(round(_GOLD_SHARE * tokens / gold.tokens), 1), _MOST_REPEATS)
    rows = np.concatenate([np.tile(np.arange(len(gold)), repeats - 1), np.arange(len(both))])
    log.info(
        f"An epoch has {plural(tokens, 'token')} with the teacher's tags, and the gold sentences "
        f"{plural(repeats, 'time')}."
    )
    schedule = replace(config.schedule, updates=_student_updates(config, gold))
    model = with_teachers_vectors(config.model, teachers, gold.word_counts, cache)
    student = replace(run, config=replace(config, schedule=schedule, model=model))
    return train_model(student, replace(splits, mixed=both.select(rows)))


def _student_updates(config: TrainConfig, gold: Corpus) -> int:
    schedule = config.schedule
    alone = schedule.most_epochs * gold.tokens // schedule.largest_batch
    return max(config.student.updates, min(alone, schedule.updates))
