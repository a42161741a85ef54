"""A progress bar on a terminal, and a line for each epoch anywhere."""

import logging
from typing import Any

from tqdm import tqdm

from neurotag.evaluation.reports.summary import main_scores
from neurotag.terminal import messages_shown, percent
from neurotag.training.learner import EpochReport, Learner, Watcher

log = logging.getLogger(__name__)

_FIGURES = {"epoch_loss": "loss", "log_likelihood": "log likelihood a token"}


class Console(Watcher):
    def __init__(self) -> None:
        self._bar: Any = None
        self._level = log.getEffectiveLevel()  # a spawned process starts with no logging set up

    def on_train_epoch_start(self, trainer: Any, pl_module: Any) -> None:
        learner = pl_module
        if trainer.is_global_zero and self._level <= logging.INFO:
            title = f"epoch {learner.progress.epoch + 1}/{learner.epochs}"
            self._bar = tqdm(
                desc=title, total=learner.steps, unit="batch", leave=False, disable=None
            )

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        if self._bar is not None:
            self._bar.update()

    def on_exception(self, *_: Any, **__: Any) -> None:
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def on_epoch_scored(self, learner: Learner, report: EpochReport) -> None:
        self._close()
        progress, width = learner.progress, len(str(learner.epochs))
        parts = [f"epoch {progress.epoch:{width}}/{learner.epochs}"]
        parts += [
            f"{name} {report.train[key]:.4f}"
            for key, name in _FIGURES.items()
            if key in report.train
        ]
        if report.dev["tokens"]:
            scores = main_scores(report.dev).items()
            parts.append("dev " + "  ".join(f"{name} {percent(value)}" for name, value in scores))
        parts += [f"{progress.seconds:.0f} s", *["best"] * report.is_best]
        with messages_shown(self._level):
            log.info("  ".join(parts))
            if learner.finished and progress.epoch < learner.epochs:
                log.info(f"Stopping early: no better dev score in {progress.stale} epochs.")
