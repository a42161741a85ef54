"""The one way from raw text to spans: divide documents, tag their sentences, and gather the spans.

Dividing and tagging are two steps, so that a command can do them in different processes.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from neurotag.data.checks.bad_records import BadRecord
from neurotag.errors import NeurotagError
from neurotag.inference.concatenation import concatenated
from neurotag.inference.engine import Engine, size_of
from neurotag.inference.given_spans import fitted_to_spans
from neurotag.inference.prediction import Prediction
from neurotag.system.terminal import quoted
from neurotag.text.dividing import to_sentences
from neurotag.text.document import Boundaries, CharSpan, Document
from neurotag.text.multiwords import word_ranges
from neurotag.text.offsets import place_in, shifted
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence

# A passage ends at the first line break after so many tokens, or failing that at any sentence.
_PASSAGE_TOKENS, _MOST_PASSAGE_TOKENS = 2_048, 16_384
_UNDIVIDED = Boundaries()
UNLABELLED = "the language model left a passage unlabelled"

Item = Document | Sentence | BadRecord  # what a reader gives
Annotated = Document | Prediction | BadRecord  # what each of those becomes
Given = TypeVar("Given")
Result = TypeVar("Result")


class Divided(NamedTuple):
    """An item, and the sentences to be tagged for it."""

    item: Item
    sentences: list[Sentence]

    @property
    def size(self) -> int:
        """What it counts for in a batch, in tokens."""
        return sum(map(size_of, self.sentences or [_stand_in(self.item)]))


@dataclass(frozen=True)
class Annotator:
    """Turns documents into documents with spans. `annotator_for` makes one of a Tagger.

    Args:
        engine: The model.
        tag: Tags a stream of sentences with it.
        segmenter: Finds the sentences and tokens of raw text.
        keep_whole: Whether a record or a cell is one sentence, however long it is.
    """

    engine: Engine
    tag: Callable[[Iterable[Sentence]], Iterator[Prediction]]
    segmenter: Segmenter
    keep_whole: bool

    def document_of(self, given: str | Document, number: int = 1) -> Document:
        """Make an unlabelled document of a caller's text. Its number sets it apart from others."""
        document = Document(given, line=1) if isinstance(given, str) else given
        if not isinstance(document, Document) or not isinstance(document.text, str):
            raise NeurotagError(f"Text {number} is {quoted(given)}, but must be a string.")
        if document is given:
            document = replace(document, tasks={}, token_tags={})
        is_bare = not document.source and document.boundaries == _UNDIVIDED
        if self.keep_whole and is_bare and document.text.strip():
            document.boundaries = Boundaries(is_record=True)
        # As in training, a record that is kept whole is no document of its own.
        if document.name is None and not (self.keep_whole and document.boundaries.is_record):
            document.name = f"text {number}"
        return document

    def divide(self, item: Item) -> Divided:
        """Find the sentences of a document. A sentence stands for itself."""
        if isinstance(item, Document):
            return Divided(item, list(to_sentences(item, self.segmenter, self.keep_whole)))
        return Divided(item, [item] if isinstance(item, Sentence) else [])

    def in_passages(self, items: Iterable[Item]) -> Iterator[Divided]:
        """Divide items, and give long running text as several documents, to keep memory flat."""
        for item in items:
            if isinstance(item, Document) and not is_one_result(item):
                yield from _passages(item, to_sentences(item, self.segmenter, self.keep_whole))
            else:
                yield self.divide(item)

    def annotate(self, divided: Iterable[Divided], allow_unlabelled: bool = False) -> Iterator[Any]:
        """Yield what each item becomes, in order. A document is filled in, and not copied.

        A sentence that a language model leaves unlabelled is an error, unless `allow_unlabelled`.
        Its document then lacks it, and lists its range in `unjudged`.
        """
        waiting: deque[Divided] = deque()

        def sentences() -> Iterator[Sentence]:
            for each in divided:
                waiting.append(each)
                # Without a sentence to count, any number of blank texts would pile up.
                yield from each.sentences or [_stand_in(each.item)]

        predictions = self.tag(sentences())
        for first in predictions:
            item, own = waiting.popleft()
            found = [first, *islice(predictions, len(own) - 1)] if own else []
            unlabelled = [each.sentence for each in found if not each.is_labelled]
            if unlabelled and not allow_unlabelled:
                raise unlabelled[0].error(f"{UNLABELLED}, so its spans are not known.")
            if isinstance(item, Document):
                item.unjudged = [place_in(item, sentence) for sentence in unlabelled]
                found = self.fitted(item, [each for each in found if each.is_labelled])
                item.sentences, item.tasks = found, self._spans(found, item.start)
                yield item
            else:
                yield first if own else item

    def fitted(self, document: Document, sentences: list[Prediction]) -> list[Prediction]:
        """Give a document's predictions such sentences and tokens that tags can spell its spans."""
        task = self.engine.info.finder_task
        return sentences if task is None else fitted_to_spans(document, sentences, task)

    def _spans(self, sentences: list[Prediction], start: int) -> dict[str, list[CharSpan]]:
        """Gather each task's spans, counted from `start` in the input."""
        tasks: dict[str, list[CharSpan]] = {}
        for name, task in self.engine.info.spec.tasks.items():
            tagged = sentences if task.tagset.scheme else []
            spans: Iterable[Any] = chain.from_iterable(p.tasks[name].spans for p in tagged)
            tasks[name] = [
                CharSpan(
                    span.type,
                    span.start_char - start,
                    span.end_char - start,
                    span.text,
                    probability=span.probability,
                    depth=span.depth,
                    found_by=span.found_by,
                )
                for span in spans
            ]
        return tasks

    def as_one(self, document: Document) -> Prediction:
        """Give one prediction for all of an annotated document, with the whole of its text."""
        parts = [part for part in document.sentences if part.tags]
        if len(parts) == 1 and parts[0].sentence.text == document.text:
            return parts[0]
        sentence = Sentence(
            [token for part in parts for token in part.tokens],
            text=document.text,
            offsets=[place for part in parts for place in part.offsets],
            text_start=document.start,
            id=document.id,
            source=document.source,
            line=document.line,
            record=document.record,
        )
        if not parts:
            return self.engine.of_empty(sentence)
        columns = zip(*(part.sentence.features for part in parts), strict=True)
        sentence.features = [list(chain.from_iterable(column)) for column in columns]
        return concatenated(sentence, parts)


def is_one_result(document: Document) -> bool:
    """Tell a record, a cell or a line, which has one result, from running text."""
    given = document.boundaries
    return given.is_record or given.sentences == [(0, len(document.text))]


def word_spans(document: Document) -> Iterator[CharSpan]:
    """Yield a span for each word of an annotated document, with its tag and that tag's confidence.

    Its text is the word, which for one of a multiword token is not what the document has there.
    """
    for own in document.sentences:
        ranges = shifted(word_ranges(own.sentence), -document.start)
        for word, tag, p, place in zip(own.tokens, own.tags, own.confidences, ranges, strict=True):
            yield CharSpan(tag, *place, word, probability=p)


def each_or_error(
    annotate: Callable[[Sequence[Given]], Iterable[Result]], batch: Sequence[Given]
) -> list[Result | NeurotagError]:
    """Give the result for each of a batch, so that one that the model refuses spoils no other."""
    try:
        return list(annotate(batch))
    except NeurotagError as error:
        if len(batch) == 1:
            return [error]
    middle = len(batch) // 2
    return each_or_error(annotate, batch[:middle]) + each_or_error(annotate, batch[middle:])


def _stand_in(item: Item) -> Sentence:
    if isinstance(item, Document):
        return Sentence([], text=item.text, source=item.source, document=item.name)
    return Sentence([])


def _passages(document: Document, sentences: Iterable[Sentence]) -> Iterator[Divided]:
    """Cut a document between sentences, into ones that cover its text and know their `start`."""
    text, own = document.text, list[Sentence]()
    start = size = 0

    def passage(end: int) -> Divided:
        part = Document(text[start:end], document.id, start=document.start + start)
        part.source, part.name = document.source, document.name
        return Divided(part, own)

    for sentence in sentences:
        if size >= _PASSAGE_TOKENS:
            gap = own[-1].text_start + len(own[-1].text or "") - document.start
            after_gap = sentence.text_start - document.start
            line_start = text.rfind("\n", gap, after_gap) + 1
            if line_start or size >= _MOST_PASSAGE_TOKENS:
                yield passage(line_start or after_gap)
                own, start, size = [], line_start or after_gap, 0
        own.append(sentence)
        size += size_of(sentence)
    yield passage(len(text))
