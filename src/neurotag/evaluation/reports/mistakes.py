"""Gather what the report needs beyond the scores: kinds of error, calibration, worst cases."""

import heapq
from collections import Counter
from itertools import count
from typing import NamedTuple

import numpy as np

from neurotag.evaluation.comparison import Comparison
from neurotag.evaluation.reports.leaks import Leaks
from neurotag.evaluation.thresholds import ThresholdSweep
from neurotag.inference.prediction import Prediction
from neurotag.tags.layers import inside_another
from neurotag.tags.schemes import TagSpan
from neurotag.tags.tagset import TagSet
from neurotag.text.sentence import Sentence, place

KINDS = {
    "wrong type": "the right boundaries, with another type",
    "wrong boundary": "overlaps a predicted span, but starts or ends elsewhere",
    "missed": "no predicted span touches it",
    "spurious": "predicted where there is no gold span",
}
BINS = 10
_CASES = 30
_NESTED_CASES = 15
_EXAMPLES = 5


class Case(NamedTuple):
    """A sentence with an error, as the report shows it."""

    confidence: float  # the highest, among the wrong tags
    order: int
    place: str
    tokens: list[str]
    comparison: Comparison
    confidences: list[float]


def classify(comparison: Comparison) -> list[tuple[str, TagSpan]]:
    """Give each of a sentence's wrong spans with its kind of error, which is one of KINDS."""
    gold, found = comparison.gold_spans, comparison.predicted_spans
    in_gold = {i for span in gold for i in range(span.start, span.end)}
    in_found = {i for span in found for i in range(span.start, span.end)}
    extents = {(span.start, span.end) for span in found}
    errors = []
    for span in sorted(gold - found):
        if (span.start, span.end) in extents:
            errors.append(("wrong type", span))
        elif in_found.isdisjoint(range(span.start, span.end)):
            errors.append(("missed", span))
        else:
            errors.append(("wrong boundary", span))
    for span in sorted(found):
        if in_gold.isdisjoint(range(span.start, span.end)):
            errors.append(("spurious", span))
    return errors


def _text_of(span: TagSpan, comparison: Comparison, sentence: Sentence) -> str:
    if comparison.offsets is None or sentence.text is None:
        return " ".join(sentence.tokens[span.start : span.end])
    return sentence.text[span.start - sentence.text_start : span.end - sentence.text_start]


class Mistakes:
    """A summary of a model's errors, which keeps only a few examples of each kind.

    Args:
        tagset: The model's own for the task, if a threshold can change the task's spans.
    """

    def __init__(self, tagset: TagSet | None = None) -> None:
        self.leaks, self.sweep = Leaks(), ThresholdSweep()
        self._add_to_sweep = None if tagset is None else self.sweep.observer(tagset)
        self.kinds: Counter[str] = Counter()
        self.examples: dict[str, list[str]] = {kind: [] for kind in KINDS}
        self.bins = np.zeros((BINS, 3))  # by confidence: tokens, their confidence, those right
        self._cases: list[Case] = []
        self._order = count(0, -1)
        self.nested: list[Case] = []  # the first sentences with a wrong span inside another

    def add(self, prediction: Prediction, comparison: Comparison) -> None:
        """Take note of one sentence's errors and confidences."""
        self.leaks.add(prediction, comparison)
        if self._add_to_sweep is not None:
            self._add_to_sweep(prediction, comparison)
        for kind, span in classify(comparison):
            self.kinds[kind] += 1
            if len(self.examples[kind]) < _EXAMPLES:
                self.examples[kind].append(_text_of(span, comparison, prediction.sentence))
        confidences, worst = prediction.confidences, -1.0
        for gold, tag, confidence in zip(
            comparison.gold, prediction.tags, confidences, strict=True
        ):
            if gold is not None:
                self.bins[min(int(confidence * BINS), BINS - 1)] += 1, confidence, gold == tag
                if gold != tag:
                    worst = max(worst, confidence)
        where = place(prediction.sentence.source, prediction.sentence.line)
        if comparison.nested and len(self.nested) < _NESTED_CASES:
            gold_inner = inside_another(comparison.gold_spans)
            if gold_inner != inside_another(comparison.predicted_spans):
                self.nested.append(Case(0, 0, where, prediction.tokens, comparison, confidences))
        if worst >= 0:
            case = Case(worst, next(self._order), where, prediction.tokens, comparison, confidences)
            heapq.heappush(self._cases, case)
            if len(self._cases) > _CASES:
                heapq.heappop(self._cases)

    def cases(self) -> list[Case]:
        """List the sentences that were kept, with the most confident error first."""
        return sorted(self._cases, reverse=True)

    def calibration_error(self) -> float:
        """Give the mean gap between confidence and accuracy, with bins weighted by tokens."""
        return float(
            np.abs(self.bins[:, 1] - self.bins[:, 2]).sum() / max(self.bins[:, 0].sum(), 1)
        )
