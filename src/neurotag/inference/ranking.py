"""Choose the results that are most worth labelling next."""

import heapq
import logging
import math
from collections.abc import Callable, Container, Iterable
from typing import TypeVar

from neurotag.inference.prediction import Prediction
from neurotag.system.terminal import plural
from neurotag.text.digests import digest_of

log = logging.getLogger(__name__)

Written = TypeVar("Written")


def priority(prediction: Prediction) -> float:
    """Give minus the log probability of the tags, over the square root of the number of tokens.

    Dividing by the length itself would favour fragments, which teach little for each one read.
    """
    return prediction.uncertainty * math.sqrt(len(prediction.tags))


def least_sure(
    predictions: Iterable[Prediction],
    count: int,
    labelled: Container[bytes],
    write: Callable[[Prediction, int], Written],
) -> list[Written]:
    """Give the written form of the `count` predictions with the highest priority, in that order.

    Args:
        predictions: All that there are to choose from.
        count: How many are wanted.
        labelled: The digests of texts to leave out.
        write: It is given a prediction and its place in the input, from 1.
    """
    # They are written as they qualify: a prediction that was kept would keep its batch alive.
    kept: list[tuple[float, int, Written]] = []
    left_out = 0
    for number, prediction in enumerate(predictions, 1):
        if digest_of(prediction.tokens) in labelled:
            left_out += 1
        elif len(kept) < count:
            heapq.heappush(kept, (priority(prediction), -number, write(prediction, number)))
        elif priority(prediction) > kept[0][0]:
            heapq.heapreplace(kept, (priority(prediction), -number, write(prediction, number)))
    if left_out:
        log.info(f"Left out {plural(left_out, 'text')} that the model's run had labels for.")
    return [written for *_, written in sorted(kept, reverse=True)]
