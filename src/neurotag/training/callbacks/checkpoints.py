"""A run's two checkpoints, and the way that they reach the disk."""

from pathlib import Path
from typing import Any, cast

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.plugins.io import CheckpointIO
from torch import Tensor

from neurotag.evaluation.counts import has_scores, mean_score
from neurotag.system.files import BEST, LAST
from neurotag.training.loggers import BEST_SCORE
from neurotag.training.modules.base import SCORE, TaggerModule
from neurotag.training.run_folder import RunFolder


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

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        before = self.best_model_score
        super().on_validation_end(trainer, pl_module)
        dev = cast(TaggerModule, pl_module).dev_metrics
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


def best_checkpoint(trainer: pl.Trainer) -> BestCheckpoint:
    """Give a run's BestCheckpoint, which is the first of its Trainer's checkpoint callbacks."""
    return cast(BestCheckpoint, trainer.checkpoint_callback)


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


class RunFolderIO(CheckpointIO):
    """Reads and writes Lightning's checkpoints through the run's folder.

    So no file is left half written, loading runs no code, and older formats are migrated.
    """

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self.folder = folder

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: object = None
    ) -> None:
        self.folder.write_checkpoint(Path(path), checkpoint)

    def load_checkpoint(
        self, path: str | Path, map_location: object = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        content = self.folder.read(Path(path)).content
        if Path(path).name == LAST:  # Lightning is the last to need it
            self.folder.forget()
        return content

    def remove_checkpoint(self, path: str | Path) -> None:
        """Lightning asks for this only on behalf of a user's own ModelCheckpoint."""
        Path(path).unlink(missing_ok=True)
