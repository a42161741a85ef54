"""A recurrent head that sees every earlier tag. It can be searched, but not summed."""

import copy

import torch
from torch import Tensor, nn

from neurotag.chain import Paths, beam_search
from neurotag.chain.scores import last_positions, pick
from neurotag.config.rules import Count
from neurotag.errors import NeurotagError
from neurotag.features.targets import Targets
from neurotag.model.encoders import run_in_stretches
from neurotag.model.heads.chain import EncoderOutput, Head, with_bias
from neurotag.model.heads.decoding import INEXACT
from neurotag.tags.tagset import TagSet

_LEAST_BEAM = 8  # for n-best lists


class AutoregressiveHead(Head):
    """A GRU is fed the encoder's vector and the tag before, and scores the next tag.

    See Vaswani et al. (2016), "Supertagging with LSTMs".
    """

    exact = False
    per_step = True
    reads_encoder = True

    def __init__(self, input_width: int, tagset: TagSet, hidden: Count) -> None:
        super().__init__(input_width, tagset)
        self.previous = nn.Embedding(len(tagset) + 1, hidden)  # row 0 starts a sentence
        self.context = nn.Linear(input_width, hidden)
        self.rnn = nn.GRU(hidden, hidden, batch_first=True)
        self.output = nn.Linear(hidden, len(tagset))

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> "AutoregressiveChain":
        return AutoregressiveChain(self, output, bias)

    def log_p(self, emissions: Tensor, previous: Tensor, outputs: Tensor) -> Tensor:
        """Give the log probability of each next state, [..., states].

        `previous` is -1 at the start, which is also the edge's row of `forbidden`.
        """
        scores = emissions + self.output(outputs) + self.forbidden[:, :-1][previous]
        return scores.log_softmax(-1)

    def step(
        self, emissions: Tensor, context: Tensor, previous: Tensor, state: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Score one position for each beam. Give log P, [batch, beam, states], and the new state.

        `emissions` is [batch, states], `context` [batch, hidden], `previous` [batch, beam] and
        `state` [batch, beam, hidden].
        """
        inputs = context[:, None] + self.previous(previous + 1)
        hidden = None if state is None else state.flatten(0, 1)[None]
        state = run_in_stretches(self.rnn, inputs.flatten(0, 1)[:, None], hidden).view_as(inputs)
        log_p = self.log_p(emissions[:, None], previous, state)
        return log_p.masked_fill(log_p.isnan(), -torch.inf), state  # a beam that is already dead

    def log_likelihood(self, output: EncoderOutput, targets: Targets[Tensor]) -> Tensor:
        assert targets.states is not None  # partial labels are refused before training
        return self(output).log_prob(targets.states)

    def state_probabilities(self, chain: "AutoregressiveChain", path: Tensor) -> Tensor:  # type: ignore[override]
        return chain.conditionals(path).exp()


class AutoregressiveChain:
    """The distribution of an AutoregressiveHead over one batch."""

    def __init__(
        self, head: AutoregressiveHead, output: EncoderOutput, bias: Tensor | None
    ) -> None:
        self.mask = output.mask
        self._head, self._bias = head, bias
        self.context = head.context(output.encoded)  # [batch, time, hidden]
        ends = head.forbidden[:-1, -1].where(last_positions(self.mask)[..., None], 0)
        self.emissions = output.emissions + ends

    def of_row(self, row: int, length: int) -> "AutoregressiveChain":
        """Give the chain of one sentence, which shares no memory with the rest of the batch."""
        own, part = copy.copy(self), (row, None, slice(length))
        own.mask, own.context = self.mask[part].clone(), self.context[part].clone()
        own.emissions = self.emissions[part].clone()
        own._bias = None if self._bias is None else self._bias[part].clone()
        return own

    def conditionals(self, tags: Tensor) -> Tensor:
        """Give log P(state | the tags before it): [batch, time, states]."""
        previous = nn.functional.pad(tags[:, :-1], (1, 0), value=-1).where(self.mask, -1)
        inputs = self.context + self._head.previous(previous + 1)
        outputs = run_in_stretches(self._head.rnn, inputs)
        log_p = self._head.log_p(self.emissions, previous, outputs)
        return log_p if self._bias is None else (log_p + self._bias).log_softmax(2)

    def _step(self, t: int, previous: Tensor | None, state: Tensor | None) -> tuple[Tensor, Tensor]:
        if previous is None:
            previous = torch.full_like(self.mask[:, :1], -1, dtype=torch.long)
        log_p, state = self._head.step(self.emissions[:, t], self.context[:, t], previous, state)
        return with_bias(log_p, None if self._bias is None else self._bias[:, t, None]), state

    def beam(self, width: int) -> Tensor:
        return beam_search(self._step, self.mask, width).tags[:, 0]

    def nbest(self, n: int) -> Paths:
        found = beam_search(self._step, self.mask, max(n, _LEAST_BEAM))
        return Paths(found.tags[:, :n], found.scores[:, :n])

    def log_partition(self) -> Tensor:
        return self.emissions.new_zeros(len(self.mask))

    def log_prob(self, tags: Tensor) -> Tensor:
        return pick(self.conditionals(tags), tags.clamp_min(0)).where(self.mask, 0).sum(1)

    def window_marginals(self, tags: Tensor) -> Tensor:
        """Give only the probability of each tag given those before it: [batch, time, 1]."""
        return pick(self.conditionals(tags), tags.clamp_min(0)).exp()[..., None]

    def viterbi(self) -> Tensor:
        raise NeurotagError(INEXACT)

    def marginals(self) -> Tensor:
        raise NeurotagError(INEXACT)
