"""What every threshold would cover of some labelled sentences, from one pass of the model."""

from collections import Counter
from functools import partial

import numpy as np
from numpy.typing import NDArray

from neurotag.checkpoints.info import ModelInfo, RecallCurve
from neurotag.evaluation.comparison import Comparison, Observer
from neurotag.evaluation.coverage import RunningSpans
from neurotag.inference.given_spans import GivenSpans
from neurotag.inference.likely_spans import SpanProbabilities
from neurotag.inference.prediction import Prediction
from neurotag.inference.recall import LOWEST_THRESHOLD
from neurotag.inference.threshold_engine import EVEN_ODDS, doubt, in_spans
from neurotag.tags.schemes import TagSpan
from neurotag.tags.tagset import TagSet
from neurotag.text.document import BY_RULE


class ThresholdSweep:
    """Notes the highest threshold that takes in each token. Rules' spans are taken in by all."""

    def __init__(self) -> None:
        self._gold = RunningSpans()
        self._of_spans: list[float] = []  # for each gold span, that of its least likely word
        self._numbers: dict[TagSpan, int] = {}  # in that list, of the last sentence's spans
        self._letters: Counter[tuple[float, bool]] = Counter()  # by threshold, and whether gold

    def observers(self, model: ModelInfo) -> dict[str, Observer]:
        """Give what is to see the comparisons of a model's first task of spans, if it has one.

        Several models, such as those of folds, may add to one sweep.
        """
        for name, task in model.spec.tasks.items():
            if task.tagset.scheme is not None:
                return {name: self.observer(task.tagset)}
        return {}

    def observer(self, tagset: TagSet) -> Observer:
        """Give what is to see one task's comparisons. `tagset` is the model's, with no rules."""
        return partial(self._add, SpanProbabilities(tagset))

    def _add(
        self, probabilities: SpanProbabilities, prediction: Prediction, comparison: Comparison
    ) -> None:
        wording = comparison.wording
        if wording is None or not prediction.tags:
            return
        levels = _levels(prediction, probabilities)
        gold = self._gold.touching(comparison.gold_spans, wording)
        level_at = {
            place: float(levels[token])
            for token in np.flatnonzero(levels).tolist()
            for place in wording.letters_in([comparison.as_counted(TagSpan("", token, token + 1))])
            if comparison.gold[token] is not None
        }
        for span in gold:
            if span in comparison.gold_spans:
                self._numbers[span] = len(self._of_spans)
                self._of_spans.append(EVEN_ODDS)
            own = [level_at.get(place, 0.0) for place in wording.letters_in([span])]
            self._of_spans[self._numbers[span]] = min([self._of_spans[self._numbers[span]], *own])
        self._numbers = {span: self._numbers[span] for span in gold}
        in_gold = wording.letters_in(gold)
        for place, level in level_at.items():
            self._letters[level, place in in_gold] += wording.letters_at(place)

    def curve(self) -> RecallCurve:
        """Give what a checkpoint keeps. Each threshold is a little lower, so that it is reached."""
        below = sorted(float(f"{0.99 * own:.3g}") for own in self._of_spans if own < EVEN_ODDS)
        return RecallCurve(len(self._of_spans), below)

    def at(self, threshold: float) -> tuple[float, float]:
        """Give the share of the spans that a threshold covers, and the precision of its letters."""
        covered = sum(own >= threshold for own in self._of_spans)
        letters = Counter[bool]()
        for (level, is_gold), count in self._letters.items():
            letters[is_gold] += count if level >= threshold else 0
        return covered / max(len(self._of_spans), 1), letters[True] / max(letters.total(), 1)


def _levels(prediction: Prediction, probabilities: SpanProbabilities) -> NDArray[np.float64]:
    """Give the highest threshold that takes in each token, or 0 if that is too low to be of use."""
    taken = []
    while isinstance(given := prediction.decoded, GivenSpans) and given.model is not None:
        taken += [TagSpan("", s.start, s.end) for s in prediction.spans if s.found_by == BY_RULE]
        prediction = given.model
    levels = EVEN_ODDS * in_spans([*taken, *prediction.bare_spans], len(prediction.tags))
    if doubt(prediction) >= LOWEST_THRESHOLD:
        inside = probabilities.chain_of(prediction)[1]
        levels = np.maximum(levels, np.minimum(inside, EVEN_ODDS))
    return np.where(levels >= LOWEST_THRESHOLD, levels, 0)
