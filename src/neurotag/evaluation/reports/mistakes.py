"""Gather what the report needs beyond the scores: kinds of error, calibration, worst cases."""

import heapq
from collections import Counter
from itertools import count
from typing import NamedTuple

import numpy as np

from neurotag.data.sentence import place
from neurotag.data.tags.layers import inside_another
from neurotag.data.tags.schemes import TagSpan
from neurotag.evaluation.comparison import Comparison
from neurotag.inference.prediction import Prediction

KINDS = {
    "wrong type": "the right tokens, with another type",
    "wrong boundary": "overlaps a predicted span, but starts or ends elsewhere",
    "missed": "no predicted span touches it",
    "spurious": "predicted where there is no gold span",
}
BINS = 10
_CASES = 30
_NESTED_CASES = 15
_EXAMPLES = 5


class Case(NamedTuple):
    confidence: float  # the highest, among the wrong tags
    order: int
    place: str
    tokens: list[str]
    comparison: Comparison
    confidences: list[float]


def classify(comparison: Comparison) -> list[tuple[str, TagSpan]]:
    """Each gold span that was not found, and each predicted one that touches no gold span."""
    gold, found = comparison.gold_spans, comparison.predicted_spans
    in_gold, in_found = (
        {i for s in spans for i in range(s.start, s.end)} for spans in (gold, found)
    )
    places, errors = {span[1:] for span in found}, []
    for span in sorted(gold - found):
        touched = not in_found.isdisjoint(range(span.start, span.end))
        errors.append(
            (
                "wrong type" if span[1:] in places else "wrong boundary" if touched else "missed",
                span,
            )
        )
    return errors + [
        ("spurious", s) for s in sorted(found) if in_gold.isdisjoint(range(s.start, s.end))
    ]


class Mistakes:
    def __init__(self) -> None:
        self.kinds: Counter[str] = Counter()
        self.examples: dict[str, list[str]] = {kind: [] for kind in KINDS}
        self.bins = np.zeros((BINS, 3))  # by confidence: tokens, their confidence, those right
        self._cases: list[Case] = []
        self._order = count(0, -1)
        self.nested: list[Case] = []  # the first sentences with a wrong span inside another

    def add(self, prediction: Prediction, comparison: Comparison) -> None:
        for kind, span in classify(comparison):
            self.kinds[kind] += 1
            if len(self.examples[kind]) < _EXAMPLES:
                self.examples[kind].append(" ".join(prediction.tokens[span.start : span.end]))
        confidences, worst = prediction.confidences, -1.0
        for gold, tag, confidence in zip(
            comparison.gold, prediction.tags, confidences, strict=True
        ):
            if gold is not None:
                self.bins[min(int(confidence * BINS), BINS - 1)] += 1, confidence, gold == tag
                worst = worst if gold == tag else max(worst, confidence)
        where = place(prediction.sentence.source, prediction.sentence.line)
        if comparison.nested and len(self.nested) < _NESTED_CASES:
            sides = comparison.gold_spans, comparison.predicted_spans
            if inside_another(sides[0]) != inside_another(sides[1]):
                self.nested.append(Case(0, 0, where, prediction.tokens, comparison, confidences))
        if worst >= 0:
            case = Case(worst, next(self._order), where, prediction.tokens, comparison, confidences)
            (heapq.heappush if len(self._cases) < _CASES else heapq.heappushpop)(self._cases, case)

    def cases(self) -> list[Case]:
        return sorted(self._cases, reverse=True)

    def calibration_error(self) -> float:
        """The mean gap between confidence and accuracy, over the bins, by their tokens."""
        return float(
            np.abs(self.bins[:, 1] - self.bins[:, 2]).sum() / max(self.bins[:, 0].sum(), 1)
        )
