"""The honest score: F1 on the sentences that were drawn at random and shown with no suggestions."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from neurotag.labelling.answers import Answer

# Only the latest sentences count, since the model of long ago says little of today's. They are
# measured in spans, so that the score is about as precise for rare ones as for common ones.
_LEAST_SPANS = 30


class Point(NamedTuple):
    """The score on the latest blind sentences, after so much time."""

    minutes: float
    f1: float
    error: float  # its standard error, with sentences as the units that were drawn
    sentences: int
    spans: int


def learning_curve(answers: Iterable[Answer]) -> list[Point]:
    """Give a point for each blind answer that a model had predicted before it was learned."""
    points, seconds = [], 0.0
    window: deque[tuple[int, int, int]] = deque()  # right, predicted and true spans
    for answer in answers:
        seconds += answer.seconds
        predicted = answer.forecast.predicted
        if not answer.forecast.blind or predicted is None:
            continue
        window.append((len(set(predicted) & set(answer.spans)), len(predicted), len(answer.spans)))
        while sum(true for _, _, true in window) - window[0][2] >= _LEAST_SPANS:
            window.popleft()
        if total := sum(found + true for _, found, true in window):
            f1 = 2 * sum(right for right, _, _ in window) / total
            # Two more spans, of which one is right, keep a few lucky sentences from looking sure.
            residuals = [2 * right - f1 * (found + true) for right, found, true in window]
            error = math.hypot(*residuals, 2 - 2 * f1, 2 * f1) / (total + 4)
            spans = sum(true for _, _, true in window)
            points.append(Point(seconds / 60, f1, error, len(window), spans))
    return points
