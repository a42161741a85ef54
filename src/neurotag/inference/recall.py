"""Choose the threshold for a recall, from how likely a model found the spans of held-out data."""

import logging
import math

import numpy as np

from neurotag.checkpoints.info import RecallCurve
from neurotag.errors import NeurotagError
from neurotag.inference.engine import Engine
from neurotag.inference.threshold_engine import EVEN_ODDS
from neurotag.system.terminal import plural

log = logging.getLogger(__name__)

LOWEST_THRESHOLD = 1e-4  # below this, nearly all that is added is ordinary text
_MARGIN, _RISK = 0.02, 0.05  # the recall may fall so far short, with about this chance
_MOST_SPARED = 0.2  # of the misses that a recall allows, to be safer against chance
_FEWEST_MISSES = 3  # that a recall must allow among the held-out spans, for them to show it


def threshold_for(recall: float, engine: Engine) -> float:
    """Give the highest threshold that should cover this share of the spans in text like dev's."""
    curve = engine.info.recall_curve
    if curve is None:
        raise NeurotagError(
            f"{engine.path} holds no curve of its recall, since it was not scored on held-out gold "
            "labels, or is from an earlier release. Set threshold=0.05, say, and see the coverage "
            "that neurotag evaluate gives. Its report draws the curve."
        )
    rising = [*curve.thresholds, EVEN_ODDS]
    # At rank 0, even the threshold of the least likely span is not low enough.
    by_rank = np.log(np.maximum([rising[0] / 4, *rising], LOWEST_THRESHOLD / 2))
    between = math.exp(np.interp(_rank(curve, recall), np.arange(len(by_rank)), by_rank))
    threshold = float(f"{between:.3g}")
    wanted = math.ceil(round(max(_FEWEST_MISSES / (1 - recall), 100), 6))
    if curve.spans < wanted:
        log.warning(
            f"recall={recall} cannot be promised: the model's held-out data had "
            f"{plural(curve.spans, 'span')}, too few to tell. That takes about {wanted:,}. Train "
            "with a larger data.dev, or check the coverage with neurotag evaluate."
        )
    if threshold < LOWEST_THRESHOLD:
        threshold = LOWEST_THRESHOLD
        missed = sum(own < threshold for own in curve.thresholds)
        log.warning(
            f"recall={recall} cannot be promised: the lowest threshold covered "
            f"{1 - missed / curve.spans:.1%} of the held-out spans. Add rules, or label more."
        )
    log.info(f"recall={recall} is threshold={threshold:.3g}.")
    return threshold


def _rank(curve: RecallCurve, recall: float) -> float:
    """Tell which held-out span, counted from the least likely, is to set the threshold.

    A new span falls below the k-th of n with probability k / (n + 1), as in conformal prediction.
    With few spans the rank is lower still, so that a binomial tail keeps within the margin. It may
    lie between two spans, since to round it down would cost much precision when they are few.
    """
    n, missed = curve.spans, min(1 - recall + _MARGIN, 0.999)
    most, tail = min((n + 1) * (1 - recall), n), 0.0
    # That rank would fall short half the time. Its standard error is about its square root.
    most -= min(math.sqrt(most), _MOST_SPARED * most)
    for k in range(math.ceil(most)):
        ways = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        chance = math.exp(ways + k * math.log(missed) + (n - k) * math.log1p(-missed))
        if tail + chance > _RISK:
            return min(k + (_RISK - tail) / chance, most)
        tail += chance
    return most
