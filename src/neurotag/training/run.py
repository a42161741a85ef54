"""One training command, from its settings to its scores."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from neurotag.config.schema import TrainConfig
from neurotag.data.options import ReadOptions
from neurotag.data.scratch import scratch_folder
from neurotag.data.splits import Splits, find_sources, read_splits
from neurotag.inference.tagger import Tagger
from neurotag.model.classes import any_class
from neurotag.system.files import write_json
from neurotag.system.terminal import shell_word
from neurotag.system.threads import available_cores
from neurotag.training.build.offsets import with_affixes_cut
from neurotag.training.caveats import caveats
from neurotag.training.context import Run
from neurotag.training.fit import fit, tagger_of
from neurotag.training.launch import isolated_globals
from neurotag.training.recipes.distillation import distil, open_teachers
from neurotag.training.recipes.encoder_teacher import open_own_teacher, train_teacher
from neurotag.training.recipes.folds import cross_validate, plan_folds
from neurotag.training.recipes.label_free_distillation import (
    distil_without_labels,
    has_no_labels,
    label_text,
)
from neurotag.training.recipes.self_training import can_self_train, self_train
from neurotag.training.run_folder import RunFolder
from neurotag.training.scores import from_text, note_small_dev, score
from neurotag.training.segmentation import as_words, segmentation_for
from neurotag.training.settings.checks import check_run
from neurotag.training.settings.resolve import as_recorded
from neurotag.training.teaching.comparison import compare_with_teachers
from neurotag.training.teaching.old_types import with_old_types
from neurotag.training.teaching.teachers import Teacher
from neurotag.training.teaching.text import read_unlabelled

log = logging.getLogger(__name__)


@dataclass
class Result:
    """What a finished run leaves: its folder, its scores and its best model."""

    folder: RunFolder
    metrics: dict[str, Any]
    tagger: Tagger
    training_tokens: int
    caveats: list[str]

    def repeat_caveats(self) -> None:
        """Give the warnings of the run's start again, for those who read only its end."""
        for caveat in self.caveats:
            log.warning(caveat)


def train(settings: dict[str, Any], folder: RunFolder) -> Result | None:
    """Train as the resolved settings say. Processes that write no files give None."""
    config, layout = check_run(settings, folder)
    cores = available_cores(layout.processes_per_node)
    with (
        isolated_globals(layout.rank),
        scratch_folder() as scratch,
        _telling_how_to_resume(folder),
        folder.changed_safely(layout.writes_files),
    ):
        run = Run(as_recorded(settings, folder), folder, layout, cores, scratch)
        if has_no_labels(run):
            run, splits, teachers = label_text(run, config.data)
        else:
            splits = _read(run, config)
            teachers = open_teachers(run, splits)
        folds = plan_folds(run, splits)
        warnings = caveats(config, splits)
        for warning in warnings:
            log.warning(warning)

        recipe = partial(_train_model, teachers=teachers)
        tagger = recipe(run, splits)
        across_folds = cross_validate(run, splits, folds, recipe)
        if tagger is None:
            return None

        scored = {"dev": splits.dev, "test": splits.test, "agreement": splits.agreement}
        metrics: dict[str, Any] = {
            name: score(run, tagger, corpus, splits.train)
            for name, corpus in scored.items()
            if corpus is not None
        }
        if splits.test is not None:
            metrics["test"] = metrics["test"] | from_text(run, tagger, splits.test, splits.train)
        progress = folder.progress()
        metrics |= {"epochs": progress.epochs, "best_epoch": progress.best_epoch}
        metrics |= {"seconds": progress.seconds, **across_folds}
        if sources := tagger.info.spec.sources:
            metrics["pretrained"] = sources
        if config.teacher is not None:
            teachers += open_own_teacher(run, splits)
            metrics["teaching"] = compare_with_teachers(run, tagger, teachers, splits)
        write_json(folder.metrics, metrics)
        if not folds and splits.dev is not splits.train and splits.agreement is None:
            note_small_dev(metrics["dev"])
        folder.forget()
        return Result(folder, metrics, tagger, splits.train.tokens, warnings)


def _train_model(run: Run, splits: Splits, teachers: Sequence[Teacher]) -> Tagger | None:
    """Train by the recipe that the settings and the data call for, and give the best model."""
    splits = with_affixes_cut(splits, run.scratch)
    if splits.agreement is not None:
        return distil_without_labels(run, splits, teachers)
    if run.config.keep_old_types:
        splits = with_old_types(splits, _old_tagger(run), run.config.data.scheme, run.scratch)
    if run.config.teacher is not None:
        return distil(run, splits, [*teachers, *train_teacher(run, splits)])
    if can_self_train(run, splits):
        return self_train(run, splits)
    return fit(run, splits)


def _read(run: Run, config: TrainConfig) -> Splits:
    """Read the data. `config` still holds any sentences that were passed from Python."""
    data, last = config.data, run.last_checkpoint()
    sources = find_sources(data)
    options = ReadOptions.of(vars(data), tags=any_class(config.learner.target).tags)
    # A run that began with dev drawn by sentence must go on with the same split.
    by_document = last is None or last.info.reading.dev_by_document
    splits = read_splits(sources, options, data.holdout, config.seed, run.scratch, by_document)
    words = as_words(splits, sources, options, run.scratch) if data.characters else splits
    splits.segmentation = segmentation_for(run, words.train, words.dev)
    if data.unlabelled is not None:
        splits.unlabelled = read_unlabelled(data, splits, splits.segmentation, run.scratch)
    return splits


def _old_tagger(run: Run) -> Tagger:
    start = run.starting_checkpoint()
    assert start is not None  # the settings were checked
    return tagger_of(start, run.layout.device, run.config.trust_code)


@contextmanager
def _telling_how_to_resume(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if folder.config.exists() and not folder.metrics.exists():
            where = shell_word(f"output_dir={folder.path}")
            log.info(f"Stopped. To carry on: neurotag train {where} resume=true")
        raise
