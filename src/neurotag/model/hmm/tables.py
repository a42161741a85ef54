"""An HMM's counts and parameters, and the steps between them that need no labels."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding, normalize, pad

from neurotag.chain import LinearChain

Encoded = tuple[Tensor, Tensor]  # a batch's symbols and mask, each [batch, time]


class Tables(NamedTuple):
    """Counts, or probabilities, in float64. Each distribution lies along the last dimension."""

    start: Tensor  # [states]
    transitions: Tensor  # [from, to]
    emissions: Tensor  # [states, symbols]

    def plus(self, other: "Tables", weight: float = 1) -> "Tables":
        """Add `other`, times `weight`, to these tables."""
        return Tables(*(a + weight * b for a, b in zip(self, other, strict=True)))

    def times(self, other: "Tables") -> "Tables":
        """Multiply these tables by `other`, cell by cell."""
        return Tables(*(a * b for a, b in zip(self, other, strict=True)))

    def padded(self, states: int) -> "Tables":
        """Give the same counts with unused states after them, up to `states` in all."""
        more = states - len(self.start)
        start, transitions = pad(self.start, (0, more)), pad(self.transitions, (0, more, 0, more))
        return Tables(start, transitions, pad(self.emissions, (0, 0, 0, more)))

    def normalised(self, legal: "Tables") -> "Tables":
        """A state that was never used gets an even distribution over what is `legal`, 0 or 1."""
        pairs = zip(self.times(legal), legal, strict=True)
        filled = (counts.where(counts.sum(-1, keepdim=True) > 0, even) for counts, even in pairs)
        return Tables(*(normalize(counts, p=1, dim=-1, eps=1e-300) for counts in filled))

    def log_prior(self, pseudo_counts: "Tables") -> float:
        """Give the log prior of these probabilities, up to a constant, for EM's objective."""
        return sum(float(torch.xlogy(n, p).sum()) for n, p in zip(pseudo_counts, self, strict=True))

    def dirichlet(self, random: np.random.Generator, legal: "Tables") -> "Tables":
        """Draw probabilities from Dirichlet distributions with these concentrations."""
        draws = (
            torch.from_numpy(random.standard_gamma(t.cpu().numpy())).to(t.device) for t in self
        )
        return Tables(*(draw.clamp_min(1e-100) for draw in draws)).normalised(legal)


class Hmm:
    """`end` is 0 or -inf, for span tags; this HMM has no probability of stopping."""

    def __init__(self, probabilities: Tables, end: Tensor) -> None:
        self.start, self.transitions = probabilities.start.log(), probabilities.transitions.log()
        self.emissions, self.end = probabilities.emissions.T.log().contiguous(), end

    def chain(self, batch: Encoded) -> LinearChain:
        """Give the distribution over the states of a batch's sentences."""
        symbols, mask = batch
        scores = embedding(symbols, self.emissions), self.transitions, self.start, self.end
        return LinearChain(*scores, mask, validate_args=False)

    def expected_counts(self, batch: Encoded) -> tuple[Tables, float]:
        """Give the expected counts, and the log likelihood, of which they are the gradient.

        See Eisner (2016), "Inside-Outside and Forward-Backward Algorithms Are Just Backprop".
        """
        with torch.enable_grad():
            leaves = [t.requires_grad_() for t in (self.start, self.transitions, self.emissions)]
            log_likelihood = self.chain(batch).log_partition().sum()
            start, transitions, emissions = torch.autograd.grad(log_likelihood, leaves)
        return Tables(start, transitions, emissions.T), log_likelihood.item()

    def sampled_counts(self, batch: Encoded) -> tuple[Tables, float]:
        """Give the counts of one draw of whole paths, and the batch's log likelihood."""
        chain = self.chain(batch)
        counts = path_counts([(batch, chain.sample(1)[:, 0])], *self.emissions.T.shape)
        return counts, chain.log_partition().sum().item()


def path_counts(paths: Iterable[tuple[Encoded, Tensor]], states: int, symbols: int) -> Tables:
    """Count the first states, transitions and emissions along paths [batch, time]."""
    firsts, steps, emitted = [], [], []
    for (words, mask), path in paths:
        firsts.append(path[:, 0])
        steps.append((path[:, :-1] * states + path[:, 1:])[mask[:, 1:]])
        emitted.append((path * symbols + words)[mask])

    def count(found: list[Tensor], *shape: int) -> Tensor:
        return torch.cat(found).bincount(minlength=int(np.prod(shape))).view(shape).double()

    return Tables(
        count(firsts, states), count(steps, states, states), count(emitted, states, symbols)
    )
