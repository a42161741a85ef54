"""How much of a score is chance. Sentences are the unit, and draws are seeded."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_BOOTSTRAP_DRAWS = 1_000
_SWAP_DRAWS = 10_000


class Row(NamedTuple):
    """One sentence's counts."""

    tokens: int
    right: int
    gold_spans: int
    predicted_spans: int
    correct_spans: int


def _score(name: str, sums: NDArray[np.floating]) -> NDArray[np.floating]:
    """Compute the score called `name` from summed rows, [..., 5]."""
    tokens, right, gold, predicted, correct = np.moveaxis(sums, -1, 0)
    part, whole = {
        "accuracy": (right, tokens),
        "precision": (correct, predicted),
        "recall": (correct, gold),
        "f1": (2 * correct, gold + predicted),
    }[name]
    return part / np.maximum(whole, 1)


def intervals(rows: Counter[Row], names: Iterable[str]) -> dict[str, list[float]]:
    """Give the 95% percentile interval of each named score, by the bootstrap."""
    if not rows:
        return {}
    kinds, total = sorted(rows), rows.total()
    shares = [rows[kind] / total for kind in kinds]
    draws = np.random.default_rng(0).multinomial(total, shares, _BOOTSTRAP_DRAWS)
    sums = draws @ np.array(kinds, float)
    return {name: np.percentile(_score(name, sums), [2.5, 97.5]).tolist() for name in names}


def paired_test(pairs: Counter[tuple[Row, Row]], name: str) -> dict[str, float]:
    """Test whether two systems differ, by two-sided approximate randomisation.

    The p-value is how often swapping their outputs, sentence by sentence at random, gives as large
    a difference.
    """
    kinds, counts = np.array(list(pairs), float), np.array(list(pairs.values()))  # [kinds, 2, 5]
    first, second = counts @ kinds[:, 0], counts @ kinds[:, 1]
    swaps = np.random.default_rng(0).binomial(counts, 0.5, (_SWAP_DRAWS, len(counts)))
    moved = swaps @ (kinds[:, 1] - kinds[:, 0])
    observed = float(_score(name, second) - _score(name, first))
    by_chance = np.abs(_score(name, second - moved) - _score(name, first + moved))
    as_large = int((by_chance >= abs(observed) - 1e-12).sum())
    return {"difference": observed, "p_value": (as_large + 1) / (_SWAP_DRAWS + 1)}
