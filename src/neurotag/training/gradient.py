"""Learning by gradient descent on any loss."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import Tensor, nn
from torch.optim import Optimizer

from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import TaggingCounts
from neurotag.features.batch import make_batch
from neurotag.features.buckets import by_length, shuffled
from neurotag.inference.tagger import Tagger
from neurotag.model.losses import Loss, gold_of
from neurotag.training.balance import balance
from neurotag.training.learner import Job, Learner
from neurotag.training.optimizers import Joint, RowSgd
from neurotag.training.schedules import Schedule

_BALANCINGS = 5  # in a run, at most: each takes several passes over dev


def create(settings: dict[str, Any], key: str, *arguments: Any) -> Any:
    try:
        return instantiate(settings[key], _partial_=True, _convert_="all")(*arguments)
    except (InstantiationException, TypeError, ValueError) as error:
        raise NeurotagError(f"The {key} settings cannot be used: {error}") from None


class GradientLearner(Learner):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.loss: Loss = create(job.settings, "loss")
        self.schedule = Schedule(**job.settings["schedule"])
        tokens = job.settings["trainer"]["batch_tokens"]
        self.batch_tokens = tokens or self.schedule.batch_tokens(job.splits.train.tokens)
        self._make_optimizers()  # so that a bad setting fails before training starts

    def plan(self, processes: int) -> None:
        trainer = self.job.settings["trainer"]
        batches = len(by_length(self.job.splits.train.lengths, self.batch_tokens))
        self.steps = math.ceil(batches / processes)
        updates = math.ceil(self.steps / trainer["accumulate_grad_batches"])
        self.epochs = trainer["max_epochs"] or self.schedule.epochs(updates)

    def _make_optimizers(self) -> list[Optimizer]:
        """`sparse_optimizer`, if set, takes the sparse tables, and `optimizer` the rest."""
        settings, groups, taken = self.job.settings, [], set[Tensor]()
        kinds = nn.Embedding | nn.EmbeddingBag
        tables: list[Any] = [
            m.weight for m in self.network.modules() if isinstance(m, kinds) and m.sparse
        ]
        members = []
        if tables and settings["sparse_optimizer"] is not None:
            members.append(create(settings, "sparse_optimizer", tables))
            taken.update(tables)
        for module in [*(p for p in self.network.parts.values() if hasattr(p, "lr")), self.network]:
            weights = [p for p in module.parameters() if p.requires_grad and p not in taken]
            taken.update(weights)
            if weights:  # a part with an `lr` learns at its own rate
                groups.append(
                    {"params": weights, **({"lr": module.lr} if hasattr(module, "lr") else {})}
                )
        members += [create(settings, "optimizer", groups)] if groups else []
        if tables and not isinstance(members[0], RowSgd):
            raise NeurotagError(
                "This optimizer cannot update sparse features: set sparse_optimizer."
            )
        return members

    def configure_optimizers(self) -> Optimizer:
        self._optimizers = self._make_optimizers()
        self._rates = [(g, g["lr"]) for o in self._optimizers for g in o.param_groups]
        if restored := self._restored:
            self.network.load_state_dict(restored["weights"], strict=False)
            for optimizer, state in zip(self._optimizers, restored["optimizers"], strict=True):
                optimizer.load_state_dict(state)
            groups = (group for optimizer in self._optimizers for group in optimizer.param_groups)
            self._rates = [(g, rate) for g, (_, rate) in zip(groups, self._rates, strict=True)]
        return Joint(self._optimizers)

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1 and torch.distributed.get_backend() != "gloo":
            for module in self.network.modules():  # only gloo can add sparse gradients up
                if isinstance(module, nn.EmbeddingBag):
                    module.sparse = False

    def own_state(self) -> dict[str, Any]:
        averaged = {p for o in self._optimizers for p, state in o.state.items() if "lag" in state}
        weights = {name: p.data for name, p in self.network.named_parameters() if p in averaged}
        return {"optimizers": [o.state_dict() for o in self._optimizers], "weights": weights}

    @contextmanager
    def tagging_weights(self) -> Iterator[None]:
        with ExitStack() as stack:
            for optimizer in self._optimizers:
                if isinstance(optimizer, RowSgd):
                    stack.enter_context(optimizer.averaged())
            yield

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self._batches = shuffled(self.job.splits.train.lengths, self.batch_tokens, self.seeds())
        self._total_loss = 0.0

    def training_step(self, step: int, _: int) -> Tensor:
        corpus, number = self.job.splits.train, step * self.trainer.world_size + self.global_rank
        # A process with no batch left must still take the step, so it repeats one at no weight.
        weight = float(number < len(self._batches))
        batch = make_batch(
            corpus.take(self._batches[number % len(self._batches)]), self.device, corpus.lexicon
        )
        gold, lessons = gold_of(batch, self.job.tagset), self.network.lessons(batch)
        try:
            loss = torch.stack([self.loss(self.network.head, each, gold) for each in lessons]).sum()
        except NeurotagError:  # a search met scores that are not finite
            raise self.diverged("a score") from None
        if not math.isfinite(value := loss.item() / len(lessons)):
            raise self.diverged("the loss")
        self._total_loss += weight * value
        self.measures["loss"] = value / int(batch.real.sum())
        self._share_done = (self.progress.epoch + (step + 0.5) / self.steps) / self.epochs
        # By the batch's budget and not its size, so that every token weighs the same.
        return loss * (weight / self.batch_tokens)

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        self.progress.step += 1
        factor = self.schedule.factor(self._share_done, self.progress.epoch)
        for group, rate in self._rates:
            group["lr"] = rate * factor
        self.measures["learning_rate"] = self._rates[-1][0]["lr"]
        weights = optimizer.param_groups[0]["params"]
        dense = [p for p in weights if p.grad is not None and not p.grad.is_sparse]
        gradients = [p.grad for p in dense] or [
            p.grad._values() for p in weights if p.grad is not None
        ]
        norm = nn.utils.get_total_norm(gradients, foreach=True)
        self.measures["gradient_norm"] = norm.item()
        limit = self.job.settings["trainer"]["gradient_clip_val"]
        if limit and dense and limit < self.measures["gradient_norm"] < math.inf:
            nn.utils.clip_grads_with_norm_(dense, limit, norm, foreach=True)

    def settle(self, tagger: Tagger) -> TaggingCounts:
        tally, to_go = self.score_dev(tagger), self.epochs - self.progress.epoch - 1
        if not self.job.settings["trainer"]["balance"] or to_go % math.ceil(
            self.epochs / _BALANCINGS
        ):
            return tally
        return balance(self.network, self.job.tagset, tally, lambda: self.score_dev(tagger))

    def finish_epoch(self) -> dict[str, float]:
        return {"epoch_loss": sum(self.gathered(self._total_loss)) / self.job.splits.train.tokens}
