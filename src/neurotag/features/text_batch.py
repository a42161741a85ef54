"""Sentences laid out as a batch while they are still strings. Featurizers read these."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurotag.features.buckets import Rows
from neurotag.features.words import WordTypes
from neurotag.text.sentence import Sentence


@dataclass
class TextBatch:
    """A batch of sentences, in which each token points to its distinct word."""

    sentences: list[Sentence]  # none is empty
    words: WordTypes  # the distinct words, perhaps with those of other batches
    word_ids: NDArray[np.int64]  # [batch, time], into `words`; padding repeats the last word
    mask: NDArray[np.bool_]  # [batch, time], true at real positions, which come first
    rng: np.random.Generator | None = None  # for dropout; None unless the batch is for training

    def pad(self, values: Any, fill: float = 0) -> NDArray[Any]:
        """Lay values [tokens, ...], sentence after sentence, out as [batch, time, ...]."""
        values = np.asarray(values)
        padded = np.full((*self.mask.shape, *values.shape[1:]), fill, values.dtype)
        padded[self.mask] = values
        return padded

    def bag_offsets(self, sizes: NDArray[np.int64]) -> NDArray[np.int64]:
        """Turn each token's number of items, [tokens], into where its bag starts, [batch, time].

        This is the form that `embedding_bag` takes. A padded position has an empty bag.
        """
        padded = self.pad(sizes)
        return padded.cumsum().reshape(padded.shape) - padded

    def for_task(self, name: str) -> "TextBatch":
        """Give the same batch, in which each sentence's `tags` are those of one task."""
        return replace(self, sentences=[sentence.for_task(name) for sentence in self.sentences])

    def select(self, rows: list[int]) -> "TextBatch":
        """Give a batch of some of the sentences, padded to the same length."""
        sentences = [self.sentences[row] for row in rows]
        return TextBatch(sentences, self.words, self.word_ids[rows], self.mask[rows], self.rng)

    def column(self, number: int) -> list[str]:
        """Give one extra column's values, sentence after sentence. Columns count from 0."""
        return column_of(self.sentences, number)


def column_of(sentences: Iterable[Sentence], number: int) -> list[str]:
    """Give the values of one of the sentences' extra columns, end to end."""
    return list(chain.from_iterable(sentence.features[number] for sentence in sentences))


def text_batches(
    sentences: Sequence[Sentence],
    groups: Iterable[Rows],
    lexicon: WordTypes | None = None,
    rng: np.random.Generator | None = None,
) -> Iterator[TextBatch]:
    """Make a batch of each group of sentences. The batches share their words, and the work on them.

    Args:
        sentences: All the sentences.
        groups: For each batch, the numbers of its sentences.
        lexicon: A set that holds all these words and remembers their look-ups, if there is one.
        rng: The source of dropout, if the batches are for training.
    """
    tokens = [sentence.tokens for sentence in sentences]
    flat = list(chain.from_iterable(tokens))
    words = WordTypes(flat, lexicon, rng)
    ids = words.ids(flat)
    lengths = np.fromiter(map(len, tokens), np.int64, len(tokens))
    starts = lengths.cumsum() - lengths
    for rows in groups:
        last = lengths[rows, None] - 1
        time = np.arange(last.max() + 1)
        word_ids = ids[starts[rows, None] + np.minimum(time, last)]
        yield TextBatch([sentences[i] for i in rows.tolist()], words, word_ids, time <= last, rng)


def text_batch(
    sentences: Sequence[Sentence],
    lexicon: WordTypes | None = None,
    rng: np.random.Generator | None = None,
) -> TextBatch:
    """Make one batch of all these sentences. The arguments are those of `text_batches`."""
    return next(text_batches(sentences, [np.arange(len(sentences))], lexicon, rng))
