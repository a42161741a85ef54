"""Stop a run whose dev score has stopped rising."""

from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping

from neurotag.training.modules.base import SCORE


class StopWhenStale(EarlyStopping):
    """Its patience counts the epochs in which dev was scored, however often that was."""

    def __init__(self, patience: int) -> None:
        super().__init__(SCORE, mode="max", patience=patience, check_on_train_epoch_end=True)
        self._was_scored = False

    @property
    def state_key(self) -> str:
        return "StopWhenStale"

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._was_scored = not trainer.sanity_checking

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if not self._was_scored:
            return
        self._was_scored = False
        # An F1 of 0 says that learning has not begun, not that it is over.
        if trainer.callback_metrics[SCORE] != 0 or self.best_score > 0:
            super().on_train_epoch_end(trainer, pl_module)

    def state_dict(self) -> dict[str, Any]:
        """The patience is left out, since a resumed run may be given another."""
        return {"best_score": float(self.best_score), "wait_count": self.wait_count}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_score = torch.tensor(state_dict["best_score"])
        self.wait_count = state_dict["wait_count"]
