"""One training command, from its settings to its scores."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from neurotag.data.scratch import scratch_folder
from neurotag.data.splits import Splits
from neurotag.evaluation.thresholds import ThresholdSweep
from neurotag.inference.tagger import Tagger
from neurotag.system.files import write_json
from neurotag.system.terminal import shell_word
from neurotag.system.threads import available_cores
from neurotag.training.card import write_card
from neurotag.training.caveats import caveats
from neurotag.training.context import Run
from neurotag.training.fit import fit
from neurotag.training.launch import isolated_globals
from neurotag.training.preparing import prepare_data, read_data
from neurotag.training.recipes.distillation import distil, open_teachers
from neurotag.training.recipes.encoder_teacher import open_own_teacher, train_teacher
from neurotag.training.recipes.folds import cross_validate, plan_folds
from neurotag.training.recipes.label_free_distillation import (
    distil_without_labels,
    has_no_labels,
    label_text,
)
from neurotag.training.recipes.self_training import can_self_train, self_train
from neurotag.training.recipes.tiny_dev import estimate_by_folds, without_tiny_dev
from neurotag.training.run_folder import RunFolder
from neurotag.training.scores import from_text, note_small_dev, score
from neurotag.training.settings.checks import check_run
from neurotag.training.settings.resolve import as_recorded
from neurotag.training.teaching.comparison import compare_with_teachers
from neurotag.training.teaching.teachers import Teacher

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
            splits = without_tiny_dev(run, read_data(run, config.data))
            teachers = open_teachers(run, splits)
        folds = plan_folds(run, splits)
        warnings = caveats(config, splits)
        for warning in warnings:
            log.warning(warning)

        recipe = partial(_train_model, teachers=teachers)
        prepared = prepare_data(run, splits, config.data)
        splits.unlabelled = prepared.unlabelled  # the folds share it
        tagger = recipe(run, prepared)
        across_folds = cross_validate(run, splits, folds, recipe)
        if tagger is None:
            return None

        metrics: dict[str, Any] = {}
        sweep = ThresholdSweep()
        if splits.dev_by_folds:
            tagger, metrics["dev"] = estimate_by_folds(run, splits, tagger, sweep)
        else:
            is_gold = splits.agreement is None or bool(config.data.dev)  # and not a teacher's
            is_held_out = splits.dev is not splits.train
            observers = sweep.observers(tagger.info) if is_gold and is_held_out else None
            metrics["dev"] = score(run, tagger, splits.dev, splits.train, observers)
        for name, corpus in {"test": splits.test, "agreement": splits.agreement}.items():
            if corpus is not None:
                metrics[name] = score(run, tagger, corpus, splits.train)
        if splits.test is not None:
            metrics["test"] = metrics["test"] | from_text(run, tagger, splits.test, splits.train)
        progress = folder.progress()
        metrics |= {"epochs": progress.epochs, "best_epoch": progress.best_epoch}
        metrics |= {"seconds": progress.seconds, **across_folds}
        if sources := tagger.info.spec.sources:
            metrics["pretrained"] = sources
        write_card(run, splits, metrics, sweep.curve(), str(tagger.network.device))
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
    if splits.agreement is not None:
        return distil_without_labels(run, splits, teachers)
    if run.config.teacher is not None:
        return distil(run, splits, [*teachers, *train_teacher(run, splits)])
    if can_self_train(run, splits):
        return self_train(run, splits)
    return fit(run, splits)


@contextmanager
def _telling_how_to_resume(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if folder.config.exists() and not folder.metrics.exists():
            where = shell_word(f"output_dir={folder.path}")
            log.info(f"Stopped. To carry on: neurotag train {where} resume=true")
        raise
