"""The kinds of part that read a batch. Each is a module on tensors, paired with a featurizer."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import torch
from torch import Tensor, nn

from neurotag.features.featurizer import Inputs, TokenFeaturizer, WordFeaturizer
from neurotag.tasks.model_spec import Arguments
from neurotag.text.sentence import Sentence

if TYPE_CHECKING:  # it imports `datasets`, which tagging must not wait for
    from neurotag.features.statistics import CorpusStatistics

INITIAL_WEIGHTS = "initial_weights"  # an argument that is loaded into the part, and not kept


class Part(nn.Module):
    """A module whose constructor's arguments may depend on the training data."""

    @classmethod
    def config_from_corpus(
        cls, corpus: "CorpusStatistics", previous: Arguments, *args: Any, **settings: Any
    ) -> Arguments | None:
        """Work out the constructor's arguments, such as a vocabulary, before training.

        Read files here and never in the constructor, so that a checkpoint needs none.

        Args:
            corpus: The training sentences and their counts.
            previous: When fine-tuning, the old model's arguments; otherwise empty. A vocabulary
                may only grow at its end, so that the old weights keep their meaning.
            settings: The part's keys in the config.

        Returns:
            The arguments, as plain types and tensors, or None if this corpus has no use for the
            part. By default they are the settings.

        Examples:
            >>> neurotag.WordEmbedder.config_from_corpus(None, {}, width=8)
            {'width': 8}
        """
        return settings

    def prepare(self, corpora: Sequence[Iterable[Sentence]], device: torch.device) -> None:
        """Do any slow work on the sentences that a run is about to train on or to score.

        It is called once for a run's start, in one process, and again before the final scores.
        """

    def load_and_resize(self, old: Any) -> None:
        """Take over the weights of the same part with a smaller vocabulary or tag set."""
        copy_overlap(self, old)


class WordEmbedder(Part):
    """The base of embedders that look at a word alone, and so run once for each distinct word.

    Attributes:
        width: The size of its vectors.
        featurizer: A function, or any callable that can be pickled, from the distinct words to a
            dict of NumPy arrays. `forward` is given those as tensors, by keyword, and returns
            [words, width].

    Examples:
        >>> import numpy as np
        >>> import torch
        >>> def word_lengths(words):
        ...     return {"lengths": np.array([min(len(word), 20) for word in words])}
        >>> class WordLength(neurotag.WordEmbedder):
        ...     def __init__(self, width):
        ...         super().__init__()
        ...         self.width = width
        ...         self.featurizer = word_lengths
        ...         self.table = torch.nn.Embedding(21, width)
        ...     def forward(self, lengths):
        ...         return self.table(lengths)
        >>> embedder = WordLength(width=4)
        >>> embedder(torch.from_numpy(embedder.featurizer(["a", "cat"])["lengths"])).shape
        torch.Size([2, 4])
    """

    width: int
    featurizer: WordFeaturizer
    memorises = False  # whether it can learn the training words by heart
    alone = 0.0  # the share of the words in training for which those that can are left out


class TokenEmbedder(Part):
    """The base of embedders that look at whole sentences.

    Attributes:
        width: The size of its vectors.
        featurizer: A function, or any callable that can be pickled, from a batch of text to a dict
            of NumPy arrays. The batch has `sentences`, and `pad`, which lays a value for each token
            out as [batch, time]. `forward` is given the arrays as tensors, by keyword, and returns
            [batch, time, width].

    Examples:
        >>> def first_tokens(text):
        ...     flags = [i == 0 for s in text.sentences for i in range(len(s.tokens))]
        ...     return {"is_first": text.pad(flags)}
        >>> class IsFirst(neurotag.TokenEmbedder):
        ...     def __init__(self):
        ...         super().__init__()
        ...         self.width = 1
        ...         self.featurizer = first_tokens
        ...     def forward(self, is_first):
        ...         return is_first.float()[..., None]
        >>> import torch
        >>> IsFirst()(torch.tensor([[True, False]])).tolist()
        [[[1.0], [0.0]]]
    """

    width: int
    featurizer: TokenFeaturizer


class Scorer(Part):
    """A part of a task head that scores the states directly, with no encoder in between.

    Its constructor's first argument is `states`, their number, and `forward` returns
    [batch, time, states].
    """

    featurizer: TokenFeaturizer


@runtime_checkable
class Counted(Protocol):
    """A module that is estimated from counts, and has no gradient."""

    def observe(self, inputs: Inputs, states: Tensor, mask: Tensor) -> None:
        """Count a batch: its inputs for this module, and its gold states and mask [batch, time]."""

    def estimate(self) -> None:
        """Turn all that was counted into probabilities."""


def copy_overlap(new: nn.Module, old: nn.Module) -> None:
    """Copy each tensor of `old` into the leading corner of the tensor of its name in `new`."""
    tensors = new.state_dict()
    for name, values in old.state_dict().items():
        tensors[name][tuple(map(slice, values.shape))] = values
