"""The Lightning module that every way of learning extends: epochs, dev scores and progress."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from neurotag.checkpoint import Checkpoint
from neurotag.data.options import Tags
from neurotag.data.splits import Splits
from neurotag.data.tags.tagset import TagSet
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import Rules
from neurotag.evaluation.counts import Metrics, TaggingCounts, headline
from neurotag.evaluation.scoring import count_predictions
from neurotag.inference.tagger import Tagger
from neurotag.model.network import Network
from neurotag.training.labels import learn_tagset


@dataclass
class Job:
    network: Network
    template: Checkpoint  # all but the weights
    tagset: TagSet
    splits: Splits
    rules: Rules  # for scoring dev
    settings: dict[str, Any]


@dataclass
class Progress:
    epoch: int = 0  # finished so far
    step: int = 0
    best_score: float = -math.inf
    best_epoch: int = 0
    stale: int = 0  # epochs since the score last rose
    seconds: float = 0.0


@dataclass
class EpochReport:
    tagger: Tagger
    tally: TaggingCounts
    dev: Metrics
    train: dict[str, float]
    is_best: bool
    checkpoint: Checkpoint = field(repr=False)


class Watcher(pl.Callback):
    """A callback that is also told of each epoch's result, in the process that writes files."""

    def on_epoch_scored(self, learner: "Learner", report: EpochReport) -> None:
        pass


class Learner(pl.LightningModule):
    """An epoch's random numbers depend only on the seed and its number, so that a resumed run
    needs no generator's state. Lightning hands out step numbers, and the learner fetches the batch.
    """

    tags = Tags.REQUIRED
    alone: str | None = None  # why it cannot train in several processes, if so
    epochs: int
    steps: int  # an epoch, in each process

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job, self.network = job, job.network
        self.progress = Progress()
        self.measures: dict[str, float] = {}  # of the latest step
        self._restored: dict[str, Any] = {}

    @classmethod
    def find_tags(
        cls, settings: Mapping[str, Any], splits: Splits, base: TagSet | None
    ) -> tuple[TagSet, bool]:
        """The tag set, and whether its tags are unnamed states."""
        return learn_tagset(splits, settings["data"]["scheme"], base), False

    def plan(self, processes: int) -> None:
        """Set `epochs` and `steps`."""
        raise NotImplementedError

    def finish_epoch(self) -> dict[str, float]:
        """Do what is left of the epoch's learning, and give its training figures."""
        raise NotImplementedError

    def score(self, dev: Metrics, train: dict[str, float]) -> float:
        return dev[headline(dev)]

    def own_state(self) -> dict[str, Any]:
        """What resuming needs beside the checkpoint's weights; it comes back in `_restored`."""
        return {}

    @contextmanager
    def tagging_weights(self) -> Iterator[None]:
        yield

    @property
    def patience(self) -> int:
        return self.job.settings["trainer"]["patience"] or max(5, self.epochs // 2)

    @property
    def finished(self) -> bool:
        return self.progress.epoch >= self.epochs or self.progress.stale >= self.patience

    def restore(self, training: dict[str, Any]) -> None:
        self.progress, self._restored = Progress(**training["progress"]), training["learner"]

    def seeds(self) -> list[int]:
        return [self.job.settings["seed"], self.progress.epoch]

    def train_dataloader(self) -> DataLoader[int]:
        steps: Any = range(self.steps)
        return DataLoader(steps, batch_size=None, generator=torch.Generator())

    def configure_optimizers(self) -> Any:
        return None

    def on_train_epoch_start(self) -> None:
        torch.manual_seed(
            int(np.random.SeedSequence([*self.seeds(), self.global_rank]).generate_state(1)[0])
        )
        self.network.train()
        self._started = time.perf_counter()

    def on_train_epoch_end(self) -> None:
        train = self.finish_epoch()
        train["tokens_per_second"] = self.job.splits.train.tokens / (
            time.perf_counter() - self._started
        )
        own_state = self.own_state()
        with self.tagging_weights(), torch.random.fork_rng(devices=[]):
            weights = {name: values.cpu() for name, values in self.network.state_dict().items()}
            if any(_is_broken(values) for values in weights.values()):
                raise self.diverged("a weight")
            tagger = Tagger(self.network, self.job.template)
            tally = self.settle(tagger)
            dev = tally.metrics(self.job.rules.spans, self.job.template.induced)
            is_best = self._advance(self.score(dev, train))
            fingerprints = {name: c.fingerprint for name, c in self.job.splits.named().items()}
            training = {
                "progress": asdict(self.progress),
                "learner": own_state,
                "fingerprints": fingerprints,
            }
            checkpoint = replace(self.job.template, weights=weights, training=training)
            report = EpochReport(tagger, tally, dev, train, is_best, checkpoint)
            for watcher in self.trainer.callbacks if self.trainer.is_global_zero else ():  # type: ignore[attr-defined]
                if isinstance(watcher, Watcher):
                    watcher.on_epoch_scored(self, report)
        self.trainer.should_stop = self.finished

    def settle(self, tagger: Tagger) -> TaggingCounts:
        """Make any choice that is made on dev, and give the counts that result."""
        return self.score_dev(tagger)

    def score_dev(self, tagger: Tagger) -> TaggingCounts:
        """Each process takes its own share, so every sentence counts once."""
        dev, processes = self.job.splits.dev, self.trainer.world_size
        share = dev.select(np.arange(self.global_rank, len(dev), processes))
        return sum(self.gathered(count_predictions(tagger, share, self.job.rules)), TaggingCounts())

    def gathered(self, value: Any) -> list[Any]:
        """`value` from every process."""
        values = [value] * self.trainer.world_size
        if len(values) > 1:
            torch.distributed.all_gather_object(values, value)
        return values

    def _advance(self, score: float) -> bool:
        progress = self.progress
        progress.epoch += 1
        progress.seconds += time.perf_counter() - self._started
        # An F1 of 0 says that learning has not begun, not that it is over.
        progress.stale = (
            0 if score > progress.best_score or progress.best_score == 0 else progress.stale + 1
        )
        if score >= progress.best_score:  # of equals, the one that trained longer
            progress.best_score, progress.best_epoch = score, progress.epoch
        return progress.best_epoch == progress.epoch

    def diverged(self, what: str) -> NeurotagError:
        kept = f"The checkpoints up to epoch {self.progress.epoch} are kept. " * (
            self.progress.epoch > 0
        )
        return NeurotagError(
            f"Training stopped in epoch {self.progress.epoch + 1}: {what} is not a finite number. "
            f"{kept}Lower optimizer.lr, or use trainer.precision=32-true."
        )


def _is_broken(values: Tensor) -> bool:
    """-inf is a probability of zero, and is allowed."""
    return values.is_floating_point() and values.numel() > 0 and not values.amax() < math.inf
