"""What is the same for any way of running a model: windows, checks and empty sentences."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import tee
from pathlib import Path
from typing import Any

import numpy as np

from neurotag.checkpoints.info import ModelInfo
from neurotag.data.documents import with_document_columns
from neurotag.inference.prediction import Prediction
from neurotag.system.terminal import plural
from neurotag.text.sentence import Sentence

_WINDOW_TOKENS = 32_768  # sorted by length together, and sharing the work on each distinct word


def in_windows(sentences: Iterable[Sentence]) -> Iterator[list[Sentence]]:
    """Cut a stream into the lists of sentences that are tagged together."""
    window, size = [], 0
    for sentence in sentences:
        window.append(sentence)
        size += len(sentence.tokens) or 1
        if size >= _WINDOW_TOKENS:
            yield window
            window, size = [], 0
    if window:
        yield window


class Engine:
    """Runs a model for a Tagger. A subclass gives `tag_batches`."""

    # Whether every prediction's probabilities will be read, so that none is worth putting off.
    expects_probabilities = False

    def __init__(self, info: ModelInfo, path: Path) -> None:
        self.info = info
        self.path = path  # of the file that the model was read from

    def stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        """Tag sentences in order. With `pin_tags`, the tags that they already have are kept."""
        reading = self.info.reading
        if not reading.document_columns:
            yield from self._stream(sentences, pin_tags)
            return
        own, fed = tee(with_document_columns(map(_with_strings, sentences), reading.feature_count))
        predictions = self._stream((sentence for _, sentence in fed), pin_tags)
        for prediction, (sentence, _) in zip(predictions, own, strict=True):
            for name, task in prediction.tasks.items():
                task.sentence = sentence.for_task(name)
            prediction.sentence = sentence
            yield prediction

    def _stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        for window in in_windows(sentences):
            self._check_inputs(window)
            results: list[Any] = [None] * len(window)
            for rows, predictions in self.tag_batches(window, pin_tags):
                for i, prediction in zip(rows, predictions, strict=True):
                    results[i] = prediction
            yield from [r or self._of_empty(s) for r, s in zip(results, window, strict=True)]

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

    def _of_empty(self, sentence: Sentence) -> Prediction:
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


def _with_strings(sentence: Sentence) -> Sentence:
    if not all(isinstance(token, str) for token in sentence.tokens):
        raise sentence.error("Tokens must be strings.")
    return sentence
