"""Tune the bias of O and the ensemble weight for dev F1.

The training data cannot set them, since the model knows it by heart. A model is too shy of spans
that it has not seen, which a lower bias of O makes up for. The ensemble weight is the encoder's
share of the vote against the sparse features. With recased copies or nested spans, a bonus for
starting a span is tuned too, and nested spans have another for their inner layers.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import pytorch_lightning as pl

from neurotag.chain.posterior import full_precision
from neurotag.evaluation.counts import TaggingCounts
from neurotag.evaluation.scoring import compare
from neurotag.inference.prediction import predictions_of
from neurotag.model.heads.task import Knob
from neurotag.model.tensors import batch_to_device
from neurotag.text.sentence import Sentence
from neurotag.training.modules import TaggerModule

_MOST_TUNINGS = 5  # epochs in a run, since each takes several passes over dev
_LEAST_SPANS = 100  # with fewer in dev, the choice would be noise
_LEAST_GAIN = 0.003  # of F1; likewise


class DevTuning(pl.Callback):
    """Tunes just before dev is scored, so that the tuned model is the one scored and saved.

    The network runs once, and its outputs are kept while each candidate is decoded. No knob changes
    them, so the validation that follows uses them too.

    Args:
        span_bonus: Whether a bonus for starting a span is tuned too.
    """

    def __init__(self, span_bonus: bool = False) -> None:
        self.span_bonus = span_bonus

    def on_validation_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        module = cast(TaggerModule, pl_module)
        epochs = module.plan.epochs
        epochs_to_go = epochs - trainer.current_epoch - 1
        is_due = trainer.should_stop or epochs_to_go % math.ceil(epochs / _MOST_TUNINGS) == 0
        span_tasks = [name for name, rules in module.dev_scoring.rules.items() if rules.spans]
        if trainer.sanity_checking or not span_tasks or not is_due:
            return
        scored = []
        for number, arrays in enumerate(module.data.val_dataloader()):
            if not arrays.is_filler:
                batch = batch_to_device(arrays, module.device)
                scores = module.full_precision_scores(batch)
                scored.append((batch.sentences, scores))
                module.ready_dev_scores[number] = scores
        for name in span_tasks:
            task = module.network.task_heads[name]
            bonus = task.span_bonus() if self.span_bonus else None
            knobs = task.knobs() if bonus is None else [bonus, *task.knobs()]
            _tune(module, name, knobs, [(sentences, scores[name]) for sentences, scores in scored])


def _tune(
    module: TaggerModule, name: str, knobs: list[Knob], scored: list[tuple[list[Sentence], Any]]
) -> None:
    """Tune one task, given each dev batch's sentences and that task's scores."""
    task, rules = module.network.task_heads[name], module.dev_scoring.rules[name]
    scored = [([s.for_task(name) for s in sentences], scores) for sentences, scores in scored]

    def count_dev() -> TaggingCounts:
        counts = TaggingCounts()
        for sentences, scores in scored:
            with full_precision(module.device):
                decoded = task.predict(scores, sentences)
            for prediction in predictions_of(decoded, sentences):
                counts.add(compare(prediction, rules))
        return sum(module.gather(counts), TaggingCounts())

    counts = count_dev()
    if counts.span_count() < _LEAST_SPANS:
        return
    f1 = counts.span_f1()
    for knob in knobs:
        f1 = _climb(knob, f1, lambda: count_dev().span_f1())


def _climb(knob: Knob, f1: float, measure: Callable[[], float]) -> float:
    """Turn a knob one way, or else the other, while dev's `f1` rises. Give the F1 that results."""
    start = f1
    for step in (knob.step, -knob.step):
        while knob.low <= (knob.values + step).min() and (knob.values + step).max() <= knob.high:
            knob.values.add_(step)
            moved = measure()
            if moved < f1 + _LEAST_GAIN:
                knob.values.sub_(step)
                break
            f1 = moved
        if f1 > start:
            break
    return f1
