"""The searches that choose one path from a chain. The settings name one, so it imports no torch."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from neurotag.config.rules import Count, Text
from neurotag.errors import NeurotagError

if TYPE_CHECKING:
    from torch import Tensor

    from neurotag.chain import Chain
    from neurotag.model.heads.chain import Head

_SEARCHES = ("viterbi", "greedy", "beam", "posterior")
INEXACT = (
    "The history head's scores depend on every earlier tag, so neither Viterbi nor marginals can "
    "be computed. Use decoder=greedy or decoder=beam."
)


@dataclass
class Decoder:
    """The search for a task's best tags, as the settings and a checkpoint name it."""

    name: Text = "viterbi"
    width: Count = 8  # of the beam

    def __post_init__(self) -> None:
        if self.name not in _SEARCHES:
            raise NeurotagError(f"decoder={self.name} is not one of {', '.join(_SEARCHES)}.")

    def require_fit(self, head: "Head | type[Head]") -> None:
        """Refuse a search that this head's scores do not allow."""
        if not head.exact and self.name in ("viterbi", "posterior"):
            raise NeurotagError(INEXACT)

    def __call__(self, chain: "Chain", head: "Head") -> "Tensor":
        """Give the chosen states, [batch, time], with -1 where masked."""
        if self.name == "viterbi":
            return chain.viterbi()
        if self.name == "posterior":
            return head.posterior_path(chain)
        return chain.beam(1 if self.name == "greedy" else self.width)
