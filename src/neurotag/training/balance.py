"""Two numbers that the training data cannot set, since the model has learned it by heart.

They are chosen on dev: the score of O, for a model is too shy of spans that it has not seen, and
the encoder's share of the vote against the sparse features.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from neurotag.data.tags.schemes import OUTSIDE
from neurotag.data.tags.tagset import TagSet
from neurotag.evaluation.counts import TaggingCounts
from neurotag.model.ensembles import MeanEnsemble
from neurotag.model.network import Network

_LEAST_SPANS = 100  # with fewer in dev, the choice would be noise
_LEAST_GAIN = 0.003  # of F1; likewise


class _Knob(NamedTuple):
    value: Tensor  # changed in place
    step: float
    low: float = -math.inf
    high: float = math.inf


def balance(
    network: Network, tagset: TagSet, tally: TaggingCounts, score_dev: Callable[[], TaggingCounts]
) -> TaggingCounts:
    """Turn each knob while dev F1 rises. `tally` is dev's now; the result is dev's afterwards."""
    if tally.span_count() < _LEAST_SPANS:
        return tally
    pool, knobs = network.pool, []
    if OUTSIDE in tagset.tags:
        knobs.append(_Knob(pool.offsets[tagset.encode([OUTSIDE])[0]], -0.5))
    if isinstance(pool, MeanEnsemble) and network.scorers:
        knobs.append(_Knob(pool.share, 0.125, 0, 1))
    for value, step, low, high in knobs:
        start = tally
        for direction in (step, -step):
            while low <= value + direction <= high:
                value += direction
                if (moved := score_dev()).span_f1() < tally.span_f1() + _LEAST_GAIN:
                    value -= direction
                    break
                tally = moved
            if tally is not start:
                break
    return tally
