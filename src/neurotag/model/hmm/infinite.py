"""The steps of an HMM that also learns how many states it has.

See Van Gael, Saatci, Teh and Ghahramani (2008), "Beam Sampling for the Infinite Hidden Markov
Model". Each row of transitions is drawn from a Dirichlet process around shared state weights. The
tables have a fixed number of slots, and those that no token uses stand for the states yet unseen.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from neurotag.model.hmm.tables import Encoded, Tables

_TINY = 1e-18  # the product of two is still a float32
_PAIRS_TRIED = 3  # before merging stops; each costs a pass over the text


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


def merged_states(
    counts: Tables, alpha: float, emission_prior: float, log_likelihood: Callable[[Tables], float]
) -> Tensor:
    """Join pairs of states while that makes the text likelier, its parameters integrated out.

    A sampler that moves one token at a time hardly ever gives up one of two twin states. This is
    no move of the sampler, so it is only for the burn-in.

    Args:
        counts: Of the present paths.
        alpha, emission_prior: The priors' concentrations.
        log_likelihood: Gives the text's, under some probabilities.

    Returns:
        The state that each state has become, [states].
    """

    def evidence(becomes: Tensor) -> float:
        """Approximate log P(text), as Cheeseman and Stutz (1996) do."""
        joined = relabelled(counts, becomes)
        used = joined.emissions.sum(1) > 0
        own = Tables(joined.start[used], joined.transitions[used][:, used], joined.emissions[used])
        priors = alpha / len(own.start), alpha / len(own.start), emission_prior
        means = Tables(*(normalize(t + a, p=1, dim=-1) for t, a in zip(own, priors, strict=True)))
        of_paths = sum(float(_log_evidence(t, a).sum()) for t, a in zip(own, priors, strict=True))
        return log_likelihood(means) + of_paths - means.log_prior(own)

    becomes = torch.arange(len(counts.start), device=counts.start.device)
    best = evidence(becomes)
    while True:
        for kept, gone in _likeliest_twins(relabelled(counts, becomes), alpha, emission_prior):
            tried = becomes.where(becomes != gone, kept)
            if (found := evidence(tried)) > best:
                becomes, best = tried, found
                break
        else:
            return becomes


def relabelled(counts: Tables, becomes: Tensor) -> Tables:
    """Give the counts after each state has become the one in `becomes`, [states]."""
    into = one_hot(becomes, len(becomes)).double()
    return Tables(
        counts.start @ into, into.T @ counts.transitions @ into, into.T @ counts.emissions
    )


def _likeliest_twins(counts: Tables, alpha: float, emission_prior: float) -> list[list[int]]:
    """List the few pairs whose joining most raises the probability of the paths and the words."""
    start, transitions, emissions = (table.cpu() for table in counts)
    used = emissions.sum(1).nonzero()[:, 0]
    if len(used) < 2:
        return []
    words, pairs = emissions[used], torch.combinations(torch.arange(len(used)))
    together = [_log_evidence(row + words[i + 1 :], emission_prior) for i, row in enumerate(words)]
    gains = torch.cat(together) - _log_evidence(words, emission_prior)[pairs].sum(1)
    moves = torch.cat([transitions[used], start[None]])[:, used]  # [from + 1, to]
    gains += _transition_gains(moves, pairs, alpha / len(used))
    return used[pairs[gains.argsort(descending=True)[:_PAIRS_TRIED]]].tolist()


def _transition_gains(moves: Tensor, pairs: Tensor, prior: float) -> Tensor:
    """Give the gain in the log probability of the paths from joining each pair, [pairs]."""
    gains = []
    for some in pairs.split(256):
        joined, rows, (kept, gone) = moves.repeat(len(some), 1, 1), torch.arange(len(some)), some.T
        for table in (joined, joined.transpose(1, 2)):
            table[rows, kept] += table[rows, gone]
            table[rows, gone] = 0
        gains.append(_log_evidence(joined, prior).sum(1))
    return torch.cat(gains) - _log_evidence(moves, prior).sum()


def _log_evidence(counts: Tensor, prior: float) -> Tensor:
    """Give the log probability of each row's draws, under a symmetric Dirichlet prior."""
    each, whole = counts.new_tensor(prior), counts.new_tensor(prior * counts.shape[-1])
    cells = ((counts + each).lgamma() - each.lgamma()).sum(-1)
    return cells + whole.lgamma() - (counts.sum(-1) + whole).lgamma()
