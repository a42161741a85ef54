"""What is the same for any way of running a model: windows, checks and empty sentences."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, tee
from pathlib import Path
from typing import Any

import numpy as np

from neurotag.checkpoints.info import ModelInfo
from neurotag.data.documents import with_document_columns
from neurotag.inference.concatenation import concatenated
from neurotag.inference.prediction import Prediction
from neurotag.system.terminal import plural
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import LONGEST_RUN
from neurotag.text.truecasing import Truecaser

_WINDOW_TOKENS = 32_768  # sorted by length together, and sharing the work on each distinct word
_USUAL_CHARACTERS = 8  # of a token. Each further one takes about as much memory as a token does.
_MOST_CHARACTERS = 32_768  # of a sentence that a network reads whole, with a space for each token
_LOOK_BACK = 100  # tokens among which a part of a longer one may end at one of these:
_MARKS = frozenset(".!?;:。")


def in_windows(sentences: Iterable[Sentence]) -> Iterator[tuple[list[Sentence], list[int]]]:
    """Give the lists of sentences that are tagged together, each with the places of huge ones."""
    window, huge, size = list[Sentence](), list[int](), 0
    surely_small = _MOST_CHARACTERS // (3 * _USUAL_CHARACTERS)
    for sentence in sentences:
        own = size_of(sentence)
        if own > surely_small and _characters(sentence) > _MOST_CHARACTERS:
            huge.append(len(window))
        window.append(sentence)
        size += own
        if size >= _WINDOW_TOKENS:
            yield window, huge
            window, huge, size = [], [], 0
    if window:
        yield window, huge


def size_of(sentence: Sentence) -> int:
    """Count a sentence's tokens, and its characters too if it holds data, such as a picture."""
    tokens = len(sentence.tokens)
    characters = _characters(sentence) if sentence.text is None else len(sentence.text)
    beyond_usual = characters - _USUAL_CHARACTERS * tokens
    return beyond_usual if beyond_usual > tokens else tokens or 1


def _characters(sentence: Sentence) -> int:
    try:
        return len(" ".join(sentence.tokens))
    except TypeError:
        raise sentence.error("Tokens must be strings.") from None


def _parts(sentence: Sentence) -> Iterator[Sentence]:
    """Cut a sentence into parts that a network can read whole. A huge token loses its middle."""
    half = LONGEST_RUN // 2
    tokens = [t if len(t) <= LONGEST_RUN else t[:half] + t[-half:] for t in sentence.tokens]
    ends = [0, *accumulate(len(token) + 1 for token in tokens)]
    start = 0
    while start < len(tokens):
        end = bisect_right(ends, ends[start] + _MOST_CHARACTERS) - 1
        if end < len(tokens):  # a name is less likely to run across a mark
            recent = range(end, max(end - _LOOK_BACK, (start + end) // 2), -1)
            end = next((i for i in recent if tokens[i - 1] in _MARKS), end)
        features = [column[start:end] for column in sentence.features]
        vectors = None if sentence.vectors is None else sentence.vectors[start:end]
        yield Sentence(
            tokens[start:end], None, features, vectors, source=sentence.source, line=sentence.line
        )
        start = end


class Engine:
    """Runs a model for a Tagger. A subclass gives `tag_batches`."""

    # Whether every prediction's probabilities will be read, so that none is worth putting off.
    expects_probabilities = False
    has_span_scores = True  # whether it can tell how likely the spans off the best path are
    stored_revision: dict[str, Any] | None = None  # the rules and threshold that its file holds

    def __init__(self, info: ModelInfo, path: Path) -> None:
        self.info = info
        self.path = path  # of the file that the model was read from
        self._is_neural = info.spec.is_neural

    @property
    def model(self) -> "Engine":
        """The engine under any rules and threshold."""
        return self

    @property
    def needs_whole_documents(self) -> bool:
        """Whether a document's sentences must come in one stream."""
        return self.info.reading.document_columns

    def fingerprint(self) -> str:
        """Give a digest of all that decides its tags."""
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        """Tag sentences in order. With `pin_tags`, the tags that they already have are kept."""
        reading = self.info.reading
        if not reading.document_columns and self.truecaser is None:
            yield from self._stream(sentences, pin_tags)
            return
        given, fed = tee(map(_with_strings, sentences))
        restored: Iterable[Sentence] = map(self._with_case, fed)
        if reading.document_columns:
            restored = (s for _, s in with_document_columns(restored, reading.feature_count))
        for prediction, sentence in zip(self._stream(restored, pin_tags), given, strict=True):
            if prediction.sentence is not sentence:
                point_to(prediction, sentence)
            yield prediction

    @cached_property
    def truecaser(self) -> Truecaser | None:
        """What restores the case of a sentence that lacks it, if the model has one."""
        return Truecaser.unpack(self.info.truecaser) if self.info.truecaser else None

    def _with_case(self, sentence: Sentence) -> Sentence:
        tokens = sentence.tokens if self.truecaser is None else self.truecaser(sentence.tokens)
        return sentence if tokens is sentence.tokens else replace(sentence, tokens=tokens)

    def _stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        for window, huge in in_windows(sentences):
            self._check_inputs(window)
            results: list[Any] = [None] * len(window)
            ordinary = window.copy()
            for i in huge if self._is_neural and not pin_tags else []:
                ordinary[i], results[i] = Sentence([]), self._in_parts(window[i])
            for rows, predictions in self.tag_batches(ordinary, pin_tags):
                for i, prediction in zip(rows, predictions, strict=True):
                    results[i] = prediction
            yield from [r or self.of_empty(s) for r, s in zip(results, window, strict=True)]

    def _in_parts(self, sentence: Sentence) -> Prediction:
        """Tag a sentence that would take too much memory at once."""
        whole = concatenated(sentence, list(self._stream(_parts(sentence), pin_tags=False)))
        huge = [i for i, token in enumerate(sentence.tokens) if len(token) > LONGEST_RUN]
        for name, task in self.info.spec.tasks.items():
            for i in [] if task.has_tagset else huge:  # its lemma would lack the middle too
                whole.tasks[name].tags[i] = sentence.tokens[i]
        return whole

    def tag_batches(
        self, sentences: list[Sentence], pin_tags: bool
    ) -> Iterable[tuple[list[int], list[Prediction]]]:
        """Give each batch's sentence numbers and predictions. An empty sentence is in none."""
        raise NotImplementedError

    def tag_token_lists(self, token_lists: list[list[str]]) -> list[Prediction] | None:
        """Tag input for which `are_token_lists` holds, or give None if `stream` is as quick."""
        return None

    def warm_up(self) -> None:
        """Do now what makes tagging fast, however long it takes, and not in some later call."""

    def warm_up_if_quick(self) -> None:
        """Warm up, unless that would mean waiting for a compiler."""

    def suitable_threads(self) -> AbstractContextManager[None]:
        """Give a context in which tagging uses no more threads than the model gains from."""
        return nullcontext()

    def require_hmm(self, action: str) -> None:
        """Refuse an action, such as "sample sentences", unless the model is an HMM that can."""
        raise NotImplementedError

    def sample(self, n: int, seed: int) -> list[Sentence]:
        """Draw tagged sentences from an HMM."""
        raise NotImplementedError

    def of_empty(self, sentence: Sentence) -> Prediction:
        """Give the prediction for a sentence that has no tokens."""
        if len(self.info.spec.tasks) == 1:
            return Prediction(sentence, [], None, 0)
        tasks = {name: Prediction(sentence, [], None, 0) for name in self.info.spec.tasks}
        return Prediction.of_tasks(sentence, tasks)

    def _check_inputs(self, sentences: Sequence[Sentence]) -> None:
        reading = self.info.reading
        columns, width = reading.feature_count, reading.vector_width
        if not columns and not width:
            return
        for sentence in sentences:
            length = len(sentence.tokens)
            if length == 0:
                continue
            if columns and list(map(len, sentence.features)) != [length] * reading.all_columns:
                raise sentence.error(
                    f"this model reads {plural(columns, 'extra column')} beside the tokens. Give a "
                    "file with data.features, or pass Sentence(tokens, features=[…])."
                )
            if width and np.shape(sentence.vectors) != (length, width):
                raise sentence.error(f"this model reads a vector of {width} numbers a position.")


def point_to(prediction: Prediction, sentence: Sentence) -> None:
    """Make a prediction speak of the sentence that was given, and not of what the network read."""
    for name, task in prediction.tasks.items():
        task.sentence = sentence.for_task(name)
    prediction.sentence = sentence


def _with_strings(sentence: Sentence) -> Sentence:
    _characters(sentence)  # which refuses anything else
    return sentence
