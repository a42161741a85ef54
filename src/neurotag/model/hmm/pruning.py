"""Take away the states that an HMM does not need.

A sampler that moves one token at a time hardly ever gives up a state. These are no moves of the
sampler, so they are only for its burn-in.
"""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import normalize

from neurotag.model.hmm.tables import Encoded, Hmm, Tables

_PAIRS_TRIED, _SMALLEST_TRIED = 2, 3  # before pruning stops; each costs a few passes over the text
_EM_STEPS = 3  # in which the other states take over the tokens


def pruned(
    counts: Tables, batches: list[Encoded], alpha: float, emission_prior: float
) -> Tables | None:
    """Join or drop states while that makes the text likelier, its parameters integrated out.

    Args:
        counts: Of the present paths.
        batches: The text.
        alpha, emission_prior: The concentrations of the priors.

    Returns:
        The expected counts of the states that are left, with zeros after them up to the old
        size, or None if every state is needed.
    """

    def fitted(counts: Tables) -> tuple[Tables, float]:
        """Run EM, and approximate log P(text) as Cheeseman and Stutz (1996) do."""
        priors = alpha / len(counts.start), alpha / len(counts.start), emission_prior
        for _ in range(_EM_STEPS):
            means = Tables(*(normalize(t + a, 1, -1) for t, a in zip(counts, priors, strict=True)))
            hmm = Hmm(means, torch.zeros_like(means.start))
            found, log_likelihoods = zip(*map(hmm.expected_counts, batches), strict=True)
            counts = Tables(*(torch.stack(each).sum(0) for each in zip(*found, strict=True)))
        of_paths = sum(
            _log_evidence(t, a).sum().item() for t, a in zip(counts, priors, strict=True)
        )
        return counts, sum(log_likelihoods) + of_paths - means.log_prior(counts)

    slots = len(counts.start)
    best, evidence = fitted(_only(counts, counts.emissions.sum(1) > 0))
    before = len(best.start)
    while len(best.start) > 1:
        tried = map(fitted, _with_one_fewer(best, alpha, emission_prior))
        better = next((each for each in tried if each[1] > evidence), None)
        if better is None:
            break
        best, evidence = better
    return best.padded(slots) if len(best.start) < before else None


def _only(counts: Tables, kept: Tensor) -> Tables:
    return Tables(counts.start[kept], counts.transitions[kept][:, kept], counts.emissions[kept])


def _with_one_fewer(counts: Tables, alpha: float, emission_prior: float) -> Iterator[Tables]:
    """Propose to join two states that are alike, or to share a small one's words among the rest."""
    states, sizes = torch.arange(len(counts.start)).to(counts.start.device), counts.emissions.sum(1)
    for kept, gone in _likeliest_twins(counts, alpha, emission_prior):
        start, transitions, emissions = (table.clone() for table in counts)
        for table in (start, transitions, transitions.T, emissions):
            table[kept] += table[gone]
        yield _only(Tables(start, transitions, emissions), states != gone)
    for gone in sizes.argsort()[:_SMALLEST_TRIED].tolist():
        shared = counts.emissions + (sizes / sizes.sum())[:, None] * counts.emissions[gone]
        yield _only(counts._replace(emissions=shared), states != gone)


def _likeliest_twins(counts: Tables, alpha: float, emission_prior: float) -> list[list[int]]:
    """List the few pairs whose joining most raises the probability of the paths and the words."""
    start, transitions, words = (table.cpu() for table in counts)
    pairs = torch.combinations(torch.arange(len(start)))
    together = [_log_evidence(row + words[i + 1 :], emission_prior) for i, row in enumerate(words)]
    gains = torch.cat(together) - _log_evidence(words, emission_prior)[pairs].sum(1)
    gains += _transition_gains(torch.cat([transitions, start[None]]), pairs, alpha / len(start))
    return pairs[gains.argsort(descending=True)[:_PAIRS_TRIED]].tolist()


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
