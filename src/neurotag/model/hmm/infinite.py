"""The steps of an HMM that also learns how many states it has.

See Van Gael, Saatci, Teh and Ghahramani (2008), "Beam Sampling for the Infinite Hidden Markov
Model". Each row of transitions is drawn from a Dirichlet process around shared state weights. The
tables have a fixed number of slots, and those that no token uses stand for the states yet unseen.
"""

import numpy as np
import torch
from torch import Tensor

from neurotag.model.hmm.tables import Encoded, Tables

_TINY = 1e-18  # the product of two is still a float32


def draw_state_weights(
    counts: Tables, weights: Tensor, alpha: float, gamma: float, rng: np.random.Generator
) -> Tensor:
    """Draw new shared weights, [states], given the last ones and the counts of the paths.

    Args:
        counts: Of the present paths.
        weights: The last draw.
        alpha: How closely each row of transitions follows the shared weights.
        gamma: How readily a new state is made.
        rng: The source of randomness.
    """
    # In the Chinese restaurant franchise of Teh et al. (2006), count the tables of each state.
    cells = torch.cat([counts.start[None], counts.transitions]).round().long().cpu().numpy().ravel()
    states = np.tile(np.arange(len(weights)), len(weights) + 1).repeat(cells)
    earlier = np.arange(len(states)) - (cells.cumsum() - cells).repeat(cells)
    mass = alpha * weights.cpu().numpy()[states]
    opens_table = rng.random(len(states)) * (mass + earlier) <= mass
    tables = np.bincount(states[opens_table], minlength=len(weights))

    drawn, unused = rng.standard_gamma(tables), np.flatnonzero(tables == 0)
    if len(unused):  # they break what is left like a stick, and the last takes all the rest
        left = np.cumprod([1, *rng.beta(gamma, 1, len(unused) - 1)])
        drawn[unused] = rng.standard_gamma(gamma) * -np.diff(left, append=0)
    return torch.from_numpy(drawn / drawn.sum()).to(weights.device)


def beam_sample(probabilities: Tables, batch: Encoded, previous: Tensor) -> Tensor:
    """Draw new paths, [batch, time], given the previous ones. Both are 0 where masked.

    Each step gets a random threshold below the probability of the transition that it took. Only
    transitions above the threshold may be taken, which leaves few states, and all count the same.
    """
    symbols, mask = batch
    start, moves = (table.float().clamp_min(_TINY) for table in probabilities[:2])
    by_symbol = probabilities.emissions.T
    by_symbol = (by_symbol / by_symbol.amax(1, keepdim=True).clamp_min(1e-300)).float()
    emissions = by_symbol.clamp_min(_TINY)[symbols]
    taken = torch.cat([start[previous[:, :1]], moves[previous[:, :-1], previous[:, 1:]]], 1)
    thresholds = (taken * torch.rand_like(taken)).where(mask, 0)

    forward: list[Tensor] = []
    reached = (start >= thresholds[:, :1]).float()
    for t in range(symbols.shape[1]):
        if t > 0:
            allowed = (moves >= thresholds[:, t, None, None]).float()
            reached = (forward[-1][:, None] @ allowed)[:, 0]
        scores = reached * emissions[:, t]
        # A state that can be reached must not underflow, since it may be the only way on.
        scores = (scores / scores.amax(1, keepdim=True)).clamp_min(_TINY)
        forward.append(scores.where(reached > 0, 0))

    path = [_draw(forward[-1])]
    for t in range(symbols.shape[1] - 1, 0, -1):
        allowed = moves.T[path[-1]] >= thresholds[:, t, None]
        path.append(_draw(forward[t - 1] * allowed))
    return torch.stack(path[::-1], 1).where(mask, 0)


def _draw(weights: Tensor) -> Tensor:
    return torch.multinomial(weights, 1)[:, 0]
