"""What `neurotag predict` writes: a result for each record, or each sentence of running text."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

from neurotag.data.checks.bad_records import BadRecord
from neurotag.errors import NeurotagError
from neurotag.inference.annotator import (
    UNLABELLED,
    Annotated,
    Annotator,
    Divided,
    Item,
    is_one_result,
)
from neurotag.inference.prediction import Prediction, Unlabelled
from neurotag.inference.ranking import least_sure
from neurotag.inference.workers import in_workers
from neurotag.text.digests import unpack_digests
from neurotag.text.document import Document
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Sentence

log = logging.getLogger(__name__)

_BATCH_TOKENS = 30_000  # a little under the engine's window, so that the last item fits in too
_BATCH_RECORDS = 256  # whose fields are kept, and may hold pictures
_TOO_LONG = f"it has a sentence of more than {MAX_SENTENCE_TOKENS:,} tokens, the limit. Split that."

Written = TypeVar("Written")


class NothingLabelledError(NeurotagError):
    """There is nothing to write, and an empty output would pass for one with no spans."""


@dataclass(frozen=True)
class Results:
    """Tags what a reader gives, and hands each result to a function that writes it.

    Args:
        annotator: The model.
        workers: How many processes may be started.
        top: If given, only so many results are wanted: those that the model is least sure of.
        skips: Whether a record that cannot be tagged becomes a BadRecord, and stops nothing.
        by_passage: Whether running text has a result for each passage, and not each sentence.
    """

    annotator: Annotator
    workers: int = 0
    top: int | None = None
    skips: bool = False
    by_passage: bool = False

    def written(
        self,
        items: Iterable[Item],
        write: Callable[[Prediction, int], Written],
        write_bad: Callable[[BadRecord], Written] | None = None,
    ) -> Iterator[Written]:
        """Give the written form of each result. `write` is also told its place, from 1."""

        def each_written(batch: Iterable[Divided], first: int) -> Iterator[Written]:
            for number, result in enumerate(self._results(batch), first):
                if isinstance(result, Prediction):
                    yield write(result, number)
                elif write_bad is not None:
                    yield write_bad(result)

        divided: Iterable[Divided] = self.annotator.in_passages(items)
        if self.skips:
            divided = map(_checked, divided)
        if self.top:
            predictions = (each for each in self._results(divided) if isinstance(each, Prediction))
            labelled = unpack_digests(self.annotator.engine.info.labelled)
            return iter(least_sure(predictions, self.top, labelled, write))
        engine = self.annotator.engine
        if engine.needs_whole_documents:  # a batch would cut a document's context off
            return each_written(divided, 1)
        batches = in_workers(
            lambda batch, first: list(each_written(batch, first)),
            _numbered_batches(divided),
            self.workers,
            engine.warm_up_if_quick,
        )
        return chain.from_iterable(batches)

    def _results(self, divided: Iterable[Divided]) -> Iterator[Prediction | BadRecord]:
        has_labelled = has_unlabelled = False
        for each in self.annotator.annotate(divided, allow_unlabelled=True):
            has_unlabelled |= _is_unlabelled(each)
            for result in self._results_of(each):
                has_labelled |= isinstance(result, Prediction)
                yield result
        if has_unlabelled and not has_labelled:
            raise NothingLabelledError("The language model has left every result unlabelled.")

    def _results_of(self, each: Annotated) -> Iterable[Prediction | BadRecord]:
        if not isinstance(each, Document):
            return [_left_out(each.sentence) if isinstance(each, Unlabelled) else each]
        if each.unjudged:
            return [_left_out(each)] if is_one_result(each) else each.sentences
        if self.by_passage or is_one_result(each):
            return [self.annotator.as_one(each)]
        return each.sentences


def _is_unlabelled(each: Annotated) -> bool:
    return bool(each.unjudged) if isinstance(each, Document) else isinstance(each, Unlabelled)


def _left_out(item: Document | Sentence) -> BadRecord:
    fields = {"text": item.text} if isinstance(item, Document) else {"tokens": item.tokens}
    return BadRecord(item.source, item.line, UNLABELLED, item.record or fields)


def _checked(divided: Divided) -> Divided:
    item = divided.item
    is_too_long = any(len(sentence.tokens) > MAX_SENTENCE_TOKENS for sentence in divided.sentences)
    if not (is_too_long and isinstance(item, Document) and is_one_result(item)):
        return divided
    bad = BadRecord(item.source, item.line, _TOO_LONG, item.record or {"text": item.text})
    log.warning(f"Skipped a bad record (data.bad_records=skip): {bad}")
    return Divided(bad, [])


def _numbered_batches(divided: Iterable[Divided]) -> Iterator[tuple[list[Divided], int]]:
    """Group items, and give each group with the place of its first result."""
    batch, first = list[Divided](), 1
    results = size = records = 0
    for each in divided:
        item = each.item
        batch.append(each)
        is_running = isinstance(item, Document) and not is_one_result(item)
        results += len(each.sentences) if is_running else 1
        size, records = size + each.size, records + (item.record is not None)
        if size >= _BATCH_TOKENS or records >= _BATCH_RECORDS:
            yield batch, first
            batch, first = [], first + results
            results = size = records = 0
    if batch:
        yield batch, first
