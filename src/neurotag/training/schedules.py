"""How long a run is, how large its batches are, and how its learning rate moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from neurotag.config.schema import ScheduleConfig, TrainConfig
from neurotag.errors import NeurotagError
from neurotag.features.buckets import by_length

_SMALLEST_BATCH = 64  # tokens
_LEAST_PATIENCE = 5  # epochs
_LITTLE_DATA = 25_000  # tokens
_FEW_UPDATES, _USUAL_UPDATES = 1_100, 3_500


@dataclass(frozen=True)
class Plan:
    """The size of a run, which is settled before it starts."""

    batch_tokens: int
    epochs: int
    batches_per_epoch: int  # in each process
    updates_per_epoch: int
    updates: int  # in all; fewer than the epochs hold if trainer.max_steps says so
    patience: int  # epochs with no better score before stopping
    shuffle: bool = True  # whether each epoch has new batches, with dropout
    keep_batches: bool = False  # whether batches stay in memory, for very many short epochs
    # Where a resumed run takes up.
    first_epoch: int = 0  # counted from 0
    first_batch: int = 0  # within that epoch
    updates_done: int = 0

    def after(self, epochs: int, cut_after: int | None, accumulated: int) -> "Plan":
        """Give the plan for a run that has come some way. An epoch that was cut is finished first.

        Args:
            epochs: How many epochs the run has had, the last of them perhaps in part.
            cut_after: The number of batches in that last epoch, if it may have been cut short.
            accumulated: The number of batches that make an update.
        """
        if cut_after is None or cut_after >= self.batches_per_epoch or not self.shuffle:
            return replace(self, first_epoch=epochs, updates_done=epochs * self.updates_per_epoch)
        done = (epochs - 1) * self.updates_per_epoch + cut_after // accumulated
        return replace(self, first_epoch=epochs - 1, first_batch=cut_after, updates_done=done)


def plan_updates(lengths: NDArray[np.integer], config: TrainConfig, processes: int) -> Plan:
    """Plan a run of gradient descent on sentences of these lengths.

    The schedule aims at a number of updates, so that one recipe fits small corpora and large ones.
    """
    schedule, trainer, tokens = config.schedule, config.trainer, int(lengths.sum())
    fitting = max(tokens // schedule.least_batches, _SMALLEST_BATCH)
    batch_tokens = trainer.batch_tokens or min(fitting, schedule.largest_batch)
    batches = math.ceil(len(by_length(lengths, batch_tokens)) / processes)
    batches = limited(batches, trainer.limit_train_batches, "limit_train_batches")
    per_epoch = math.ceil(batches / trainer.accumulate_grad_batches)
    max_steps = None if trainer.max_steps in (None, -1) else trainer.max_steps

    least = max(trainer.min_epochs or 0, math.ceil((trainer.min_steps or 0) / per_epoch))
    if trainer.max_epochs is not None:
        epochs = trainer.max_epochs
    elif max_steps is not None:
        epochs = math.ceil(max_steps / per_epoch)
    else:
        epochs = max(scheduled_epochs(schedule, target_updates(config, tokens), per_epoch), least)
    total = min(epochs * per_epoch, max_steps or epochs * per_epoch)
    epochs = math.ceil(total / per_epoch)
    if (trainer.min_epochs or 0) * per_epoch > total or (trainer.min_steps or 0) > total:
        raise NeurotagError(
            f"trainer.min_epochs and trainer.min_steps ask for more than the {total:,} updates in "
            f"{epochs} epochs that trainer.max_epochs and trainer.max_steps allow. Raise those."
        )
    patience = trainer.patience or max(_LEAST_PATIENCE, epochs // 2)
    return Plan(
        batch_tokens=batch_tokens,
        epochs=epochs,
        batches_per_epoch=batches,
        updates_per_epoch=per_epoch,
        updates=total,
        patience=patience,
    )


def plan_passes(
    lengths: NDArray[np.integer], batch_tokens: int, epochs: int, keep_batches: bool
) -> Plan:
    """Plan a run that counts the whole corpus in each epoch, and never stops early."""
    batches = len(by_length(lengths, batch_tokens))
    return Plan(
        batch_tokens,
        epochs,
        batches_per_epoch=batches,
        updates_per_epoch=batches,
        updates=batches * epochs,
        patience=epochs + 1,
        shuffle=False,
        keep_batches=keep_batches,
    )


def target_updates(config: TrainConfig, tokens: int) -> int:
    """Give `schedule.updates` or, if that is null, the number that suits so many tokens."""
    if config.schedule.updates is not None:
        return config.schedule.updates
    # A small corpus alone is learned in ten epochs. Larger batches would be quicker still, but
    # cost recall on rare names.
    return _FEW_UPDATES if tokens < _LITTLE_DATA and not is_pretrained(config) else _USUAL_UPDATES


def is_pretrained(config: TrainConfig) -> bool:
    """Tell whether a model knows words from anything but its labelled data."""
    return bool(config.model.vectors or config.model.transformer or config.data.unlabelled)


def scheduled_epochs(schedule: ScheduleConfig, updates: int, updates_per_epoch: int) -> int:
    """Give the number of epochs that comes closest to `updates`, within the schedule's bounds."""
    wanted = math.ceil(updates / updates_per_epoch)
    return min(max(wanted, schedule.least_epochs), schedule.most_epochs)


def limited(batches: int, limit: Any, name: str) -> int:
    """Apply one of Lightning's limits, which is a number of batches or a share of them."""
    if limit is None:
        return batches
    if type(limit) is int and limit >= 1:
        return min(batches, limit)
    if type(limit) is float and 0 < limit <= 1 and int(batches * limit) >= 1:
        return int(batches * limit)
    raise NeurotagError(
        f"trainer.{name}={limit} cannot be used: it must be a whole number or a share that leaves "
        f"at least one of the {batches:,} batches."
    )


def _constant(schedule: ScheduleConfig, share_done: float, epoch: int) -> float:
    return 1.0


def _linear(schedule: ScheduleConfig, share_done: float, epoch: int) -> float:
    if share_done < schedule.warmup:
        return share_done / schedule.warmup
    return max(1 - share_done, 0) / (1 - schedule.warmup)


def _inverse(schedule: ScheduleConfig, share_done: float, epoch: int) -> float:
    return 1 / (1 + schedule.decay * epoch)


SHAPES: dict[str, Callable[[ScheduleConfig, float, int], float]] = {
    "constant": _constant,
    "linear": _linear,
    "inverse": _inverse,
}


class ScheduledRate(LRScheduler):
    """Scales each group's learning rate by the schedule's shape. It steps with every update."""

    def __init__(self, optimizer: Optimizer, schedule: ScheduleConfig, plan: Plan) -> None:
        self.schedule, self.plan = schedule, plan
        super().__init__(optimizer)

    def get_lr(self) -> list[Any]:
        update = self.last_epoch  # torch's name for the number of steps taken
        share_done = (update + 0.5) / self.plan.updates
        epoch = update // self.plan.updates_per_epoch
        factor = SHAPES[self.schedule.shape](self.schedule, share_done, epoch)
        return [rate * factor for rate in self.base_lrs]

    def move_to_epoch(self, epoch: int) -> None:
        """Set the rates for an epoch's next update. A resumed run may have another plan."""
        self.last_epoch = max(epoch * self.plan.updates_per_epoch, self.plan.updates_done)
        self._last_lr = self.get_lr()
        for group, rate in zip(self.optimizer.param_groups, self._last_lr, strict=True):
            group["lr"] = rate

    def state_dict(self) -> dict[str, Any]:
        return {"last_epoch": self.last_epoch}
