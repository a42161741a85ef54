"""Learning by gradient descent on any loss."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.optim import Optimizer

from neurotag.chain import NonFiniteScoresError
from neurotag.checkpoints.file import NETWORK_PREFIX
from neurotag.checkpoints.migration import align_optimizer_state
from neurotag.config.schema import Component, ScheduleConfig, TrainConfig
from neurotag.data.splits import Splits
from neurotag.features.featurizer import Batch
from neurotag.tasks.model_spec import ModelSpec
from neurotag.training.build.tasks import TaskSetup, choose_tasks
from neurotag.training.modules.base import Job, TaggerModule
from neurotag.training.optimizers import JointOptimizer, build_optimizer, sparse_tables
from neurotag.training.schedules import Plan, ScheduledRate, plan_updates

_LOSS_PREFIX = "criterion."


class GradientModule(TaggerModule):
    """Minimises the sum of the task heads' losses.

    Args:
        job: The network and the plan.
        optimizer: The optimiser of the weights.
        sparse_optimizer: If given, it takes the tables of sparse features from `optimizer`.
        schedule: How the learning rate moves.
    """

    def __init__(
        self,
        job: Job,
        optimizer: Component,
        sparse_optimizer: Component | None,
        schedule: ScheduleConfig,
    ) -> None:
        super().__init__(job)
        self.optimizer_config, self.sparse_optimizer_config = optimizer, sparse_optimizer
        self.schedule = schedule
        # A loss with weights of its own is moved and trained with the network, and stays out of it.
        self.criterion = job.loss if isinstance(job.loss, nn.Module) else nn.Identity()
        self._tables = sparse_tables(self.network)
        # While the network holds an optimiser's averages, these are the weights that it trains.
        self._unaveraged: dict[str, Tensor] = {}
        self._build_optimizer()  # so that a bad setting fails before anything is written

    @classmethod
    def set_up_tasks(
        cls, config: TrainConfig, splits: Splits, previous: ModelSpec | None
    ) -> TaskSetup:
        return choose_tasks(config, splits, previous)

    @classmethod
    def make_plan(cls, config: TrainConfig, lengths: NDArray[np.integer], processes: int) -> Plan:
        return plan_updates(lengths, config, processes)

    @classmethod
    def from_config(cls, job: Job, config: TrainConfig) -> Self:
        return cls(job, config.optimizer, config.sparse_optimizer, config.schedule)

    def training_step(self, batch: Batch[Tensor], batch_idx: int) -> Tensor:
        try:
            loss = self.loss(batch)
        except NonFiniteScoresError:
            raise self.diverged("a score") from None
        if batch.is_filler:
            return loss * 0
        # The branches of an ensemble each have a loss, and what is shown is their mean.
        shown = loss.detach() / self.network.task_heads[self.network.main_task].ensemble_size
        self._epoch_loss += shown
        self._latest["train/loss"] = shown / sum(batch.lengths)
        if self._is_logged_step:
            self.log("train/loss", self._latest["train/loss"], batch_size=len(batch.lengths))
        if (self.global_step + 1) % self._log_interval == 0:
            self._require_finite_loss()  # not at every step, since a GPU would have to wait
        # By the batch's budget and not its size, so that every token weighs the same.
        return loss / self.plan.batch_tokens

    def loss(self, batch: Batch[Tensor]) -> Tensor:
        """Give the loss of a batch, summed over its sentences and the tasks."""
        scores = self(batch)
        losses = []
        for name, task in self.network.task_heads.items():
            loss = task.loss(scores[name], batch.targets[name])
            weight = self.info.spec.tasks[name].weight
            losses.append(loss if weight == 1 else weight * loss)
        return sum(losses[1:], losses[0])

    @torch.enable_grad()
    def learn_from(self, batches: Iterable[Batch[Tensor]], largest_norm: float | None) -> None:
        """Take an optimiser step for each batch, with no Trainer, and end ready to tag."""
        self.configure_optimizers()
        self.train()
        for batch in batches:
            self._optimizer.zero_grad()
            (self.loss(batch) / self.plan.batch_tokens).backward()
            if largest_norm:
                nn.utils.clip_grad_norm_(self._dense_weights(), largest_norm)
            self._optimizer.step()
            self._rate.step()
        self._use_averages()
        self.eval()

    def has_unused_weights(self, batch: Batch[Tensor]) -> bool:
        self.eval()  # so that the trial draws no random numbers and changes no statistics
        weights = [weights for weights in self.parameters() if weights.requires_grad]
        gradients = torch.autograd.grad(self.loss(batch), weights, allow_unused=True)
        self.train()
        return any(gradient is None for gradient in gradients)

    @property
    def _log_interval(self) -> int:
        trainer: Any = self.trainer  # Lightning sets the attribute without declaring it
        return trainer.log_every_n_steps

    @property
    def _is_logged_step(self) -> bool:
        """Whether Lightning writes this step's figures. `self.log` is too slow for every step."""
        updates = self.global_step + 1  # and it always writes those of the last
        is_last = updates >= self.plan.updates or self.trainer.is_last_batch
        return updates % self._log_interval == 0 or is_last

    def configure_optimizers(self) -> Any:
        self._optimizer = self._build_optimizer()
        self._rate = ScheduledRate(self._optimizer, self.schedule, self.plan)
        return {
            "optimizer": self._optimizer,
            "lr_scheduler": {"scheduler": self._rate, "interval": "step"},
        }

    def _build_optimizer(self) -> JointOptimizer:
        return build_optimizer(
            self.network,
            self.criterion,
            self._tables,
            self.optimizer_config,
            self.sparse_optimizer_config,
        )

    def setup(self, stage: str) -> None:
        # Only gloo can add sparse gradients up. Others get them dense, until the optimiser's turn.
        if self.trainer.world_size > 1 and torch.distributed.get_backend() != "gloo":
            for table in self._tables:
                table.sparse = False

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        for table in self._tables:
            if not table.sparse and table.weight.grad is not None:
                table.weight.grad = table.weight.grad.to_sparse(1)
        gradients = [weights.grad for weights in self._dense_weights()]
        if not gradients:  # a model that has nothing but sparse features
            gradients = [t.weight.grad._values() for t in self._tables if t.weight.grad is not None]
        self._gradient_norm = nn.utils.get_total_norm(gradients)
        # Lightning would copy a plain number to a GPU, and wait for it.
        rate = torch.full((), optimizer.param_groups[-1]["lr"], device=self.device)
        figures = {"train/gradient_norm": self._gradient_norm, "train/learning_rate": rate}
        self._latest |= figures
        if self._is_logged_step:
            self.log_dict(figures)

    def configure_gradient_clipping(
        self,
        optimizer: Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Clip the dense gradients. torch cannot clip sparse ones."""
        weights, norm = self._dense_weights(), self._gradient_norm
        if not gradient_clip_val or not weights:
            return
        if gradient_clip_algorithm == "value":
            nn.utils.clip_grad_value_(weights, gradient_clip_val)
        elif not norm.is_cpu or norm > gradient_clip_val:  # only a CPU can look at no cost
            nn.utils.clip_grads_with_norm_(weights, gradient_clip_val, norm)

    def _dense_weights(self) -> list[Any]:
        weights = (w for group in self._optimizer.param_groups for w in group["params"])
        return [w for w in weights if w.grad is not None and not w.grad.is_sparse]

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self._rate.move_to_epoch(self.current_epoch)
        self._epoch_loss = torch.zeros((), device=self.device)
        self._latest: dict[str, Any] = {}

    def on_train_epoch_end(self) -> None:
        self._require_finite_loss()
        super().on_train_epoch_end()
        loss = sum(self.gather(self._epoch_loss.item()))
        self.log("train/epoch_loss", loss / self.tokens_this_epoch(), sync_dist=True)
        if self.global_step % self._log_interval:  # so that a short run has curves too
            self.log_dict(self._latest, rank_zero_only=True)

    def _require_finite_loss(self) -> None:
        if not math.isfinite(self._epoch_loss):
            raise self.diverged("the loss")

    def on_validation_model_eval(self) -> None:
        if not self.trainer.sanity_checking:
            self._require_finite_loss()
        self._use_averages()
        super().on_validation_model_eval()

    def on_train_batch_start(self, batch: Batch[Tensor], batch_idx: int) -> None:
        with torch.no_grad():
            for name, values in self._unaveraged.items():
                self.get_parameter(name).copy_(values)
        self._unaveraged = {}

    @torch.no_grad()
    def _use_averages(self) -> None:
        """Put an averaging optimiser's means into the network, until the next training batch."""
        if self._unaveraged:
            return
        averages = self._optimizer.averages()
        for name, weights in self.named_parameters():
            if weights in averages:
                self._unaveraged[name] = weights.detach().clone()
                weights.copy_(averages[weights])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        self._use_averages()
        checkpoint["state_dict"] = self.network.state_dict(prefix=NETWORK_PREFIX)
        if "training" in checkpoint:
            checkpoint["training"]["unaveraged_weights"] = self._unaveraged
            checkpoint["training"]["loss_weights"] = self.criterion.state_dict(prefix=_LOSS_PREFIX)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        training, optimizer = checkpoint["training"], self._build_optimizer()
        self._unaveraged = training["unaveraged_weights"]
        if "loss_weights" not in training:  # an earlier release left a loss as it was built
            training["loss_weights"] = self.criterion.state_dict(prefix=_LOSS_PREFIX)
            members = checkpoint["optimizer_states"][0]["members"]
            members += optimizer.state_dict()["members"][len(members) :]
        checkpoint["state_dict"].update(training["loss_weights"])
        names = {weights: name for name, weights in self.named_parameters()}
        groups = [
            [[names[weights] for weights in group["params"]] for group in member.param_groups]
            for member in optimizer.members
        ]
        align_optimizer_state(checkpoint, groups)
