"""Heads turn emissions into a chain. Each forbids the transitions that would break a span."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from neurotag.chain import CRF, Chain, LinearChain
from neurotag.chain.posterior import full_precision
from neurotag.chain.scores import last_positions, pick
from neurotag.chain.semiring import log_sum
from neurotag.data.tags.tagset import TagSet
from neurotag.model.parts import Part


class EncoderOutput(NamedTuple):
    emissions: Tensor  # [batch, time, states]
    encoded: Tensor  # [batch, time, encoder width]
    mask: Tensor  # [batch, time]


@dataclass
class Targets:
    """The right path, or with partial labels the states that may be right."""

    states: Tensor | None  # [batch, time]
    allowed: Tensor | None  # [batch, time, states]: 0 or -inf


def restricted(emissions: Tensor, bias: Tensor | None) -> Tensor:
    return emissions if bias is None else emissions + bias


def cut(moves: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A table laid out like `Head.forbidden` as a chain's transitions, start and end."""
    return moves[:-1, :-1], moves[-1, :-1], moves[:-1, -1]


class Head(Part):
    """`forward(output, bias)` is a Chain.

    `bias`, [batch, time, states], is added after any normalising that the head does, so -inf
    there conditions the distribution. Pins, partial labels and the hinge loss's costs use it.
    """

    order = 1  # how many earlier tags a score depends on
    exact = True  # whether Viterbi and marginals can be computed
    per_step = False  # whether scores are normalised at each step
    reads_encoder = False
    _fixed: tuple[Tensor, Tensor, Tensor] | None = None
    forbidden: Tensor  # [from, to] over the states and, last, the sentence's edge: 0 or -inf

    def __init__(self, input_width: int, tagset: TagSet) -> None:
        super().__init__()
        self.register_buffer(
            "forbidden", torch.tensor(tagset.legal).float().log(), persistent=False
        )

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        emissions = restricted(output.emissions, bias)
        return LinearChain(emissions, *(self._fixed or cut(self.transitions())), output.mask)

    def fix(self) -> None:
        """The weights will not change until `train` is called, so work the transitions out once."""
        self._fixed = cut(self.transitions().detach())

    def train(self, mode: bool = True) -> "Head":
        self._fixed = None
        return super().train(mode)

    def transitions(self) -> Tensor:
        """The scores between tags that hold everywhere, laid out like `forbidden`."""
        return self.forbidden

    def log_likelihood(self, output: EncoderOutput, gold: Targets) -> Tensor:
        """Of the gold path, or of all the paths that agree with partial labels: [batch]."""
        if gold.states is not None:
            return self(output).log_prob(gold.states)
        return self(output, gold.allowed).log_partition() - self(output).log_partition()

    def state_probabilities(self, chain: Chain, path: Tensor) -> Tensor:
        """What confidences are read from: [batch, time, states]."""
        return chain.marginals()


class SoftmaxHead(Head):
    """Trained a token at a time. Tagging conditions on the spans being well formed."""

    def log_likelihood(self, output: EncoderOutput, gold: Targets) -> Tensor:
        log_p = output.emissions.log_softmax(2)
        if gold.states is not None:
            return pick(log_p, gold.states).where(output.mask, 0).sum(1)
        return log_sum(restricted(log_p, gold.allowed), 2).where(output.mask, 0).sum(1)


class CrfHead(Head):
    def __init__(self, input_width: int, tagset: TagSet) -> None:
        super().__init__(input_width, tagset)
        self.crf = CRF(len(tagset))

    def transitions(self) -> Tensor:
        inner = torch.cat([self.crf.transitions, self.crf.start[None]])
        return (
            torch.cat([inner, nn.functional.pad(self.crf.end, (0, 1))[:, None]], 1) + self.forbidden
        )


class DynamicCrfHead(CrfHead):
    """The encoder's state at each position mixes `rank` matrices into the fixed one."""

    reads_encoder = True

    def __init__(self, input_width: int, tagset: TagSet, rank: int) -> None:
        super().__init__(input_width, tagset)
        self.mixture = nn.Linear(input_width, rank)
        self.matrices = nn.Parameter(torch.zeros(rank, len(tagset), len(tagset)))

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        steps, start, end = cut(self.transitions())
        local = torch.tensordot(self.mixture(output.encoded[:, 1:]), self.matrices, 1)
        emissions = restricted(output.emissions, bias)
        return LinearChain(emissions, steps + local, start, end, output.mask)


class MemmHead(CrfHead):
    """P(tag | previous tag, position), a softmax at each step.

    A step's normaliser depends only on the tag before it, so it is charged to that tag's emission,
    and the transitions stay one matrix. Left-to-right search takes the charge back (MemmChain).
    """

    per_step = True

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        steps, start, end = cut(self.transitions())
        mask = output.mask
        local = output.emissions + end.where(last_positions(mask)[..., None], 0)
        top, move_top = local[:, 1:].detach().amax(2, keepdim=True), steps.detach().amax()
        with full_precision(mask.device):
            sums = (local[:, 1:] - top).exp() @ (steps - move_top).exp().T
        charges = (sums.clamp_min(1e-37).log() + top + move_top).where(mask[:, 1:, None], 0)
        first = log_sum(local[:, 0] + start, 1)[:, None, None]
        local = local - nn.functional.pad(first, (0, 0, 0, mask.shape[1] - 1))
        return MemmChain(restricted(local, bias), steps, start, mask, charges)


class MemmChain(LinearChain):
    def __init__(
        self, local: Tensor, steps: Tensor, start: Tensor, mask: Tensor, charges: Tensor
    ) -> None:
        """charges: [batch, time - 1, from], the log normaliser of each step."""
        self._charges = nn.functional.pad(charges, (0, 0, 0, 1))
        super().__init__(local - self._charges, steps, start, None, mask)

    def beam(self, width: int) -> Tensor:
        # A search must compare true prefix probabilities, not ones that hold the next charge.
        local = self.emissions + self._charges
        steps = self.transitions - self._charges[:, :-1, :, None]
        return LinearChain(local, steps, self.start, None, self.mask).beam(width)
