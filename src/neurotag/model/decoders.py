"""Ways to choose one path from a chain."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from neurotag.chain import Chain, LinearChain
from neurotag.errors import NeurotagError
from neurotag.model.heads.autoregressive import INEXACT
from neurotag.model.heads.chain import Head, split_transitions


def _posterior(chain: Chain, head: Head, _: int) -> Tensor:
    """Give the well-formed path with the most states right, on average."""
    if head.order == 0:
        return chain.viterbi()
    marginals = chain.marginals()
    gains = marginals.masked_fill(marginals == 0, -float("inf"))  # pins stay pinned
    steps, start, end = split_transitions(head.forbidden)
    return LinearChain(gains, steps, start, end, chain.mask, validate_args=False).viterbi()


_SEARCHES: dict[str, Callable[[Chain, Head, int], Tensor]] = {
    "viterbi": lambda chain, *_: chain.viterbi(),
    "greedy": lambda chain, *_: chain.beam(1),
    "beam": lambda chain, _, width: chain.beam(width),
    "posterior": _posterior,
}


@dataclass(frozen=True)
class Decoder:
    """One of the searches, by name."""

    name: str
    width: int = 8  # of the beam

    def __post_init__(self) -> None:
        if self.name not in _SEARCHES:
            raise NeurotagError(f"decoder={self.name} is not one of {', '.join(_SEARCHES)}.")

    def require_fit(self, head: Head | type[Head]) -> None:
        """Refuse a search that this head's scores do not allow."""
        if not head.exact and self.name in ("viterbi", "posterior"):
            raise NeurotagError(INEXACT)

    def __call__(self, chain: Chain, head: Head) -> Tensor:
        """Give the chosen states, [batch, time], with -1 where masked."""
        return _SEARCHES[self.name](chain, head, self.width)
