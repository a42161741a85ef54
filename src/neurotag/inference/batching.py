"""Tag a stream of sentences quickly: sort them by length, and share the work on each word."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurotag.checkpoint import Reading
from neurotag.data.sentence import Sentence
from neurotag.errors import NeurotagError
from neurotag.features.buckets import Rows, by_length
from neurotag.features.targets import as_bias
from neurotag.features.text_batch import TextBatch, text_batches
from neurotag.inference.decoded import joint_predictions
from neurotag.inference.prediction import Prediction
from neurotag.inference.word_lstm import WordLstm
from neurotag.model.heads.task import ChainTask
from neurotag.model.network import Backbone, Network
from neurotag.model.tensors import batch_to_device, to_device
from neurotag.terminal import plural

_WINDOW_TOKENS = 32_768  # sorted by length together, and sharing the work on each distinct word
_BATCH_TOKENS = 4_096
_BATCH_SCORES = 1 << 23  # bounds a batch's memory when there are very many tags


def tagging_batches(lengths: NDArray[np.integer], network: Network) -> list[Rows]:
    """Group sentences into batches that are as large as the tasks' numbers of states allow."""
    tasks = network.task_heads.values()
    per_token = max(1, *(task.scores_per_token for task in tasks))
    per_sentence = max(task.scores_per_sentence for task in tasks)
    tokens = min(_BATCH_TOKENS, _BATCH_SCORES // per_token + 1)
    return by_length(lengths, tokens, _BATCH_SCORES // per_sentence + 1)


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


class BatchTagger:
    """Gives what `Network.forward` and `decode` give, with each word embedded once a window.

    Args:
        network: A network whose weights and device will not change any more.
        reading: What the network reads beside the tokens.
        dtype: The precision of the BiLSTM.
    """

    def __init__(self, network: Network, reading: Reading, dtype: torch.dtype) -> None:
        self._network, self._tasks = network, network.task_heads
        self.task: Any = self._tasks[network.main_task]
        self._featurizer = network.featurizer()
        self._device = network.device
        self._reading = reading
        self._backbone: Backbone | WordLstm = network.backbone
        if self._device.type == "cpu" and WordLstm.can_replace(network.backbone):
            self._backbone = WordLstm(network.backbone, dtype)
        elif dtype != torch.float32:
            raise NeurotagError("precision=bfloat16 is for BiLSTMs over words, on a CPU.")

    def stream(self, sentences: Iterable[Sentence], pin_tags: bool) -> Iterator[Prediction]:
        """Tag sentences in order. With `pin_tags`, the tags that they already have are kept."""
        if pin_tags and type(self.task) is not ChainTask:
            raise NeurotagError(
                "Tags cannot be pinned for lemmas or nested spans, which are not one sequence of "
                "tags. Leave out the pins, or data.unknown_tag."
            )
        for window in in_windows(sentences):
            yield from self._tag(window, pin_tags)

    @torch.inference_mode()
    def _tag(self, sentences: list[Sentence], pin_tags: bool) -> list[Prediction]:
        self._check_inputs(sentences)
        lengths = np.array([len(sentence.tokens) for sentence in sentences], np.int64)
        groups = tagging_batches(lengths, self._network)
        results: list[Any] = [None] * len(sentences)
        word_vectors = None
        for rows, text in zip(groups, text_batches(sentences, groups), strict=True):
            if word_vectors is None:
                inputs = to_device(self._featurizer.word_inputs(text.words), self._device)
                word_vectors = self._backbone.embed_words(inputs)
            batch = batch_to_device(self._featurizer.token_batch(text), self._device)
            encoded = self._backbone.encode(batch, word_vectors)
            decodings = {}
            for name, task in self._tasks.items():
                pins = [self._pins(text)] if pin_tags and task is self.task else []
                decodings[name] = task.decode(task(encoded, batch), *pins)
            predictions = joint_predictions(self._tasks, decodings, text.sentences)
            for i, prediction in zip(rows.tolist(), predictions, strict=True):
                results[i] = prediction
        # An empty sentence is in no batch.
        return [r or self._of_empty(s) for r, s in zip(results, sentences, strict=True)]

    def _of_empty(self, sentence: Sentence) -> Prediction:
        if len(self._tasks) == 1:
            return Prediction(sentence, [], None, 0)
        tasks = {name: Prediction(sentence, [], None, 0) for name in self._tasks}
        return Prediction.of_tasks(sentence, tasks)

    def _pins(self, text: TextBatch) -> Tensor:
        allowed = []
        for sentence in text.sentences:
            try:
                allowed.append(
                    self.task.tagset.reachable(sentence.tags or [None] * len(sentence.tokens))
                )
            except NeurotagError as error:
                raise sentence.error(str(error)) from None
        return to_device(as_bias(text.pad(np.concatenate(allowed), fill=True)), self._device)

    def _check_inputs(self, sentences: Sequence[Sentence]) -> None:
        columns, width = self._reading.feature_count, self._reading.vector_width
        if not columns and not width:
            return
        for sentence in sentences:
            length = len(sentence.tokens)
            if length == 0:
                continue
            if columns and [len(column) for column in sentence.features] != [length] * columns:
                raise sentence.error(
                    f"this model reads {plural(columns, 'extra column')} beside the tokens. Give a "
                    "file with data.features, or pass Sentence(tokens, features=[…])."
                )
            if width and np.shape(sentence.vectors) != (length, width):
                raise sentence.error(f"this model reads a vector of {width} numbers a position.")
