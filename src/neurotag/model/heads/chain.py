"""Heads turn emissions into a chain. Each forbids the transitions that would break a span."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from neurotag.chain import CRF, Chain, LinearChain
from neurotag.chain.posterior import full_precision
from neurotag.chain.scores import last_positions, pick
from neurotag.chain.semiring import log_sum
from neurotag.config.rules import Count
from neurotag.features.targets import Targets
from neurotag.model.parts import Part
from neurotag.tags.tagset import TagSet


class EncoderOutput(NamedTuple):
    """What the network has made of a batch, as a head and a loss are given it.

    Attributes:
        emissions: The score of each state at each position, [batch, time, states].
        encoded: The encoder's vectors, [batch, time, width]. In a linear model the width is 0.
        mask: [batch, time], true at real positions, which come first.

    Examples:
        >>> import torch
        >>> emissions, mask = torch.tensor([[[0.0, 1.0]]]), torch.tensor([[True]])
        >>> output = neurotag.EncoderOutput(emissions, torch.zeros(1, 1, 0), mask)
        >>> neurotag.Head(0, neurotag.TagSet(["a", "b"]))(output).viterbi().tolist()
        [[1]]
    """

    emissions: Tensor
    encoded: Tensor
    mask: Tensor


def with_bias(emissions: Tensor, bias: Tensor | None) -> Tensor:
    """Add `bias` to `emissions`, [batch, time, states], if there is one."""
    return emissions if bias is None else emissions + bias


def split_transitions(table: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Split a table that is laid out like `Head.forbidden` into transitions, start and end."""
    return table[:-1, :-1], table[-1, :-1], table[:-1, -1]


class Head(Part):
    """The base of heads, which turn emissions into a distribution over tag sequences.

    A subclass overrides `transitions`, or `forward` if its scores depend on the sentence. As it
    stands, it allows every well-formed sequence and prefers none.

    Args:
        input_width: The size of the encoder's vectors, which is 0 in a linear model.
        tagset: The tags. `len(tagset)` is the number of states.

    Attributes:
        forbidden: Scores [from, to] over the states and, last, the sentence's edge. They are -inf
            where a transition would break a span, and 0 elsewhere.

    Examples:
        >>> import torch
        >>> from torch import nn
        >>> class Sticky(neurotag.Head):
        ...     def __init__(self, input_width, tagset):
        ...         super().__init__(input_width, tagset)
        ...         self.bonus = nn.Parameter(torch.tensor(2.0))
        ...     def transitions(self):
        ...         stay = torch.eye(len(self.forbidden), device=self.forbidden.device)
        ...         return self.forbidden + self.bonus * stay
        >>> head = Sticky(0, neurotag.TagSet(["a", "b"]))
        >>> emissions, mask = torch.tensor([[[3.0, 0.0], [0.0, 1.0]]]), torch.tensor([[True, True]])
        >>> output = neurotag.EncoderOutput(emissions, torch.zeros(1, 2, 0), mask)
        >>> head(output).viterbi().tolist()
        [[0, 0]]
    """

    order = 1  # how many earlier tags a score depends on
    exact = True  # whether Viterbi and marginals can be computed
    per_step = False  # whether scores are normalised at each step
    reads_encoder = False  # whether it needs `EncoderOutput.encoded`
    forbidden: Tensor

    def __init__(self, input_width: int, tagset: TagSet) -> None:
        super().__init__()
        self.emission_names = [state.name for state in tagset.states]  # what the emissions score
        if self.order > 0:  # the table is large if there are thousands of tags
            forbidden = torch.tensor(tagset.legal).float().log()
            self.register_buffer("forbidden", forbidden, persistent=False)

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        """Give the distribution over a batch's tag sequences.

        Args:
            output: The emissions, the encoder's vectors and the mask.
            bias: Scores [batch, time, states] to add after any normalising that the head does, so
                that -inf conditions the distribution. Pins, partial labels and costs use it.

        Returns:
            A LinearChain, or anything else that answers the same questions.
        """
        emissions = with_bias(output.emissions, bias)
        steps, start, end = split_transitions(self.transitions())
        # Batches are made right, and a check of their values would wait for a GPU.
        return LinearChain(emissions, steps, start, end, output.mask, validate_args=False)

    def transitions(self) -> Tensor:
        """Give the scores between states that hold everywhere, laid out like `forbidden`."""
        return self.forbidden

    def log_likelihood(self, output: EncoderOutput, targets: Targets[Tensor]) -> Tensor:
        """Give the log probability of each sentence's gold tags: [batch].

        With partial labels it is that of all the paths that agree with them, as in Tsuboi et al.
        (2008), "Training Conditional Random Fields Using Incomplete Annotations".
        """
        if targets.states is not None:
            return self(output).log_prob(targets.states)
        return self(output, targets.allowed).log_partition() - self(output).log_partition()

    def state_probabilities(self, chain: Chain, path: Tensor) -> Tensor:
        """Give the probabilities that confidences are read from: [batch, time, states]."""
        return chain.marginals()

    def posterior_path(self, chain: Chain) -> Tensor:
        """Give the well-formed path with the most states right, on average: [batch, time]."""
        if self.order == 0:
            return chain.viterbi()
        marginals = chain.marginals()
        gains = marginals.masked_fill(marginals == 0, -torch.inf)  # pins stay pinned
        steps, start, end = split_transitions(self.forbidden)
        return LinearChain(gains, steps, start, end, chain.mask, validate_args=False).viterbi()


class SoftmaxHead(Head):
    """It is trained a token at a time. Tagging conditions on the spans being well formed."""

    def log_likelihood(self, output: EncoderOutput, targets: Targets[Tensor]) -> Tensor:
        log_p = output.emissions.log_softmax(2)
        if targets.states is not None:
            return pick(log_p, targets.states).where(output.mask, 0).sum(1)
        return log_sum(with_bias(log_p, targets.allowed), 2).where(output.mask, 0).sum(1)


class CrfHead(Head):
    """Lafferty, McCallum and Pereira (2001), "Conditional Random Fields"."""

    def __init__(self, input_width: int, tagset: TagSet) -> None:
        super().__init__(input_width, tagset)
        self.crf = CRF(len(tagset))

    def transitions(self) -> Tensor:
        into_states = torch.cat([self.crf.transitions, self.crf.start[None]])
        into_edge = nn.functional.pad(self.crf.end, (0, 1))[:, None]
        return torch.cat([into_states, into_edge], 1) + self.forbidden


class DynamicCrfHead(CrfHead):
    """The encoder's state at each position mixes `rank` matrices into the fixed one."""

    reads_encoder = True

    def __init__(self, input_width: int, tagset: TagSet, rank: Count) -> None:
        super().__init__(input_width, tagset)
        self.mixture = nn.Linear(input_width, rank)
        self.matrices = nn.Parameter(torch.zeros(rank, len(tagset), len(tagset)))

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        steps, start, end = split_transitions(self.transitions())
        # A matrix product, since autocast does not reach into tensordot.
        mixed = self.mixture(output.encoded[:, 1:]) @ self.matrices.flatten(1)
        local = mixed.unflatten(2, steps.shape)  # [batch, time - 1, from, to]
        emissions = with_bias(output.emissions, bias)
        return LinearChain(emissions, steps + local, start, end, output.mask, validate_args=False)


class MemmHead(CrfHead):
    """P(tag | previous tag, position), a softmax at each step.

    See McCallum, Freitag and Pereira (2000), "Maximum Entropy Markov Models for Information
    Extraction and Segmentation".

    A step's normaliser depends only on the tag before it, so it is charged to that tag's emission,
    and the transitions stay one matrix. Left-to-right search takes the charge back (MemmChain).
    """

    per_step = True

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        steps, start, end = split_transitions(self.transitions())
        mask = output.mask
        local = output.emissions + end.where(last_positions(mask)[..., None], 0)
        top, move_top = local[:, 1:].detach().amax(2, keepdim=True), steps.detach().amax()
        with full_precision(mask.device):
            sums = (local[:, 1:] - top).exp() @ (steps - move_top).exp().T
        charges = (sums.clamp_min(1e-37).log() + top + move_top).where(mask[:, 1:, None], 0)
        first = log_sum(local[:, 0] + start, 1)[:, None, None]
        local = local - nn.functional.pad(first, (0, 0, 0, mask.shape[1] - 1))
        return MemmChain(with_bias(local, bias), steps, start, mask, charges)


class MemmChain(LinearChain):
    """An MEMM as a linear chain, in which each state pays for normalising its next step."""

    def __init__(
        self, local: Tensor, steps: Tensor, start: Tensor, mask: Tensor, charges: Tensor
    ) -> None:
        """`charges`, [batch, time - 1, from], holds the log normaliser of each step."""
        self._charges = nn.functional.pad(charges, (0, 0, 0, 1))
        super().__init__(local - self._charges, steps, start, None, mask, validate_args=False)

    def beam(self, width: int) -> Tensor:
        # A search must compare true prefix probabilities, not ones that hold the next charge.
        local = self.emissions + self._charges
        steps = self.transitions - self._charges[:, :-1, :, None]
        chain = LinearChain(local, steps, self.start, None, self.mask, validate_args=False)
        return chain.beam(width)
