"""Trade precision for recall: give the spans that reach a threshold, on the best path or off."""

import hashlib
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from neurotag.inference.engine import Engine
from neurotag.inference.finder_engine import EngineAround
from neurotag.inference.given_spans import token_ranges, with_spans
from neurotag.inference.likely_spans import LikelySpan, SpanProbabilities
from neurotag.inference.prediction import Prediction
from neurotag.tags.layers import outer_first
from neurotag.tags.schemes import TagSpan
from neurotag.text.document import CharSpan
from neurotag.text.sentence import Range, Sentence

EVEN_ODDS = 0.5


class ThresholdEngine(EngineAround):
    """Revises each task of spans by a threshold.

    Up to a half, the best path's spans are joined by each token that is so likely to lie in some
    span. A name whose type or edges are in doubt is so kept, though no one reading of it is likely.
    Above a half, only the spans that are themselves so likely remain.
    """

    def __init__(self, inner: Engine, threshold: float) -> None:
        super().__init__(inner, inner.info)
        self.threshold = threshold
        tagsets = {name: task.tagset for name, task in inner.info.spec.tasks.items()}
        self._tasks = {n: (own, SpanProbabilities(own)) for n, own in tagsets.items() if own.scheme}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.inner, self.threshold)

    def fingerprint(self) -> str:
        return hashlib.sha256(f"{self.inner.fingerprint()} {self.threshold}".encode()).hexdigest()

    def stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        least_doubt = min(self.threshold, 1 - self.threshold)
        for whole in self.inner.stream(sentences, pin_tags):
            for name, (tagset, probabilities) in self._tasks.items():
                own = whole.tasks[name]
                # Most sentences are so sure that all other paths together fall short.
                if not own.tags or (doubt(own) < least_doubt and self.threshold <= EVEN_ODDS):
                    continue
                best = {TagSpan(s.type, s.start, s.end): s.probability for s in own.spans}
                spans = self._spans(own, best, probabilities)
                if spans.keys() != best.keys():
                    whole = with_spans(whole, name, tagset, _by_characters(own.sentence, spans))
            yield whole

    def _spans(
        self, prediction: Prediction, best: dict[TagSpan, float], probabilities: SpanProbabilities
    ) -> dict[TagSpan, float]:
        """Give a sentence's spans with their probabilities. `best` has those of the best path."""
        if self.threshold > EVEN_ODDS:
            sure = {span: p for span, p in best.items() if p >= self.threshold}
            if doubt(prediction) < self.threshold:  # no span off the best path can be so likely
                return sure
            chain, inside = probabilities.chain_of(prediction)
            runs = (probabilities.within(chain, *run) for run in _runs(inside >= self.threshold))
            others = (likely for run in runs for ending in run for likely in ending)
            return {span: p for span, p in others if p >= self.threshold} | sure
        chain, inside = probabilities.chain_of(prediction)
        on_path = in_spans(best, len(inside))
        inner = {TagSpan(s.type, s.start, s.end) for s in prediction.spans if s.depth}
        spans, is_word = dict(best), [any(map(str.isalnum, token)) for token in prediction.tokens]
        for start, end in _runs(on_path | (inside >= self.threshold)):
            if (is_word[start:end] & ~on_path[start:end]).any():
                spans = {s: p for s, p in spans.items() if s in inner or not start <= s.start < end}
                divided: list[LikelySpan] = probabilities.divided(chain, start, end)
                spans |= {s: p for s, p in divided if any(is_word[s.start : s.end])}
        return spans


def doubt(prediction: Prediction) -> float:
    """Give the probability of all paths but the best."""
    return -math.expm1(-prediction.uncertainty * len(prediction.tags))


def in_spans(spans: Iterable[TagSpan], length: int) -> NDArray[np.bool_]:
    """Mark the tokens that lie in any of the spans."""
    marks = np.zeros(length, bool)
    for span in spans:
        marks[span.start : span.end] = True
    return marks


def _runs(marks: NDArray[np.bool_]) -> list[Range]:
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _by_characters(sentence: Sentence, spans: dict[TagSpan, float]) -> list[CharSpan]:
    tokens = token_ranges(sentence)
    return [
        CharSpan(s.type, tokens[s.start][0], tokens[s.end - 1][1], probability=spans[s])
        for s in outer_first(spans)
    ]
