"""Turn each kind of task head's result into predictions."""

from collections.abc import Callable, Mapping
from typing import Any

from neurotag.data.sentence import Sentence
from neurotag.inference.prediction import Prediction, joined, predictions_of
from neurotag.model.heads.lemmas import LemmaDecoding, LemmaTask
from neurotag.model.heads.nested import LayeredDecoding, NestedTask
from neurotag.model.heads.paths import DecodedChain
from neurotag.model.heads.task import ChainTask, TaskHead
from neurotag.tasks.decoded import Decoded
from neurotag.tasks.lemmas import DecodedLemmas
from neurotag.tasks.nested import DecodedLayers


def _layers(task: NestedTask, decoding: LayeredDecoding, _: list[Sentence]) -> Decoded:
    inner = [
        (rows.tolist(), DecodedChain(task.inner_head, task.tagset, layer))
        for rows, layer in decoding.inner
    ]
    outermost = DecodedChain(task.head, task.tagset, decoding.outermost)
    return DecodedLayers(outermost, inner, task.crossing)


def _lemmas(task: LemmaTask, decoding: LemmaDecoding, sentences: list[Sentence]) -> Decoded:
    chosen, log_p = (values.detach().cpu().numpy() for values in decoding)
    return DecodedLemmas(task.input_featurizer.scripts, chosen, log_p, sentences)


_DECODED: dict[type[TaskHead], Callable[[Any, Any, list[Sentence]], Decoded]] = {
    ChainTask: lambda task, decoding, _: DecodedChain(task.head, task.tagset, decoding),
    NestedTask: _layers,
    LemmaTask: _lemmas,
}


def task_predictions(task: TaskHead, decoding: Any, sentences: list[Sentence]) -> list[Prediction]:
    """Give a prediction for each sentence of a batch, from what one task's `decode` gave."""
    return predictions_of(_DECODED[type(task)](task, decoding, sentences), sentences)


def joint_predictions(
    tasks: Mapping[str, TaskHead], decodings: Mapping[str, Any], sentences: list[Sentence]
) -> list[Prediction]:
    """Give the main task's predictions. If there are several tasks, each holds those of all."""
    decoded = {
        name: _DECODED[type(task)](task, decodings[name], sentences) for name, task in tasks.items()
    }
    return joined(decoded, sentences)
