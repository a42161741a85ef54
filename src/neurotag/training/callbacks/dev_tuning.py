"""Choose on dev two numbers that the training data cannot set, since the model knows it by heart.

They are the score of O, for a model is too shy of spans that it has not seen, and the encoder's
share of the vote against the sparse features.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pytorch_lightning as pl
from torch import Tensor

from neurotag.data.tags.schemes import OUTSIDE
from neurotag.evaluation.counts import TaggingCounts
from neurotag.model.ensembles import MeanEnsemble
from neurotag.model.heads.task import ChainTask
from neurotag.model.tensors import batch_to_device

_MOST_TUNINGS = 5  # epochs in a run, since each takes several passes over dev
_LEAST_SPANS = 100  # with fewer in dev, the choice would be noise
_LEAST_GAIN = 0.003  # of F1; likewise


class _Knob(NamedTuple):
    value: Tensor  # a view of one of the ensemble's buffers, changed in place
    step: float
    low: float = -math.inf
    high: float = math.inf


class DevTuning(pl.Callback):
    """Tunes just before dev is scored, so that the tuned model is the one scored and saved.

    The network runs once, and its outputs are kept while each candidate is decoded.
    """

    def on_validation_start(self, trainer: Any, pl_module: Any) -> None:
        epochs = pl_module.plan.epochs
        epochs_to_go = epochs - trainer.current_epoch - 1
        is_due = trainer.should_stop or epochs_to_go % math.ceil(epochs / _MOST_TUNINGS) == 0
        if trainer.sanity_checking or not pl_module.dev_rules.spans or not is_due:
            return
        scored = []
        for arrays in trainer.datamodule.val_dataloader():
            if not arrays.is_filler:
                batch = batch_to_device(arrays, pl_module.device)
                scored.append((batch, pl_module.full_precision_scores(batch)))

        def count_dev() -> TaggingCounts:
            predictions = (p for pair in scored for p in pl_module.predictions(*pair))
            return sum(pl_module.gather(pl_module.count(predictions)), TaggingCounts())

        counts = count_dev()
        if counts.span_count() < _LEAST_SPANS:
            return
        f1 = counts.span_f1()
        for knob in _knobs(pl_module.task):
            f1 = _climb(knob, f1, lambda: count_dev().span_f1())


def _knobs(task: ChainTask) -> list[_Knob]:
    knobs = []
    if OUTSIDE in task.tagset.tags:
        [outside] = task.tagset.encode([OUTSIDE])
        knobs.append(_Knob(task.ensemble.offsets[outside], step=-0.5))
    if isinstance(task.ensemble, MeanEnsemble) and task.ensemble_size > 1:
        knobs.append(_Knob(task.ensemble.share, step=0.125, low=0, high=1))
    return knobs


def _climb(knob: _Knob, f1: float, measure: Callable[[], float]) -> float:
    """Turn a knob one way, or else the other, while dev's `f1` rises. Give the F1 that results."""
    start = f1
    for step in (knob.step, -knob.step):
        while knob.low <= float(knob.value) + step <= knob.high:
            knob.value.add_(step)
            moved = measure()
            if moved < f1 + _LEAST_GAIN:
                knob.value.sub_(step)
                break
            f1 = moved
        if f1 > start:
            break
    return f1
