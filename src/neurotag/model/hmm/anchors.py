"""Estimate an HMM from the counts of word pairs, with no EM and nothing random.

This is the anchor HMM of Stratos, Collins and Hsu (2016), "Unsupervised Part-Of-Speech Tagging
with Anchor Hidden Markov Models". It assumes that each state has a common word, its anchor, which
no other state emits. Any word's neighbours are then a mixture of the anchors' neighbours, and the
weights of that mixture are P(state | word).
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from neurotag.model.hmm.tables import Encoded, Tables

_CONTEXTS = 1_000  # the commonest symbols, by which all are described
_CANDIDATES = 6  # an anchor is sought among this many of the commonest symbols for each state
_ENOUGH_TOKENS = 2_000  # of a symbol, for the exact estimate to count as much as the steady one
_TRANSITION_ROUNDS = 30

Array = NDArray[np.float64]


def anchor_counts(batches: list[Encoded], states: int, symbols: int) -> Tables:
    """Give the expected counts of the anchor HMM of these sentences, on their device."""
    pairs = _pair_counts(batches, symbols)
    frequency = pairs.sum(1)[:symbols]
    posteriors = _state_posteriors(pairs, frequency, states)  # [symbols, states]
    start = pairs[[symbols], :symbols] @ posteriors
    emissions = posteriors * frequency[:, None]
    transitions = _transitions(pairs[:symbols, :symbols], posteriors, _shares(emissions.T).T)
    tables = start[0], transitions, emissions.T
    return Tables(*(torch.from_numpy(table).to(batches[0][0].device) for table in tables))


def _pair_counts(batches: list[Encoded], symbols: int) -> Any:
    """Count each symbol before each other: sparse [from, to]. The last is the sentence's edge."""
    pairs = sparse.csr_array((symbols + 1, symbols + 1))
    for words, mask in batches:
        padded = torch.nn.functional.pad(words.where(mask, symbols), (1, 1), value=symbols)
        real = torch.nn.functional.pad(mask, (1, 0), value=True)
        left, right = padded[:, :-1][real].cpu().numpy(), padded[:, 1:][real].cpu().numpy()
        pairs += sparse.csr_array((np.ones(len(left)), (left, right)), pairs.shape)
    return pairs


def _state_posteriors(pairs: Any, frequency: Array, states: int) -> Array:
    """Give P(state | symbol), [symbols, states]. With too few symbols, some states get none."""
    symbols = len(frequency)
    commonest = np.argsort(-frequency, kind="stable")[: np.count_nonzero(frequency)]
    contexts = [*commonest[:_CONTEXTS], symbols]
    counts = sparse.hstack([pairs[:symbols, contexts], pairs[contexts, :symbols].T], "csr")
    by_context, by_word = np.maximum(counts.sum(0), 1), np.maximum(frequency, 1)
    neighbours = sparse.diags_array(1 / by_word) @ counts  # P(neighbour | symbol)
    rank = min(states, len(commonest), counts.shape[1])

    # The mixture holds exactly for the probabilities, but their square roots are far less noisy.
    exact = neighbours @ sparse.diags_array(by_context**-0.5)
    lengths = np.maximum(np.sqrt(exact.power(2).sum(1)), 1e-12)
    exact = _reduced(exact, by_word**0.25 / lengths, rank)
    steady = _reduced(neighbours.sqrt() @ sparse.diags_array(by_context**-0.2), by_word**0.3, rank)
    candidates = commonest[: _CANDIDATES * states]
    anchors = candidates[_corners(steady[candidates], rank)]

    trust = (frequency / (frequency + _ENOUGH_TOKENS))[:, None]
    posteriors = trust * _shares(_mixtures(exact, anchors))
    posteriors += (1 - trust) * _shares(_mixtures(steady, anchors) ** 2)
    return np.pad(posteriors, ((0, 0), (0, states - rank)))


def _reduced(rows: Any, weights: Array, rank: int) -> Array:
    """Project sparse rows on the `rank` main directions of the weighted rows."""
    weighted = sparse.diags_array(weights) @ rows
    last = rows.shape[1] - 1
    gram = (weighted.T @ weighted).toarray()
    return rows @ linalg.eigh(gram, subset_by_index=(last - rank + 1, last))[1]


def _corners(points: Array, count: int) -> list[int]:
    """Choose points that are each farthest from the span of the others (Arora et al., 2013)."""
    points = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-12)

    def farthest(others: list[int]) -> int:
        basis = np.linalg.qr(points[others].T)[0]
        distances = np.linalg.norm(points - points @ basis @ basis.T, axis=1)
        distances[others] = -1
        return int(distances.argmax())

    chosen = [0]
    while len(chosen) < count:
        chosen.append(farthest(chosen))
    for _ in range(count):  # the early ones were chosen knowing little, so choose each again
        chosen = [*chosen[1:], farthest(chosen[1:])]
    return chosen


def _mixtures(points: Array, anchors: NDArray[np.integer]) -> Array:
    """Write each point as a sum of the anchors with no negative weight: [points, anchors]."""
    corners, rounds = points[anchors].T, 100 * len(anchors)
    return np.array([optimize.nnls(corners, p, maxiter=rounds)[0] for p in points]) + 1e-6


def _transitions(pairs: Any, posteriors: Array, emissions: Array) -> Array:
    """Give the counts [from, to] that best explain the word pairs, given P(symbol | state).

    The problem is convex, and multiplicative updates solve it.
    """
    seen = pairs.tocoo()
    counts = posteriors.T @ (pairs @ posteriors)
    for _ in range(_TRANSITION_ROUNDS):
        expected = np.einsum("ik,ik->i", (emissions @ counts)[seen.row], emissions[seen.col])
        ratios = sparse.csr_array((seen.data / expected, (seen.row, seen.col)), pairs.shape)
        counts *= emissions.T @ (ratios @ emissions)
    return counts


def _shares(rows: Array) -> Array:
    return rows / np.maximum(rows.sum(1, keepdims=True), 1e-300)
