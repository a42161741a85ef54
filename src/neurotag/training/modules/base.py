"""The LightningModule that every way of learning extends: dev scores, logs and checkpoints."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
import pytorch_lightning as pl
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurotag.chain.posterior import full_precision
from neurotag.checkpoints.file import FORMAT_VERSION
from neurotag.checkpoints.info import ModelInfo
from neurotag.config.schema import TrainConfig
from neurotag.data.options import Tags
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import Metrics, TaggingCounts, mean_score
from neurotag.evaluation.reports.summary import LABELS
from neurotag.evaluation.scoring import Scoring
from neurotag.features.featurizer import Batch
from neurotag.inference.prediction import Prediction, joined
from neurotag.model.heads.tags import ChainTask
from neurotag.model.losses import Loss
from neurotag.model.network import Network
from neurotag.system.terminal import plain
from neurotag.tasks.model_spec import ModelSpec
from neurotag.text.sentence import ONLY_TASK
from neurotag.training.build.labels import learn_tagset
from neurotag.training.build.tasks import TaskSetup, chain_task, require_few_tags
from neurotag.training.datamodule import TaggingDataModule
from neurotag.training.schedules import Plan

SCORE = "score"  # what checkpoints and early stopping monitor; it goes to no logger
_MOST_TYPES_LOGGED = 240


@dataclass(frozen=True)
class Job:
    """What every module is given."""

    network: Network
    info: ModelInfo
    loss: Loss  # the one that the network's tasks call
    plan: Plan
    dev_scoring: Scoring
    seed: int
    scores_dev: bool = True  # if not, all epochs tie, and so the last is kept


class TaggerModule(pl.LightningModule):
    """Scores dev and writes checkpoints. A subclass adds `training_step`.

    An epoch's random numbers depend only on the seed and the epoch's number, so a resumed run needs
    no generator's state.
    """

    tags = Tags.REQUIRED  # what it needs of the training data
    single_process_reason: str | None = None  # why it cannot train in several processes, if so

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.network, self.info, self.plan = job.network, job.info, job.plan
        self.dev_scoring, self.seed = job.dev_scoring, job.seed
        self.scores_dev = job.scores_dev
        self.dev_counts: dict[str, TaggingCounts] = {}  # of the latest validation, by task
        self.dev_metrics: Metrics = {}
        # The tasks' scores for dev batches that a callback has just run, by the batch's number.
        self.ready_dev_scores: dict[int, dict[str, Any]] = {}
        self.seconds = 0.0  # spent on the finished epochs

    @classmethod
    def set_up_tasks(
        cls, config: TrainConfig, splits: Splits, previous: ModelSpec | None
    ) -> TaskSetup:
        """Work out what is to be predicted. `previous` is the model to fine-tune, if any."""
        tagset = learn_tagset(splits, config.data.scheme, None)
        require_few_tags(tagset)
        return TaskSetup({ONLY_TASK: chain_task(config, tagset)}, config.model)

    @classmethod
    def make_plan(cls, config: TrainConfig, lengths: NDArray[np.integer], processes: int) -> Plan:
        """Settle the size of a run on training sentences of these lengths."""
        raise NotImplementedError

    @classmethod
    def from_config(cls, job: Job, config: TrainConfig) -> Self:
        """Build the module, with whichever of the settings it needs."""
        return cls(job)

    @property
    def task(self) -> ChainTask:
        """The main task, for the modules whose only one is a chain."""
        return cast(ChainTask, self.network.task_heads[self.network.main_task])

    @property
    def data(self) -> TaggingDataModule:
        """The DataModule that the Trainer was given."""
        return self.trainer.datamodule  # type: ignore[attr-defined]

    def forward(self, batch: Batch[Tensor]) -> dict[str, Any]:
        return self.network(batch)

    def has_unused_weights(self, batch: Batch[Tensor]) -> bool:
        """Tell whether training on this batch leaves some weight with no gradient."""
        return False

    def configure_optimizers(self) -> Any:
        return None

    def on_train_epoch_start(self) -> None:
        seeds = np.random.SeedSequence([self.seed, self.current_epoch, self.global_rank])
        torch.manual_seed(int(seeds.generate_state(1)[0]))
        self.train()
        self._epoch_started = time.perf_counter()
        self._dev_seconds = 0.0
        self._tokens_seen = 0

    def on_train_batch_end(self, outputs: Any, batch: Batch[Tensor], batch_idx: int) -> None:
        if not batch.is_filler:
            self._tokens_seen += sum(batch.lengths)
        # However rarely dev is scored and whatever ends the run, its last weights are scored.
        trainer = self.trainer
        in_last_epoch = self.current_epoch + 1 == self.plan.epochs
        updates_done = self.current_epoch * self.plan.updates_per_epoch + (
            (batch_idx + 1) // trainer.accumulate_grad_batches
        )
        if (in_last_epoch and trainer.is_last_batch) or updates_done >= self.plan.updates:
            trainer.should_stop = True
        if trainer.should_stop:
            trainer.check_val_every_n_epoch = 1

    def on_train_epoch_end(self) -> None:
        self.require_finite_weights()
        elapsed = time.perf_counter() - self._epoch_started
        self.seconds += elapsed
        speed = self.tokens_this_epoch() / (elapsed - self._dev_seconds)
        figures = {"train/tokens_per_second": speed, "train/epoch": self.current_epoch + 1.0}
        self.log_dict(figures, sync_dist=True)

    def tokens_this_epoch(self) -> int:
        """Count the training tokens that all the processes have seen in this epoch."""
        return sum(self.gather(self._tokens_seen))

    def on_validation_model_eval(self) -> None:
        super().on_validation_model_eval()
        self._dev_started = time.perf_counter()
        self.require_finite_weights()

    def on_validation_epoch_start(self) -> None:
        self.dev_counts = self.dev_scoring.count([])

    def validation_step(self, batch: Batch[Tensor], batch_idx: int) -> None:
        if self.scores_dev and not batch.is_filler:
            scores = self.ready_dev_scores.get(batch_idx) or self.full_precision_scores(batch)
            predictions = self.predictions(batch, scores)
            for name, counts in self.dev_scoring.count(predictions).items():
                self.dev_counts[name] += counts

    def on_validation_epoch_end(self) -> None:
        self.ready_dev_scores.clear()
        shares = self.gather(self.dev_counts)
        self.dev_counts = {
            name: sum((share[name] for share in shares), TaggingCounts()) for name in shares[0]
        }
        if self.trainer.sanity_checking:
            return
        self.dev_metrics = metrics = self.dev_scoring.metrics(self.dev_counts)
        self.log(SCORE, self.score(), logger=False, sync_dist=True)
        figures = _dev_figures(metrics, "")
        for name, own in metrics.get("tasks", {}).items():
            figures |= _dev_figures(own, f"{plain(name)}/")
        self.log_dict(figures, sync_dist=True)

    def on_validation_end(self) -> None:
        if not self.trainer.sanity_checking:
            self._dev_seconds += time.perf_counter() - self._dev_started

    def score(self) -> float:
        """Give the number by which the best checkpoint is chosen. Higher is better."""
        return mean_score(self.dev_metrics)

    def full_precision_scores(self, batch: Batch[Tensor]) -> dict[str, Any]:
        """Give each task's scores as tagging will compute them, whatever training uses."""
        with full_precision(self.device):
            return self(batch)

    def predictions(self, batch: Batch[Tensor], scores: dict[str, Any]) -> list[Prediction]:
        """Decode the tasks' scores for a dev batch."""
        tasks = self.network.task_heads
        with full_precision(self.device):
            found = {name: tasks[name].predict(scores[name], batch.sentences) for name in tasks}
        return joined(found, batch.sentences)

    def gather(self, value: Any) -> list[Any]:
        """Collect one value from every process."""
        values = [value] * self.trainer.world_size
        if len(values) > 1:
            torch.distributed.all_gather_object(values, value)
        return values

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {"neurotag_format": FORMAT_VERSION, **self.info.to_plain()}
        if "optimizer_states" in checkpoint:  # it is one to resume from
            checkpoint["training"] = {"seconds": self.seconds}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.seconds = checkpoint["training"]["seconds"]
        # Lightning counts an epoch that was cut short as done. It goes on from the saved batch
        # if it is told that the epoch is ready and has not started.
        counts = dict.fromkeys(("started", "processed", "completed"), self.plan.first_epoch)
        counts["ready"] = self.plan.first_epoch + (1 if self.plan.first_batch else 0)
        checkpoint["loops"]["fit_loop"]["epoch_progress"] = {"total": counts, "current": counts}

    def require_finite_weights(self) -> None:
        """Stop before weights that hold NaN or +inf can replace a good checkpoint."""
        tensors: Iterable[Tensor] = self.network.state_dict().values()
        # -inf is the log of a probability of zero, and is allowed.
        tops = [t.amax().float() for t in tensors if t.is_floating_point() and t.numel()]
        if not torch.stack(tops).amax() < math.inf:
            raise self.diverged("a weight")

    def diverged(self, what: str) -> NeurotagError:
        """Give the error for a value that is not finite. `what` names it, as in "the loss"."""
        epoch = self.current_epoch + 1
        kept = f"The checkpoints up to epoch {epoch - 1} are kept. " if epoch > 1 else ""
        return NeurotagError(
            f"Training stopped in epoch {epoch}: {what} is not a finite number. "
            f"{kept}Lower optimizer.lr, or use trainer.precision=32-true."
        )


def _dev_figures(metrics: Metrics, task: str) -> dict[str, float]:
    """Give a task's dev scores by their logged names. `task` is put in each of those."""
    if not metrics["tokens"]:
        return {}
    figures = {f"dev/{task}{name}": metrics[name] for name in LABELS if name in metrics}
    if "inner" in metrics:
        figures[f"dev/{task}inner_f1"] = metrics["inner"]["f1"]
    types = metrics.get("per_type", {})
    if not task or "f1" in metrics:  # a curve for each of several tasks' tags would be too many
        for kind, scores in list(types.items())[:_MOST_TYPES_LOGGED]:
            figures[f"dev_f1_by_type/{task}{plain(kind) or 'span'}"] = scores["f1"]
    return figures
