"""Batches for Lightning. They depend on the seed and the epoch, and not on who prepares them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.features.buckets import Rows, by_length, shuffled
from neurotag.features.featurizer import Batch, Featurizer
from neurotag.features.text_batch import text_batch
from neurotag.features.words import WordTypes
from neurotag.inference.workers import can_fork
from neurotag.model.tensors import batch_to_device
from neurotag.text.sentence import Sentence
from neurotag.training.schedules import Plan


class Draw(NamedTuple):
    """An index into the dataset. It carries what a worker cannot know by itself."""

    row: int
    epoch: int
    is_filler: bool


class SentenceDataset(Dataset[tuple[Sentence, Draw]]):
    """A corpus as a torch Dataset, which fetches all of a batch's sentences at once."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus = corpus

    def __len__(self) -> int:
        return len(self.corpus)

    def __getitem__(self, draw: Draw) -> tuple[Sentence, Draw]:
        return self.__getitems__([draw])[0]

    def __getitems__(self, draws: list[Draw]) -> list[tuple[Sentence, Draw]]:
        sentences = self.corpus.take(np.array([draw.row for draw in draws]))
        return list(zip(sentences, draws, strict=True))


class BucketBatchSampler(Sampler[list[Draw]]):
    """Deals an epoch's batches out to the processes in turn.

    Every process must take as many steps as the others. One that runs out repeats a batch, marked
    as filler, so that each sentence still counts exactly once.

    Args:
        batches_of: Gives the batches of an epoch, which are equally many in every epoch.
        rank, processes: Which process this is, and how many there are.
        epoch: The first epoch. A DataLoader's workers start before Lightning calls `set_epoch`.
        skipped: How many of this process's batches in that epoch an earlier start has had.
    """

    def __init__(
        self,
        batches_of: Callable[[int], list[Rows]],
        rank: int,
        processes: int,
        epoch: int = 0,
        skipped: int = 0,
    ) -> None:
        self.batches_of = batches_of
        self.rank, self.processes = rank, processes
        self.epoch = epoch
        self._skipped = {epoch: skipped}
        self._length = math.ceil(len(batches_of(epoch)) / processes)

    @property
    def sampler(self) -> "BucketBatchSampler":
        """Lightning looks for `set_epoch` on a batch sampler's `sampler`."""
        return self

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[list[Draw]]:
        epoch, batches = self.epoch, self.batches_of(self.epoch)
        first = self.rank + self._skipped.get(epoch, 0) * self.processes
        for number in range(first, len(self) * self.processes, self.processes):
            rows = batches[number % len(batches)].tolist()
            yield [Draw(row, epoch, is_filler=number >= len(batches)) for row in rows]


@dataclass(frozen=True)
class TrainCollate:
    """Makes a training batch. With a `seed` it has dropout, and with `labelled` it has targets."""

    featurizer: Featurizer
    lexicon: WordTypes
    seed: int | None
    labelled: bool

    def __call__(self, items: list[tuple[Sentence, Draw]]) -> Batch[np.ndarray]:
        first = items[0][1]
        rng = None
        if self.seed is not None:
            rng = np.random.default_rng([self.seed, first.epoch, first.row, len(items)])
        text = text_batch([sentence for sentence, _ in items], self.lexicon, rng)
        batch = self.featurizer(text)
        batch.targets = self.featurizer.targets(text) if self.labelled else {}
        batch.is_filler = first.is_filler
        return batch


@dataclass(frozen=True)
class DevCollate:
    """Makes a batch to score. Its gold tags stay strings, since the model may not know them all."""

    featurizer: Featurizer
    lexicon: WordTypes

    def __call__(self, items: list[tuple[Sentence, Draw]]) -> Batch[np.ndarray]:
        sentences = [sentence for sentence, _ in items]
        batch = self.featurizer(text_batch(sentences, self.lexicon))
        batch.sentences = sentences
        batch.is_filler = items[0][1].is_filler
        return batch


class TaggingDataModule(pl.LightningDataModule):
    """The train and dev data of a run.

    Args:
        splits: The corpora.
        fingerprints: Those of the data as it was read, by which a resumed run knows it.
        featurizer: The network's own.
        plan: Gives the size of the training batches, and whether they are shuffled.
        dev_batches: The sentence numbers of each dev batch.
        seed: Decides the order of the batches and their dropout.
        workers: How many processes prepare training batches; 0 does it in the main one.
        labelled: Whether training needs the tags.
    """

    trainer: pl.Trainer

    def __init__(
        self,
        splits: Splits,
        fingerprints: dict[str, str],
        featurizer: Featurizer,
        plan: Plan,
        dev_batches: list[Rows],
        seed: int,
        workers: int = 0,
        labelled: bool = True,
    ) -> None:
        super().__init__()
        self.splits, self.plan, self.dev_batches = splits, plan, dev_batches
        self.fingerprints, self.seed, self.workers = fingerprints, seed, workers
        dropout_seed = seed if plan.shuffle else None
        train_words = WordTypes(splits.examples.word_counts)
        self.train_collate = TrainCollate(featurizer, train_words, dropout_seed, labelled)
        self.dev_collate = DevCollate(featurizer, WordTypes(splits.dev.word_counts))

    def train_dataloader(self) -> DataLoader[Any]:
        trainer = self.trainer
        epoch = trainer.current_epoch
        skipped = self.plan.first_batch if epoch == self.plan.first_epoch else 0
        sampler = BucketBatchSampler(
            self._train_batches, trainer.global_rank, trainer.world_size, epoch, skipped
        )
        loader = _loader(self.splits.examples, sampler, self.train_collate, self.workers)
        if self.plan.keep_batches:
            kept: Any = list(loader)
            return DataLoader(kept, batch_size=None, generator=torch.Generator())
        return loader

    def val_dataloader(self) -> DataLoader[Any]:
        trainer = self.trainer
        sampler = BucketBatchSampler(
            lambda _: self.dev_batches, trainer.global_rank, trainer.world_size
        )
        return _loader(self.splits.dev, sampler, self.dev_collate, workers=0)

    def all_train_batches(self) -> Iterator[Batch[np.ndarray]]:
        """Give the batches of every update in turn, for training with no Trainer."""
        sentences = list(self.splits.examples)
        draws = (
            [(sentences[row], Draw(row, epoch, is_filler=False)) for row in rows.tolist()]
            for epoch in range(self.plan.epochs)
            for rows in self._train_batches(epoch)[: self.plan.batches_per_epoch]
        )
        return map(self.train_collate, islice(draws, self.plan.updates))

    def smallest_batch(self) -> Batch[torch.Tensor]:
        """Give a training batch of the shortest sentence alone, on the CPU."""
        draw = Draw(int(self.splits.examples.lengths.argmin()), epoch=0, is_filler=False)
        batch = self.train_collate([SentenceDataset(self.splits.examples)[draw]])
        return batch_to_device(batch, torch.device("cpu"))

    def transfer_batch_to_device(
        self, batch: Batch[np.ndarray], device: torch.device, dataloader_idx: int = 0
    ) -> Batch[torch.Tensor]:
        # Workers send arrays, which are cheaper to pass between processes than small tensors are.
        return batch_to_device(batch, device)

    def state_dict(self) -> dict[str, Any]:
        """Resuming checks these, and refuses data that has changed."""
        return {"fingerprints": self.fingerprints}

    def _train_batches(self, epoch: int) -> list[Rows]:
        lengths = self.splits.examples.lengths
        if self.plan.shuffle:
            return shuffled(lengths, self.plan.batch_tokens, [self.seed, epoch])
        return by_length(lengths, self.plan.batch_tokens)


def _loader(
    corpus: Corpus,
    sampler: BucketBatchSampler,
    collate: Callable[[Any], Batch[np.ndarray]],
    workers: int,
) -> DataLoader[Any]:
    return DataLoader(
        SentenceDataset(corpus),
        batch_sampler=sampler,
        collate_fn=collate,
        num_workers=workers,
        persistent_workers=workers > 0,
        multiprocessing_context="fork" if workers > 0 and can_fork() else None,
        generator=torch.Generator(),  # or it would take a number from the one that dropout uses
    )
