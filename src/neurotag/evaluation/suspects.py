"""Find the sentences whose labels a model that never saw them is surest are wrong."""

import heapq
import itertools
from typing import Any

from neurotag.evaluation.comparison import Comparison
from neurotag.inference.prediction import Prediction
from neurotag.text.sentence import Place

_MOST_KEPT = 1_000


class Suspects:
    """Keeps the sentences with the highest confidence in a tag that differs from the gold one."""

    def __init__(self) -> None:
        self._kept: list[tuple[float, int, dict[str, Any]]] = []
        self._order = itertools.count(0, -1)  # of equals, the first seen is kept

    def add(self, prediction: Prediction, comparison: Comparison) -> None:
        """Take note of a sentence, if its prediction disagrees with its labels."""
        pairs = enumerate(zip(comparison.gold, prediction.tags, strict=True))
        wrong = [i for i, (gold, tag) in pairs if gold not in (tag, None)]
        if not wrong:
            return
        confidences, sentence = prediction.confidences, prediction.sentence
        surest = max(wrong, key=confidences.__getitem__)
        place = Place(sentence.line)
        record = {
            "file": sentence.source,
            "line" if place.is_line else "record": place.number,
            "confidence": confidences[surest],
            "position": surest,
            "tokens": sentence.tokens,
            "tags": sentence.tags,
            "predicted": prediction.tags,
        }
        heapq.heappush(self._kept, (confidences[surest], next(self._order), record))
        if len(self._kept) > _MOST_KEPT:
            heapq.heappop(self._kept)

    def records(self) -> list[dict[str, Any]]:
        """List the sentences, the likeliest to be mislabelled first."""
        return [record for *_, record in sorted(self._kept, reverse=True)]
