"""Turn a batch of sentences into the arrays that a network reads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from neurotag.features.targets import Array, TaskTargets
from neurotag.features.text_batch import TextBatch
from neurotag.features.words import WordTypes
from neurotag.text.sentence import Sentence

# The keyword arguments of one part's `forward`. Arrays, also inside lists, become tensors.
Inputs = dict[str, Any]
WordFeaturizer = Callable[[WordTypes], Inputs]
TokenFeaturizer = Callable[[TextBatch], Inputs]
TargetFeaturizer = Callable[[TextBatch], TaskTargets[np.ndarray]]


def task_input(task: str) -> str:
    """Give the key in `Batch.inputs` of what a task head reads for itself."""
    return f"task {task}"


@dataclass
class Batch(Generic[Array]):
    """A network's input: NumPy arrays when the featurizer makes it, and tensors on a device."""

    word_ids: Array  # [batch, time], into the rows of the word embedders' inputs
    mask: Array  # [batch, time], true at real positions, which come first
    lengths: list[int]  # stays on the host, where cuDNN wants it
    inputs: dict[str, Inputs]  # by the name of the part that reads them
    targets: dict[str, TaskTargets[Array]] = field(default_factory=dict)  # by task; for training
    sentences: list[Sentence] = field(default_factory=list)  # for scoring
    is_filler: bool = False  # repeats a batch to keep processes in step, and must not count


@dataclass(frozen=True)
class Featurizer:
    """All of a model's work on strings. It can be pickled, so it runs in a DataLoader's workers."""

    by_word: dict[str, WordFeaturizer]  # by part; these see each distinct word once
    by_token: dict[str, TokenFeaturizer]  # by part; these see whole sentences
    by_task: dict[str, TargetFeaturizer]
    task_inputs: dict[str, TokenFeaturizer]  # by task; in training these see its labels too

    def __call__(self, text: TextBatch) -> Batch[np.ndarray]:
        """Give the inputs of every part."""
        batch = self.token_batch(text)
        batch.inputs |= self.word_inputs(text.words)
        return batch

    def word_inputs(self, words: WordTypes) -> dict[str, Inputs]:
        """Give the inputs of the word embedders, which several batches may share."""
        return {name: featurize(words) for name, featurize in self.by_word.items()}

    def token_batch(self, text: TextBatch) -> Batch[np.ndarray]:
        """Give a batch with the inputs of every part but the word embedders."""
        inputs = {name: featurize(text) for name, featurize in self.by_token.items()}
        for name, featurize in self.task_inputs.items():
            inputs[task_input(name)] = featurize(text if text.rng is None else text.for_task(name))
        lengths = [len(sentence.tokens) for sentence in text.sentences]
        return Batch(text.word_ids, text.mask, lengths, inputs)

    def targets(self, text: TextBatch) -> dict[str, TaskTargets[np.ndarray]]:
        """Give each task's gold labels, in the form that its loss takes."""
        return {name: encode(text.for_task(name)) for name, encode in self.by_task.items()}
