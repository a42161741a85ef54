"""With no labelled data at all, train a student on a teacher's tags alone."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from neurotag.checkpoints.info import ModelInfo
from neurotag.config.schema import TrainDataConfig
from neurotag.data.corpus import Corpus
from neurotag.data.options import KEEP, ReadOptions, Tags
from neurotag.data.presets import locate
from neurotag.data.splits import Splits, hold_out, read_split
from neurotag.errors import NeurotagError
from neurotag.inference.tagger import Tagger
from neurotag.system.files import cache_folder
from neurotag.system.terminal import messages_hidden, plural
from neurotag.tags.tagset import TagSet
from neurotag.tasks.spec import TaskSpec
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.sentence import ONLY_TASK
from neurotag.training.context import Run
from neurotag.training.fit import fit
from neurotag.training.preparing import first_division, is_released
from neurotag.training.recipes.distillation import as_student, student_tasks, tag_text
from neurotag.training.settings.checks import has_training_data
from neurotag.training.teaching.teachers import Teacher, load_taggers, open_teacher
from neurotag.training.teaching.text import read_unlabelled, warn_of_overlap

log = logging.getLogger(__name__)

_FEWEST_SENTENCES = 10  # of the text: some to learn from, some for dev, and some for agreement


def has_no_labels(run: Run) -> bool:
    """Tell whether the run has a teacher, and no training data but the text."""
    if run.config.teacher is None or has_training_data(run.config):
        return False
    last = run.last_checkpoint()
    # An earlier release took the bundled sample in this case, and its runs must go on with that.
    return last is None or "mixed" not in last.content["TaggingDataModule"]["fingerprints"]


def label_text(run: Run, data: TrainDataConfig) -> tuple[Run, Splits, list[Teacher]]:
    """Let the teachers tag the text, and divide it into a run's splits.

    Args:
        run: The run.
        data: Its `data` settings, with any sentences that were passed from Python.

    Returns:
        The run with its first teacher's tasks, the splits, and the teachers. Dev and test are the
        user's, if there are any. The splits' `agreement` is held out of all else.
    """
    config, device = run.config, run.layout.device
    taggers = load_taggers(config, device, run.is_resumed)
    inherited = _teachers_reading(taggers[0].info, data)
    run = run.changed({f"data.{key}": value for key, value in inherited.items()})
    data = replace(data, **inherited)
    tasks = _tasks_to_learn(taggers[0].info, data)
    teachers = [
        open_teacher(tagger.engine.path, tasks, data.label, device, config.trust_code, tagger)
        for tagger in taggers
    ]

    options, gold = ReadOptions.of(vars(data), tags=Tags.REQUIRED), {}
    for name in ("dev", "test"):
        if (source := locate(data, name)) is not None:
            gold[name] = read_split(name, source, options, run.scratch, first_division(run))
    # The student reads the text as its teacher would, and later segments other text alike.
    steps = taggers[0].info.learned_steps if data.learn_segmentation else LearnedSteps()
    if listed := run.config.abbreviations:
        steps = replace(steps, rules=steps.rules.with_abbreviations(listed))
    if (last := run.last_checkpoint()) is not None:
        steps = last.info.learned_steps
    data = replace(data, keep_whole=data.keep_whole or is_released(run))
    text = read_unlabelled(data, None, steps, run.scratch)
    log.info("No data.train: learning from the teacher's tags alone.")
    if text.sentences < _FEWEST_SENTENCES:
        raise NeurotagError(
            f"data.unlabelled has only {plural(text.sentences, 'sentence')}. With no data.train a "
            f"student needs at least {_FEWEST_SENTENCES}, and does well with many thousands."
        )
    warn_of_overlap(text, gold)
    sentences = tag_text(run, text, gold.get("dev"), teachers, tasks, cache_folder() / "teachers")
    taught = Corpus.write(sentences, run.scratch / "taught.arrow")
    if len(taught) < _FEWEST_SENTENCES:
        raise NeurotagError(
            f"The teacher has labelled only {plural(len(taught), 'sentence')}. With no data.train "
            f"a student needs at least {_FEWEST_SENTENCES}."
        )

    share = max(data.holdout / 2, 1 / len(taught))
    with messages_hidden("neurotag"):  # its words are for labelled data
        train, agreement = hold_out(taught, share, config.seed, by_document=True)
        dev = gold.get("dev")
        if dev is None:
            train, dev = hold_out(train, share, config.seed, by_document=True)
    also = "" if "dev" in gold else f", and {len(dev):,} to stand in for dev"
    log.info(f"Holding out {plural(len(agreement), 'sentence')} to measure agreement{also}.")
    splits = Splits(
        train, dev, gold.get("test"), unlabelled=text, agreement=agreement, segmentation=steps
    )
    return run, splits, teachers


def distil_without_labels(run: Run, splits: Splits, teachers: Sequence[Teacher]) -> Tagger | None:
    """Train a small student on the splits of `label_text`, and give its best model."""
    student = as_student(run, student_tasks(run.config, splits), teachers)
    return fit(student.changed({"schedule.updates": run.config.student.updates}), splits)


def _teachers_reading(info: ModelInfo, data: TrainDataConfig) -> dict[str, Any]:
    """Give the `data` settings that say what the teacher's labels are, where the user set none."""
    settings: dict[str, Any] = {"characters": data.characters or info.reading.characters}
    if data.label is None:
        settings["label"] = info.reading.label
    if data.overlaps is None and info.keeps_overlaps:
        settings["overlaps"] = KEEP
    return settings


def _tasks_to_learn(info: ModelInfo, data: TrainDataConfig) -> dict[str, TaskSpec]:
    """Give those of the teacher's tasks that `data.label` names, under the student's names."""
    theirs: Mapping[str, TaskSpec] = info.spec.tasks
    if not isinstance(data.label, list):
        tasks = {ONLY_TASK: theirs.get(str(data.label), info.spec.main_task)}
    elif unknown := [name for name in map(str, data.label) if name not in theirs]:
        raise NeurotagError(
            f"data.label lists {unknown[0]}, but there is no data.train and the teacher has only "
            f"{', '.join(theirs)}. Leave data.label out."
        )
    else:
        tasks = {str(name): theirs[str(name)] for name in data.label}
    # A converted tagger's own tag set allows ill-formed spans, which the student is not taught.
    return {
        name: replace(task, tagset=TagSet(task.tagset.classes, task.tagset.scheme))
        for name, task in tasks.items()
    }
