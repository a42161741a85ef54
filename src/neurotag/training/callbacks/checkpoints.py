"""A run's two checkpoints, and the way that they reach the disk."""

import os
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.plugins.io import CheckpointIO
from torch import Tensor

from neurotag.checkpoint import read_file, write_file
from neurotag.evaluation.counts import has_scores, mean_score
from neurotag.files import BEST, LAST
from neurotag.training.loggers import BEST_SCORE
from neurotag.training.modules.base import SCORE


class BestCheckpoint(ModelCheckpoint):
    """Keeps the weights with the best score, and nothing that only resuming needs."""

    def __init__(self, folder: Path) -> None:
        super().__init__(
            dirpath=folder,
            filename=Path(BEST).stem,
            monitor=SCORE,
            mode="max",
            save_weights_only=True,
            save_on_train_epoch_end=False,
            enable_version_counter=False,
        )
        self.best_epoch = 0  # counts from 1

    @property
    def state_key(self) -> str:
        return "BestCheckpoint"

    def check_monitor_top_k(self, trainer: pl.Trainer, current: Tensor | None = None) -> bool:
        """Of equal scores the later one wins, since it has trained longer."""
        best = self.best_model_score
        if current is None or (best is not None and float(current) < float(best)):
            return False
        self.best_epoch = trainer.current_epoch + 1
        return True

    def on_validation_end(self, trainer: pl.Trainer, pl_module: Any) -> None:
        before = self.best_model_score
        super().on_validation_end(trainer, pl_module)
        dev = pl_module.dev_metrics
        if self.best_model_score is not before and has_scores(dev):
            for logger in trainer.loggers:  # with the step that Lightning gave the dev scores
                logger.log_metrics({BEST_SCORE: mean_score(dev)}, trainer.global_step - 1)

    def state_dict(self) -> dict[str, Any]:
        """Lightning's own state holds paths, and forgets the best score if the folder moves."""
        score = None if self.best_model_score is None else float(self.best_model_score)
        return {"best_score": score, "best_epoch": self.best_epoch}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_epoch = state_dict["best_epoch"]
        if state_dict["best_score"] is not None:
            self.best_model_score = self.kth_value = torch.tensor(state_dict["best_score"])
            self.best_model_path = self.kth_best_model_path = self.format_checkpoint_name({})
            self.best_k_models = {self.best_model_path: self.best_model_score}


class LastCheckpoint(ModelCheckpoint):
    """Keeps all that resuming needs, after every epoch.

    `save_last` would not do: beside a monitored score it writes only when that improves.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(
            dirpath=folder,
            filename=Path(LAST).stem,
            save_on_train_epoch_end=True,
            enable_version_counter=False,
        )

    @property
    def state_key(self) -> str:
        return "LastCheckpoint"

    def state_dict(self) -> dict[str, Any]:
        return {}


class SafeCheckpointIO(CheckpointIO):
    """Never leaves half a file, runs no code when it loads, and migrates older formats."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        write_file(Path(path), checkpoint)

    def load_checkpoint(
        self, path: str | Path, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        return read_file(Path(path))

    def remove_checkpoint(self, path: str | Path) -> None:
        if os.path.exists(path):
            os.remove(path)
