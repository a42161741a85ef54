"""The kinds of part that read a batch, and how a part learns its constructor's arguments."""

from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from torch import Tensor, nn

from neurotag.features.batch import Batch
from neurotag.features.words import WordTypes

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus

Arguments = dict[str, Any]  # only plain types and tensors: they go into the checkpoint
INITIAL_WEIGHTS = "initial_weights"  # an argument that is loaded into the part, and not kept


class Part(nn.Module):
    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        """The constructor's arguments, or None if this corpus has no use for the part.

        Files are read here and never in a constructor, so that a checkpoint names none.
        When fine-tuning, `previous` has the old arguments; tables may only grow at their end.
        """
        return settings

    def load_and_resize(self, old: "Part") -> None:
        """Take over a smaller part's weights."""
        copy_overlap(self, old)


class TokenEmbedder(Part):
    """A vector for each token: `forward(batch)` is [batch, time, width]."""

    width: int


class WordEmbedder(Part):
    """A vector for each distinct word: `forward(words)` is [words, width]."""

    width: int

    def forward(self, words: WordTypes) -> Tensor:
        raise NotImplementedError


class Scorer(Part):
    """Adds to the emissions directly: `forward(batch)` is [batch, time, states].

    The constructor's first argument is `states`, their number.
    """


@runtime_checkable
class Counted(Protocol):
    """A part that is estimated from counts, and has no gradient."""

    def observe(self, batch: Batch, states: Tensor) -> None: ...
    def estimate(self) -> None: ...


def copy_overlap(new: nn.Module, old: nn.Module) -> None:
    """Copy each old tensor into the leading corner of the new one of its name."""
    tensors = new.state_dict()
    for name, values in old.state_dict().items():
        tensors[name][tuple(map(slice, values.shape))] = values
