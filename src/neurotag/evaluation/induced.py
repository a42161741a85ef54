"""Scores for states that were learned without labels, and so have no names."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]


def induced_scores(confusion: Mapping[tuple[str, str], int]) -> dict[str, float]:
    """Give many-to-one, one-to-one and V-measure, from counts of tokens by (gold tag, state)."""
    if not confusion:
        return {"many_to_one": 0.0, "one_to_one": 0.0, "v_measure": 0.0}
    tags, states = (
        np.unique(side, return_inverse=True)[1] for side in zip(*confusion, strict=True)
    )
    joint = np.zeros((tags.max() + 1, states.max() + 1))
    joint[tags, states] = list(confusion.values())
    joint /= joint.sum()
    apart = _entropy(joint.sum(0)) + _entropy(joint.sum(1))
    return {
        "many_to_one": float(joint.max(0).sum()),
        "one_to_one": best_matching(joint),
        "v_measure": max(2 * (apart - _entropy(joint)) / apart, 0.0) if apart > 1e-12 else 1.0,
    }


def _entropy(shares: Table) -> float:
    return float(-(shares[shares > 0] * np.log(shares[shares > 0])).sum())


def best_matching(gains: Table) -> float:
    """Give the largest sum with one cell from each row and column, by the Hungarian method.

    SciPy has it, but an installation for exported models has no SciPy.
    """
    costs = -(gains if gains.shape[0] <= gains.shape[1] else gains.T)
    rows, columns = costs.shape
    owner = np.full(columns + 1, -1)  # each column's row; the last is where a search starts
    row_price, column_price = np.zeros(rows), np.zeros(columns + 1)
    for row in range(rows):
        owner[-1], column = row, columns
        distance, came_from = np.full(columns + 1, np.inf), np.full(columns + 1, columns)
        visited = np.zeros(columns + 1, bool)
        while owner[column] >= 0:  # the shortest way to a free column
            visited[column] = True
            step = np.append(costs[owner[column]], np.inf) - row_price[owner[column]] - column_price
            closer = ~visited & (step < distance)
            distance[closer], came_from[closer] = step[closer], column
            column = int(np.where(visited, np.inf, distance).argmin())
            gap = distance[column]
            row_price[owner[visited]] += gap
            column_price[visited] -= gap
            distance[~visited] -= gap
        while column != columns:
            owner[column], column = owner[came_from[column]], int(came_from[column])
    taken = np.flatnonzero(owner[:-1] >= 0)
    return float(-costs[owner[taken], taken].sum())
