"""Counts to start an HMM from when there are no labels. They draw on torch's generator."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from neurotag.features.kmeans import kmeans
from neurotag.model.hmm.tables import Encoded, Tables, path_counts

_CONTEXTS = 500  # the commonest symbols, by which the others are described
_RANK = 50
_CLUSTERINGS = 10
_CLUSTER_ROUNDS = 24


def random_start(batches: list[Encoded], states: int, symbols: int) -> Tables:
    """Count as if every token had been given a state by lot."""
    return path_counts(((b, torch.randint_like(b[0], states)) for b in batches), states, symbols)


def faint_start(batches: list[Encoded], states: int, symbols: int) -> Tables:
    """Start from a prior that holds the real counts, and give the words that it lacks some room."""
    return Tables(*(0.01 * counts for counts in random_start(batches, states, symbols)))


def spectral_start(batches: list[Encoded], states: int, symbols: int) -> Tables:
    """Give each symbol the state of its k-means cluster, on an SVD of its neighbours' counts.

    See Schütze (1995), "Distributional Part-of-Speech Tagging".
    """
    device = batches[0][0].device
    frequency = torch.cat([words[mask] for words, mask in batches]).bincount(minlength=symbols)
    contexts = min(_CONTEXTS, symbols)
    column = torch.full((symbols,), contexts, device=device)  # then: any other, and the edge
    column[frequency.topk(contexts).indices] = torch.arange(contexts, device=device)
    sides = torch.zeros(2, symbols, contexts + 2, device=device)
    for words, mask in batches:
        around = torch.nn.functional.pad(
            column[words].where(mask, contexts + 1), (1, 1), value=contexts + 1
        )
        for side, neighbours in zip(sides, (around[:, :-2], around[:, 2:]), strict=True):
            side.index_put_((words[mask], neighbours[mask]), side.new_ones(()), accumulate=True)
    points = torch.cat([_reduced(side) for side in sides], 1)
    clusters = _clusters(points, frequency.float().sqrt(), states)
    counts = path_counts(((b, clusters[b[0]]) for b in batches), states, symbols)
    # A little of every word in every state, so that EM can still move words, and split them.
    return counts._replace(emissions=counts.emissions + 0.1 * frequency / states)


def _reduced(counts: Tensor) -> Tensor:
    """Reduce counts [symbols, contexts] to vectors [symbols, rank] of unit length."""
    roots = counts.sqrt()  # so that the commonest neighbours do not drown the rest
    directions = torch.linalg.eigh(roots.T @ roots).eigenvectors[:, -_RANK:]
    return normalize(roots @ directions)


def _clusters(points: Tensor, weights: Tensor, k: int) -> Tensor:
    """Give each point's cluster in the tightest of several runs of k-means."""

    def nearest(centres: Tensor) -> Tensor:
        return torch.cdist(points, centres).argmin(1)

    def means(clusters: Tensor) -> Tensor:
        return normalize(one_hot(clusters, k).T * weights, p=1) @ points

    results = []
    for _ in range(_CLUSTERINGS):
        centres = kmeans(_spread_centres(points, weights, k), nearest, means, _CLUSTER_ROUNDS)
        distances, clusters = torch.cdist(points, centres).min(1)
        results.append((float(weights @ distances.square()), clusters))
    return min(results, key=lambda result: result[0])[1]


def _spread_centres(points: Tensor, weights: Tensor, k: int) -> Tensor:
    """Draw `k` points that lie far apart, as in Arthur and Vassilvitskii (2007)."""
    centres = points[torch.multinomial(weights, 1)]
    for _ in range(k - 1):
        far = weights * torch.cdist(points, centres).amin(1).square() + 1e-12
        centres = torch.cat([centres, points[torch.multinomial(far, 1)]])
    return centres


INITIALIZERS: dict[str, Callable[[list[Encoded], int, int], Tables]] = {
    "anchors": faint_start,  # the anchor HMM's counts go into the prior
    "random": random_start,
    "spectral": spectral_start,
}
