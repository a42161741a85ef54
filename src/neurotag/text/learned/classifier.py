"""Logistic regression on named features, which makes every decision of a learned segmenter."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import count, repeat
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Vector = NDArray[np.float64]
Weights = dict[str, float]
Example = tuple[list[str], bool, int]  # the features, the answer, and how often it was seen
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

# The rules' own decision is a feature whose weight starts far from 0. So the other weights learn
# only where the rules go wrong, and what a corpus never shows is still left to the rules.
RULES_SAY = {True: "rules: yes", False: "rules: no"}
_PRIOR = {RULES_SAY[True]: 3.0, RULES_SAY[False]: -3.0}
_SMALLEST_WEIGHT = 0.05  # that is kept
_MOST_STEPS, _SMALLEST_GAIN = 40, 0.003
_FOLDS = 5
_ZEROS = repeat(0.0)


def score(weights: Weights, features: Iterable[str]) -> float:
    """Give the log odds that the answer is yes."""
    return sum(map(weights.get, features, _ZEROS))


def fit(examples: Iterable[Example], penalty: float) -> Weights:
    """Give the likeliest weights under an L2 penalty. This alone needs SciPy."""
    from scipy.sparse import csr_array

    numbers: dict[str, int] = defaultdict(count().__next__)
    columns, row_ends, answers, times = array("i"), array("i", [0]), array("b"), array("d")
    for features, answer, seen in examples:
        columns.extend(map(numbers.__getitem__, features))
        row_ends.append(len(columns))
        answers.append(answer)
        times.append(seen)
    if not answers:
        return dict(_PRIOR)
    x = csr_array((np.ones(len(columns)), columns, row_ends))  # [examples, features]
    prior = np.array([_PRIOR.get(name, 0.0) for name in numbers])
    best = _by_newtons_method(x, np.array(answers), np.array(times), prior, penalty)
    weights = zip(numbers, best.round(2).tolist(), strict=True)
    return _PRIOR | {name: weight for name, weight in weights if abs(weight) > _SMALLEST_WEIGHT}


def _by_newtons_method(
    x: "csr_array", answers: Vector, times: Vector, prior: Vector, penalty: float
) -> Vector:
    """SciPy's own optimisers take no preconditioner, and are several times slower here."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg
    from scipy.special import expit

    def loss(weights: Vector) -> float:
        odds, change = x @ weights, weights - prior
        return times @ (np.logaddexp(0, odds) - answers * odds) + penalty / 2 * (change @ change)

    def newton_step(weights: Vector) -> tuple[Vector, float]:
        """Give the step, and by how much the loss would fall along it at its present slope."""
        p = expit(x @ weights)
        gradient = xt @ (times * (p - answers)) + penalty * (weights - prior)
        curvature = times * p * (1 - p)
        hessian = LinearOperator(
            (len(prior), len(prior)),
            lambda v: xt @ (curvature * (x @ v)) + penalty * v,
            dtype=float,
        )
        scale = diags_array(1 / (xt @ curvature + penalty))
        step = cg(hessian, -gradient, rtol=0.1, maxiter=20, M=scale)[0]
        return step, -gradient @ step

    xt, weights, current = x.T, prior, loss(prior)
    for _ in range(_MOST_STEPS):
        step, promised = newton_step(weights)
        if promised <= _SMALLEST_GAIN * current:
            break
        while (lower := loss(weights + step)) > current - promised / 4:  # Armijo's condition
            step, promised = step / 2, promised / 2
        weights, current = weights + step, lower
    return weights


def jackknife(
    items: Sequence[Item], keys_of: Callable[[Sequence[Item]], Counter[Key]]
) -> Iterator[tuple[Sequence[Item], Counter[Key]]]:
    """Yield each part of the items, with what `keys_of` counts in all the other parts.

    A word list that held every training word would teach a model that no word is ever new.
    """
    edges = [len(items) * fold // _FOLDS for fold in range(_FOLDS + 1)]
    parts = [items[edges[fold] : edges[fold + 1]] for fold in range(_FOLDS)]
    counts = [keys_of(part) for part in parts]
    total: Counter[Key] = Counter()
    for own in counts:
        total.update(own)
    for part, own in zip(parts, counts, strict=True):
        yield part, total - own
