"""Make an engine of a `SpanFinder`, alone or over a model, so that it works wherever one does."""

import hashlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path

from neurotag.annotators.finder import SpanFinder
from neurotag.checkpoints.info import ModelInfo, TrainingData
from neurotag.config.decoder import Decoder
from neurotag.config.schema import Component
from neurotag.errors import NeurotagError
from neurotag.inference.engine import Engine
from neurotag.inference.given_spans import GivenSpans, has_text, token_ranges, with_spans, written
from neurotag.inference.prediction import Prediction, Unlabelled
from neurotag.tags.tagset import TagSet
from neurotag.tasks.model_spec import ModelSpec
from neurotag.tasks.spec import TaskSpec
from neurotag.text.document import Boundaries, CharSpan, Document, moved
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.offsets import BIO, tokens_under
from neurotag.text.sentence import ONLY_TASK, Range, Sentence

# A passage ends at the first line break after so many characters, or failing that at any sentence.
_PASSAGE, _LONGEST_PASSAGE = 100_000, 500_000


class EngineAround(Engine):
    """Revises the predictions of another engine, and leaves all else to that one."""

    has_span_scores = False

    def __init__(self, inner: Engine, info: ModelInfo) -> None:
        super().__init__(info, inner.path)
        self.inner = inner
        self.model.expects_probabilities = True

    @property
    def model(self) -> Engine:
        return self.inner.model

    @property
    def needs_whole_documents(self) -> bool:
        return self.inner.needs_whole_documents

    def warm_up(self) -> None:
        self.inner.warm_up()

    def warm_up_if_quick(self) -> None:
        self.inner.warm_up_if_quick()

    def suitable_threads(self) -> AbstractContextManager[None]:
        return self.inner.suitable_threads()

    def require_hmm(self, action: str) -> None:
        self.inner.require_hmm(action)

    def sample(self, n: int, seed: int) -> list[Sentence]:
        return self.inner.sample(n, seed)


class FinderEngine(EngineAround):
    """Shows a finder the text of the sentences with a model's spans, and takes its spans for them.

    It revises the model's first task of spans. `FinderEngine.alone` needs no model.
    """

    def __init__(self, inner: Engine, finder: SpanFinder) -> None:
        spec, task = inner.info.spec, inner.info.span_task("rules=")
        own = spec.tasks[task].tagset
        tagset = TagSet(list(dict.fromkeys([*own.classes, *finder.types])), own.scheme)
        tasks = spec.tasks | {task: replace(spec.tasks[task], tagset=tagset)}
        super().__init__(
            inner, replace(inner.info, spec=replace(spec, tasks=tasks), finder_task=task)
        )
        self.finder, self._task, self._tagset = finder, task, tagset

    @classmethod
    def alone(cls, finder: SpanFinder, name: Path) -> "FinderEngine":
        """Give the engine whose spans are all the finder's. `name` is what messages call it."""
        return cls(_NoModel(finder.types, name), finder)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.inner, self.finder)

    @property
    def needs_whole_documents(self) -> bool:
        return self.finder.needs_whole_documents or self.inner.needs_whole_documents

    def fingerprint(self) -> str:
        both = self.inner.fingerprint() + self.finder.fingerprint()
        return hashlib.sha256(both.encode()).hexdigest()

    def stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        waiting: deque[tuple[_Passage, Document]] = deque()

        def documents() -> Iterator[Document]:
            for passage in _passages(self.inner.stream(sentences, pin_tags)):
                waiting.append((passage, passage.as_document(self._task)))
                yield waiting[-1][1]

        for spans in self.finder.find(documents()):
            passage, document = waiting.popleft()
            for start, end in document.unjudged:
                for number in passage.under(CharSpan("", start, end)):
                    own = passage.predictions[number]
                    passage.predictions[number] = Unlabelled(own.sentence, own.tags, None, 0)
            if spans is document.spans:
                yield from passage.predictions
            else:
                yield from self._revised(passage, document.spans, spans)

    def _revised(
        self, passage: "_Passage", before: list[CharSpan], after: list[CharSpan]
    ) -> Iterator[Prediction]:
        touching: dict[int, list[CharSpan]] = {}
        for span in after:
            for number in passage.under(span):
                touching.setdefault(number, []).append(span)
        same = set(map(id, before)) & set(map(id, after))
        changed = {n for s in (*before, *after) if id(s) not in same for n in passage.under(s)}
        for number, prediction in enumerate(passage.predictions):
            if number in changed and prediction.tags and prediction.is_labelled:
                shift = written(prediction.sentence)[1] - passage.ranges[number][0]
                own = [moved(span, shift) for span in touching.get(number, [])]
                prediction = with_spans(prediction, self._task, self._tagset, own)
            yield prediction


@dataclass
class _Passage:
    """Sentences that follow one another in one text."""

    predictions: list[Prediction] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)  # of each in the passage
    pieces: list[str] = field(default_factory=list)  # of its text

    def add(self, gap: str, prediction: Prediction) -> None:
        text = written(prediction.sentence)[0]
        start = (self.ranges[-1][1] if self.ranges else 0) + len(gap)
        self.predictions.append(prediction)
        self.ranges.append((start, start + len(text)))
        self.pieces += gap, text

    def under(self, span: CharSpan) -> range:
        """Number the sentences that a span touches."""
        return range(*tokens_under(span.start_char, span.end_char, self.ranges))

    def as_document(self, task: str) -> Document:
        """Give its text, with the spans that the model found for a task."""
        first, text, spans = self.predictions[0].sentence, "".join(self.pieces), []
        for prediction, (start, _) in zip(self.predictions, self.ranges, strict=True):
            if not (found := prediction.tasks[task].spans):
                continue
            sentence = prediction.sentence
            tokens, shift = token_ranges(sentence), start - written(sentence)[1]
            for s in found:
                a = shift + (tokens[s.start][0] if s.start_char is None else s.start_char)
                b = shift + (tokens[s.end - 1][1] if s.end_char is None else s.end_char)
                spans.append(
                    CharSpan(s.type, a, b, text[a:b], 0, s.probability, s.depth, s.found_by)
                )
        return Document(
            text,
            first.id,
            {ONLY_TASK: spans},
            boundaries=Boundaries(self.ranges),
            source=first.source,
            line=first.line,
            name=first.document,
        )


def _passages(predictions: Iterable[Prediction]) -> Iterator[_Passage]:
    passage = _Passage()
    for prediction in predictions:
        gap: str | None = ""
        if passage.predictions:
            gap = _gap(passage.predictions[-1].sentence, prediction.sentence)
            if gap is None or passage.ranges[-1][1] > (
                _PASSAGE if "\n" in gap else _LONGEST_PASSAGE
            ):
                yield passage
                passage, gap = _Passage(), ""
        passage.add(gap or "", prediction)
    if passage.predictions:
        yield passage


def _gap(before: Sentence, after: Sentence) -> str | None:
    """Give what stands between two sentences, or None if they are not from one text."""
    if (before.source, before.document) != (after.source, after.document):
        return None
    if not (has_text(before) and has_text(after)):
        return None
    end, origin = before.text_start + len(before.text or ""), before.origin
    if origin is not None and origin is after.origin and end <= after.text_start:
        return origin.text[end - origin.start : after.text_start - origin.start]
    return after.gap_before if end + len(after.gap_before or "") == after.text_start else None


class _NoModel(Engine):
    """Finds no spans, and describes itself as a model of these types."""

    has_span_scores = False

    def __init__(self, types: list[str], name: Path) -> None:
        self._tagset = TagSet([None, *types], BIO)
        task = TaskSpec(self._tagset, induced=False, head=None, ensemble="", decoder=Decoder())
        spec = ModelSpec({}, Component("", {}), dropout=0, tasks={ONLY_TASK: task})
        reading = TrainingData(None, None, None, None, False, 0, 0, conllu=False)
        settings = {"data": {"unknown_tag": None}}
        super().__init__(ModelInfo(spec, reading, "", settings, LearnedSteps().pack()), name)

    def fingerprint(self) -> str:
        return ""

    def stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        if pin_tags:
            raise NeurotagError(f"{self.path} is no trained model, so it takes no pins.")
        for sentence in sentences:
            if not all(isinstance(token, str) for token in sentence.tokens):
                raise sentence.error("Tokens must be strings.")
            nothing = GivenSpans(sentence, self._tagset, [], None)
            yield Prediction(sentence, nothing.tags[0], nothing if sentence.tokens else None, 0)

    def require_hmm(self, action: str) -> None:
        raise NeurotagError(f"Only an HMM can {action}.")
