"""Heads whose transitions are probabilities estimated from counts."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from neurotag.chain import Chain, SecondOrderChain
from neurotag.config.rules import Positive
from neurotag.errors import NeurotagError
from neurotag.features.featurizer import Inputs
from neurotag.model.heads.chain import EncoderOutput, Head, with_bias
from neurotag.tags.tagset import TagSet

_MAX_TRIGRAM_STATES = 300


class BigramHead(Head):
    """P(tag | the tag before), with the sentence's start and stop as one more tag."""

    log_probabilities: Tensor  # [states + 1] * (order + 1)

    def __init__(self, input_width: int, tagset: TagSet, smoothing: Positive) -> None:
        super().__init__(input_width, tagset)
        self.smoothing = smoothing
        shape = [len(tagset) + 1] * (self.order + 1)
        self.register_buffer("log_probabilities", torch.zeros(shape))
        self._counts: Tensor | None = None

    def transitions(self) -> Tensor:
        return self.log_probabilities

    def observe(self, inputs: Inputs, states: Tensor, mask: Tensor) -> None:
        if self._counts is None:
            self._counts = torch.zeros(self.log_probabilities.shape, dtype=torch.float64)
        edge, mask = len(self._counts) - 1, mask.cpu()
        path = pad(states.cpu().where(mask, edge), (self.order, 1), value=edge)
        windows = path.unfold(1, self.order + 1, 1)[pad(mask, (1, 0), value=True)]
        self._counts.index_put_(tuple(windows.T), self._counts.new_ones(()), accumulate=True)

    def estimate(self) -> None:
        """A context trusts the shorter one as far as it has met different tags.

        This is the smoothing of Witten and Bell (1991), "The Zero-Frequency Problem".
        """
        assert self._counts is not None
        by_order, self._counts = [self._counts], None
        for _ in range(self.order):
            by_order.insert(0, by_order[0].sum(0))
        estimate = (by_order[0] + 1) / (by_order[0] + 1).sum()
        for counts in by_order[1:]:
            weight = self.smoothing * counts.sign().sum(-1, keepdim=True).clamp_min(1)
            estimate = (counts + weight * estimate) / (counts.sum(-1, keepdim=True) + weight)
        scores = estimate.log() + self.forbidden.cpu()
        scores[..., -1, -1] = -torch.inf  # no sentence is empty
        self.log_probabilities.copy_(scores.log_softmax(-1))

    def draw(self, generator: torch.Generator) -> list[int]:
        """Draw the states of one sentence, from its start until it stops."""
        table = self.log_probabilities.cpu()
        edge = len(table) - 1
        path = [edge] * self.order
        while len(path) == self.order or path[-1] != edge:
            options = table[tuple(path[-self.order :])].exp()
            path.append(int(torch.multinomial(options, 1, generator=generator)))
        return path[self.order : -1]


class TrigramHead(BigramHead):
    """P(tag | the two tags before), smoothed as the bigrams are.

    See Brants (2000), "TnT: A Statistical Part-of-Speech Tagger", which interpolates instead with
    one fixed weight for each order.
    """

    order = 2

    def __init__(self, input_width: int, tagset: TagSet, smoothing: Positive) -> None:
        if len(tagset) > _MAX_TRIGRAM_STATES:
            raise NeurotagError(
                f"Tag trigrams cost the cube of the number of states, and these tags make "
                f"{len(tagset)}; the limit is {_MAX_TRIGRAM_STATES}. Use model=hmm."
            )
        super().__init__(input_width, tagset, smoothing)

    def transitions(self) -> Tensor:
        return self.log_probabilities.exp().mean(0).log()  # for show: over every older tag alike

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        emissions = with_bias(output.emissions, bias)
        return SecondOrderChain(emissions, self.log_probabilities, output.mask)
