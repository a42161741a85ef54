"""Predictions whose spans were settled by something other than a model's best path."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, chain, pairwise

import numpy as np
from numpy.typing import NDArray

from neurotag.inference.concatenation import concatenated
from neurotag.inference.prediction import Prediction, Span
from neurotag.tags.layers import depths, in_layers
from neurotag.tags.schemes import TagSpan
from neurotag.tags.tagset import TagSet
from neurotag.tasks.decoded import Alternative, Decoded
from neurotag.text.document import CharSpan, Document
from neurotag.text.multiwords import has_multiwords, word_ranges
from neurotag.text.offsets import cut_at, tokens_under
from neurotag.text.sentence import Range, Sentence


def has_text(sentence: Sentence) -> bool:
    """Tell whether a sentence knows its raw text, and where its tokens are in it."""
    return sentence.text is not None and sentence.offsets is not None


def written(sentence: Sentence) -> tuple[str, int]:
    """Give a sentence's text and where that starts. With none, spaces join its tokens."""
    if has_text(sentence):
        return sentence.text or "", sentence.text_start
    return " ".join(sentence.tokens), 0


def token_ranges(sentence: Sentence) -> list[Range]:
    """Give the range of each token, counted as `written` counts."""
    if has_text(sentence):
        return word_ranges(sentence)
    ends = accumulate(len(token) + 1 for token in sentence.tokens)
    return [(end - 1 - len(own), end - 1) for own, end in zip(sentence.tokens, ends, strict=True)]


class GivenSpans(Decoded):
    """One task's result for a batch of one sentence, with tags that spell the spans given.

    Args:
        sentence: The sentence.
        tagset: The task's.
        spans: All that touch the sentence, in order and counted as `written` counts. The tags
            take in the whole of each token that a span touches.
        model: What a model had said of the same text, if any did. Its confidences stay where the
            tag does, and so do its uncertainty and its n-best list.
    """

    def __init__(
        self,
        sentence: Sentence,
        tagset: TagSet,
        spans: Sequence[CharSpan],
        model: Prediction | None,
    ) -> None:
        self.sentence, self.tagset, self.char_spans, self.model = sentence, tagset, spans, model
        self.given_spans = self._placed() if spans else []
        self.may_nest = any(span.depth for span in self.given_spans)
        assert tagset.scheme is not None
        self.tags = [tagset.scheme.write(in_layers(self.spans(0, []))[0], len(sentence.tokens))]

    def _placed(self) -> list[Span]:
        tokens, (text, shift) = token_ranges(self.sentence), written(self.sentence)
        is_raw, placed = has_text(self.sentence), []
        for span in self.char_spans:
            start, end = tokens_under(span.start_char, span.end_char, tokens)
            if start < end:
                first, last = tokens[start][0], tokens[end - 1][1]
                first, last = max(first, span.start_char), min(last, span.end_char)
                a, b = (first, last) if is_raw else (None, None)
                probability = 1.0 if span.probability is None else span.probability
                own = text[first - shift : last - shift]
                placed.append(Span(span.type, start, end, own, probability, a, b, 0, span.found_by))
        if all(a.end_char <= b.start_char for a, b in pairwise(self.char_spans)):
            return placed
        depth_of = depths(TagSpan(span.type, span.start, span.end) for span in placed)
        return [replace(s, depth=depth_of[TagSpan(s.type, s.start, s.end)]) for s in placed]

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        found = (TagSpan(span.type, span.start, span.end) for span in self.given_spans or [])
        return list(dict.fromkeys(found))

    def _by_token(self, values: list) -> list:
        """Turn a value for each of the model's tokens into one for each of these."""
        assert self.model is not None
        if len(values) == len(self.sentence.tokens):
            return values
        uncut = token_ranges(self.model.sentence)
        return [values[tokens_under(*own, uncut)[0]] for own in token_ranges(self.sentence)]

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        [tags] = self.tags
        found = [1.0] * len(tags)
        for span in reversed(self.given_spans or []):
            found[span.start : span.end] = [span.probability] * (span.end - span.start)
        if self.model is not None:
            before = self._by_token(self.model.tags), self._by_token(self.model.confidences)
            for i, (tag, confidence) in enumerate(zip(*before, strict=True)):
                found[i] = confidence if tag == tags[i] else found[i]
        return [found]

    @property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        return [-self.model.uncertainty * len(self.model.tags) if self.model else 0.0]

    @property
    def log_partitions(self) -> list[float]:  # type: ignore[override]
        return [self.model.log_partition if self.model else -math.inf]

    @property
    def state_probabilities(self) -> NDArray[np.float32]:  # type: ignore[override]
        return np.eye(len(self.tagset), dtype=np.float32)[None, self.tagset.encode(self.tags[0])]

    def nbest(self, n: int) -> list[list[Alternative]]:
        if self.model is None:
            return [[Alternative(self.tags[0], 1.0)]]
        return [[Alternative(self._by_token(tags), p) for tags, p in self.model.nbest(n)]]


def with_spans(whole: Prediction, task: str, tagset: TagSet, spans: list[CharSpan]) -> Prediction:
    """Give a prediction with other spans for one of its tasks. Its sentence must not be empty."""
    before = whole.tasks[task]
    given = GivenSpans(before.sentence, tagset, spans, before)
    return _with_task(whole, task, given)


def _with_task(whole: Prediction, task: str, given: GivenSpans) -> Prediction:
    own = Prediction(given.sentence, given.tags[0], given, 0)
    if len(whole.tasks) == 1:
        return own
    return Prediction.of_tasks(whole.sentence, whole.tasks | {task: own})


def fitted_to_spans(
    document: Document, sentences: Iterable[Prediction], task: str
) -> list[Prediction]:
    """Join the sentences that a span runs across, and cut the tokens that one ends inside."""
    return [_fitted(document, group, task) for group in _under_one_span(sentences, task)]


def _given(prediction: Prediction, task: str) -> GivenSpans | None:
    decoded = prediction.tasks[task].decoded
    return decoded if isinstance(decoded, GivenSpans) and decoded.char_spans else None


def _under_one_span(sentences: Iterable[Prediction], task: str) -> Iterator[list[Prediction]]:
    group, reach = list[Prediction](), 0
    for prediction in sentences:
        if group and not (prediction.tags and prediction.sentence.text_start < reach):
            yield group
            group = []
        group.append(prediction)
        given = _given(prediction, task)
        reach = max(span.end_char for span in given.char_spans) if given else 0
    if group:
        yield group


def _fitted(document: Document, group: list[Prediction], task: str) -> Prediction:
    whole, given = group[0], _given(group[0], task)
    if given is None:
        return whole
    each = [own.char_spans for part in group if (own := _given(part, task))]
    spans = list(dict.fromkeys(chain(*each)))
    if len(group) > 1:
        whole = concatenated(_joined(document, [part.sentence for part in group]), group)
    sentence = whole.tasks[task].sentence
    if len(whole.tasks) == 1:  # the tags of other tasks are for whole words
        sentence = _cut(sentence, [edge for s in spans for edge in (s.start_char, s.end_char)])
    if sentence is given.sentence:
        return whole
    return _with_task(whole, task, GivenSpans(sentence, given.tagset, spans, whole.tasks[task]))


def _joined(document: Document, parts: list[Sentence]) -> Sentence:
    first, last = parts[0], parts[-1]
    start, end = first.text_start, last.text_start + len(last.text or "")
    return replace(
        first,
        tokens=[token for part in parts for token in part.tokens],
        offsets=[place for part in parts for place in part.offsets or []],
        features=[list(chain(*own)) for own in zip(*(p.features for p in parts), strict=True)],
        text=document.text[start - document.start : end - document.start],
        space_after=last.space_after,
    )


def _cut(sentence: Sentence, edges: list[int]) -> Sentence:
    offsets = sentence.offsets or []
    pieces = cut_at(offsets, edges)
    if len(pieces) == len(offsets) or sentence.features or has_multiwords(sentence):
        return sentence
    (text, shift), uncut = written(sentence), dict(zip(offsets, sentence.tokens, strict=True))
    tokens = [uncut.get((a, b)) or "".join(text[a - shift : b - shift].split()) for a, b in pieces]
    kept = [i for i, token in enumerate(tokens) if token]
    return replace(sentence, tokens=[tokens[i] for i in kept], offsets=[pieces[i] for i in kept])
