"""Sentences laid out for a model."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurotag.data.sentence import Sentence
from neurotag.features.buckets import Rows
from neurotag.features.words import WordTypes


@dataclass
class Batch:
    sentences: list[Sentence]  # none is empty
    words: WordTypes  # may hold more words than these sentences use
    word_rows: NDArray[np.int64]  # [batch, time], into `words`; padding repeats the last word
    real: NDArray[np.bool_]  # [batch, time], real positions first
    device: torch.device

    @cached_property
    def mask(self) -> Tensor:
        return self.tensor(self.real)

    @cached_property
    def word_ids(self) -> Tensor:
        return self.tensor(self.word_rows)

    def tensor(self, array: NDArray[np.generic]) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def padded(self, values: NDArray[np.generic], fill: float = 0) -> NDArray[np.generic]:
        """[tokens, ...], sentence after sentence -> [batch, time, ...]."""
        result = np.full((*self.real.shape, *values.shape[1:]), fill, values.dtype)
        result[self.real] = values
        return result

    def spread(self, values: Tensor) -> Tensor:
        """Like `padded` for [tokens, width] with a gradient; padding repeats the last token."""
        if len(values) == self.real.size:
            return values.unflatten(0, self.real.shape)
        places = self.real.cumsum().reshape(self.real.shape) - 1
        return torch.nn.functional.embedding(self.tensor(places), values)

    def feature(self, column: int) -> list[str]:
        """One extra column's values, sentence after sentence."""
        return list(chain.from_iterable(s.features[column] for s in self.sentences))


def make_batches(
    sentences: Sequence[Sentence],
    groups: Iterable[Rows],
    device: torch.device,
    lexicon: WordTypes | None = None,
) -> Iterator[Batch]:
    """A batch for each group of sentence numbers. They share their words, and the work on them."""
    tokens = [sentence.tokens for sentence in sentences]
    flat = list(chain.from_iterable(tokens))
    words = WordTypes(flat, lexicon)
    ids = words.ids(flat)
    lengths = np.fromiter(map(len, tokens), np.int64, len(tokens))
    starts = lengths.cumsum() - lengths
    for rows in groups:
        last = lengths[rows, None] - 1
        time = np.arange(last.max() + 1)
        word_rows = ids[starts[rows, None] + np.minimum(time, last)]
        yield Batch([sentences[i] for i in rows.tolist()], words, word_rows, time <= last, device)


def make_batch(
    sentences: Sequence[Sentence], device: torch.device, lexicon: WordTypes | None = None
) -> Batch:
    return next(make_batches(sentences, [np.arange(len(sentences))], device, lexicon))
