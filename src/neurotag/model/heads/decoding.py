"""The searches that choose one path from a chain."""

from torch import Tensor

from neurotag.chain import Chain
from neurotag.config.decoder import Decoder
from neurotag.errors import NeurotagError
from neurotag.model.heads.chain import Head

INEXACT = (
    "The history head's scores depend on every earlier tag, so neither Viterbi nor marginals can "
    "be computed. Use decoder=greedy or decoder=beam."
)


def require_decodable(head: Head | type[Head], decoder: Decoder) -> None:
    """Refuse a search that this head's scores do not allow."""
    if not head.exact and decoder.name in ("viterbi", "posterior"):
        raise NeurotagError(INEXACT)


def decode(chain: Chain, head: Head, decoder: Decoder) -> Tensor:
    """Give the chosen states, [batch, time], with -1 where masked."""
    if decoder.name == "viterbi":
        return chain.viterbi()
    if decoder.name == "posterior":
        return head.posterior_path(chain)
    return chain.beam(1 if decoder.name == "greedy" else decoder.width)
