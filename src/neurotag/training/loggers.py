"""The default logger, and what any logger is told of a run's settings."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pytorch_lightning import loggers
from pytorch_lightning.utilities import rank_zero_only
from torch.utils.tensorboard.summary import hparams

from neurotag.config.nested import select
from neurotag.system.files import write_error
from neurotag.system.terminal import plain
from neurotag.training.run_folder import TENSORBOARD

BEST_SCORE = "best/dev_score"


class TensorBoardLogger(loggers.TensorBoardLogger):
    """Writes to `save_dir`/tensorboard, where a resumed run carries on.

    Args:
        save_dir: The run's folder.
        resumed_step: The number of updates before this start. What a killed run logged after them
            is hidden.
    """

    def __init__(self, save_dir: str, resumed_step: int = 0) -> None:
        purge_step = resumed_step + 1 if resumed_step else None
        super().__init__(save_dir, TENSORBOARD, version="", purge_step=purge_step, flush_secs=5)
        self._is_resumed = resumed_step > 0

    @rank_zero_only
    def log_hyperparams(self, params: Any, metrics: Any = None, step: int | None = None) -> None:
        """Add the run's row to HPARAMS. Lightning's own would also log a made-up score."""
        if not self._is_resumed:
            experiment, start, _ = hparams(dict(params), {BEST_SCORE: 0})
            self.experiment.file_writer.add_summary(experiment)
            self.experiment.file_writer.add_summary(start)

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        """Lightning counts updates from 0, and the curves show how many have been made."""
        try:
            super().log_metrics(metrics, None if step is None else step + 1)
        except ValueError as error:  # how Lightning passes on whatever the writer raised
            if isinstance(error.__cause__, OSError):
                raise write_error(self.log_dir, error.__cause__) from None
            raise

    def save(self) -> None:
        """There is no hparams.yaml to write: the run's config.yaml holds every setting."""

    @rank_zero_only
    def finalize(self, status: str) -> None:
        try:
            super().finalize(status)
        except OSError as error:
            raise write_error(self.log_dir, error) from None


def report_unless_disk_error(failure: threading.ExceptHookArgs) -> None:
    """On a full disk TensorBoard's thread dies, and its next use raises the same error again."""
    if not isinstance(failure.exc_value, OSError):
        threading.__excepthook__(failure)


def hyperparameters(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the same few settings for every run: TensorBoard takes its columns from any one run."""
    data = select(settings, "data.preset.name")
    if data is None:
        data = Path(str(select(settings, "data.train") or "sample")).name
    chosen = {"model": select(settings, "model.name"), "data": plain(data)}
    for key in ("model.encoder", "model.head", "model.char", "loss"):
        target = select(settings, f"{key}._target_", "none")
        chosen[key.removeprefix("model.")] = target.rpartition(".")[2]
    for key in ("seed", "optimizer.lr", "model.dropout", "model.encoder.hidden"):
        value = select(settings, key)
        chosen[key] = float(value) if isinstance(value, int | float) else 0.0
    return chosen
