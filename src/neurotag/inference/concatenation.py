"""Make one prediction of several in a row: a record's sentences, or a long sentence's parts."""

import heapq
import math
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurotag.inference.prediction import Prediction
from neurotag.tags.schemes import OUTSIDE, TagSpan, find_spans
from neurotag.tasks.decoded import Alternative, Decoded
from neurotag.text.sentence import Sentence


def concatenated(sentence: Sentence, parts: list[Prediction]) -> Prediction:
    """Give the prediction for a sentence whose tokens are those of `parts`. None may be empty."""
    tasks = {}
    for name in parts[0].tasks:
        decoded = _Concatenation([part.tasks[name] for part in parts])
        tasks[name] = Prediction(sentence.for_task(name), decoded.tags[0], decoded, 0)
    return Prediction.of_tasks(sentence, tasks) if len(tasks) > 1 else tasks[name]


def joined_tags(parts: list[list[str]]) -> list[str]:
    """Join sentences' tags. A first I- becomes B- where it would continue the span before it."""
    tags: list[str] = []
    for own in parts:
        joint = len(tags)
        tags += own
        if not (joint and own) or OUTSIDE in (pair := tags[joint - 1 : joint + 1]):
            continue
        if len(find_spans(pair)) == 1:
            if own[0][:2] in ("I-", "I_"):
                tags[joint] = f"B{own[0][1:]}"
            elif own[0][-2:] in ("-I", "_I"):
                tags[joint] = f"{own[0][:-1]}B"
    return tags


class _Concatenation(Decoded):
    """One task's result for a batch of one sentence, whose parts were tagged independently."""

    def __init__(self, parts: list[Prediction]) -> None:
        self._parts = parts
        self.tags = [joined_tags([part.tags for part in parts])]
        if any(part.decoded and part.decoded.given_spans for part in parts):
            starts = accumulate((len(part.tags) for part in parts), initial=0)
            self.given_spans = [
                replace(span, start=start + span.start, end=start + span.end)
                for part, start in zip(parts, starts, strict=False)
                for span in part.spans
            ]

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        return [list(chain.from_iterable(part.confidences for part in self._parts))]

    @property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        return [-sum(part.uncertainty * len(part.tags) for part in self._parts)]

    @property
    def log_partitions(self) -> list[float]:  # type: ignore[override]
        return [sum(part.log_partition for part in self._parts)]

    @property
    def state_probabilities(self) -> NDArray[np.float32]:  # type: ignore[override]
        return np.concatenate([part.state_probabilities for part in self._parts])[None]

    @property
    def may_nest(self) -> bool:  # type: ignore[override]
        return any(span.depth for part in self._parts for span in part.spans)

    @cached_property
    def _span_probabilities(self) -> dict[TagSpan, float]:
        starts = accumulate((len(part.tags) for part in self._parts), initial=0)
        return {
            TagSpan(span.type, start + span.start, start + span.end): span.probability
            for part, start in zip(self._parts, starts, strict=False)
            for span in part.spans
        }

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        return list(self._span_probabilities)

    def span_probability(self, row: int, span: TagSpan) -> float:
        return self._span_probabilities[span]

    def nbest(self, n: int) -> list[list[Alternative]]:
        # Each has a log probability, and a linked list of the parts' tags from the last one back.
        best: list[tuple[float, Any]] = [(0.0, None)]
        for part in self._parts:
            own = [(math.log(p) if p else -math.inf, tags) for tags, p in part.nbest(n)]
            longer = ((a + b, (tags, before)) for a, before in best for b, tags in own)
            best = heapq.nlargest(n, longer, key=itemgetter(0))
        alternatives = []
        for log_probability, link in best:
            chosen = []
            while link is not None:
                tags, link = link
                chosen.append(tags)
            alternatives.append(Alternative(joined_tags(chosen[::-1]), math.exp(log_probability)))
        return [alternatives]

    def nbest_state(self, row: int, length: int) -> tuple[Decoded, int]:
        return self, 0
