"""A progress bar on a terminal, and a line for each epoch anywhere."""

import logging
from typing import NoReturn, cast

import pytorch_lightning as pl
from tqdm import tqdm

from neurotag.evaluation.counts import Metrics, has_scores, headline
from neurotag.evaluation.reports.summary import main_scores
from neurotag.system.terminal import percent, plural
from neurotag.training.callbacks.checkpoints import best_checkpoint
from neurotag.training.modules import TaggerModule

log = logging.getLogger(__name__)

_FIGURES = {"train/epoch_loss": "loss", "train/log_likelihood": "log likelihood a token"}


def _dev_scores(metrics: Metrics) -> dict[str, float]:
    if "tasks" not in metrics:
        return main_scores(metrics)
    return {name: task[headline(task)] for name, task in metrics["tasks"].items() if task["tokens"]}


class ConsoleProgress(pl.Callback):
    """Shows a progress bar, and logs a line for each epoch once its checkpoints are on the disk."""

    def __init__(self) -> None:
        self._bar: tqdm[NoReturn] | None = None
        self._epoch = 0  # the one whose line is due, from 1; 0 if none is
        self._was_scored = False

    def on_train_epoch_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        module = cast(TaggerModule, pl_module)
        self._report(trainer, module)
        self._epoch, self._was_scored = trainer.current_epoch + 1, False
        has_other_bar = trainer.progress_bar_callback is not None
        if trainer.is_global_zero and log.isEnabledFor(logging.INFO) and not has_other_bar:
            self._bar = tqdm(
                desc=f"epoch {self._epoch}/{module.plan.epochs}",
                total=trainer.num_training_batches,
                initial=module.plan.first_batch
                if self._epoch == module.plan.first_epoch + 1
                else 0,
                unit="batch",
                leave=False,
                disable=None,
            )

    def on_train_batch_end(self, *_: object, **__: object) -> None:
        if self._bar is not None:
            self._bar.update()

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._was_scored = not trainer.sanity_checking

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        module = cast(TaggerModule, pl_module)
        self._report(trainer, module)
        for stopper in trainer.early_stopping_callbacks:
            if stopper.wait_count >= stopper.patience and self._epoch < module.plan.epochs:
                log.info(f"Stopping early: no better dev score in {stopper.wait_count} epochs.")

    def on_exception(self, *_: object, **__: object) -> None:
        self._close_bar()

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def _report(self, trainer: pl.Trainer, module: TaggerModule) -> None:
        self._close_bar()
        if self._epoch == 0:
            return
        epochs, logged = module.plan.epochs, trainer.callback_metrics
        parts = [f"epoch {self._epoch:{len(str(epochs))}}/{epochs}"]
        parts += [
            f"{name} {float(logged[key]):.4f}" for key, name in _FIGURES.items() if key in logged
        ]
        if "train/states" in logged:
            parts.append(plural(int(logged["train/states"]), "state"))
        if self._was_scored and has_scores(module.dev_metrics):
            scores = _dev_scores(module.dev_metrics).items()
            parts.append("dev " + "  ".join(f"{name} {percent(value)}" for name, value in scores))
        parts.append(f"{module.seconds:.0f} s")
        if module.scores_dev and best_checkpoint(trainer).best_epoch == self._epoch:
            parts.append("best")
        log.info("  ".join(parts))
