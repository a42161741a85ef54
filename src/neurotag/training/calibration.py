"""Fit each task's temperature on dev, so that a probability of 0.75 is right three times in four.

See Guo, Pleiss, Sun and Weinberger (2017), "On Calibration of Modern Neural Networks".
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize_scalar

from neurotag.checkpoints.file import Checkpoint, write_file
from neurotag.data.corpus import Corpus
from neurotag.evaluation.comparison import Rules
from neurotag.evaluation.scoring import Scoring, compare
from neurotag.features.text_batch import text_batch
from neurotag.inference.batching import tagging_batches
from neurotag.inference.prediction import Prediction, predictions_of
from neurotag.model.heads.task import TaskHead
from neurotag.model.network import Network
from neurotag.model.tensors import batch_to_device
from neurotag.text.sentence import Sentence

_FEWEST_ITEMS, _FEWEST_MISTAKES = 100, 10  # with fewer, the choice would be noise
_MOST_TOKENS = 50_000  # of dev, whose scores are held in memory
_BOUNDS = (0.25, 16.0)

# For each batch: the network that scored it, its sentences, and each task's scores.
Scored = list[tuple[Network, list[Sentence], dict[str, Any]]]


@torch.inference_mode()
def scored_batches(network: Network, dev: Corpus) -> Scored:
    """Run a network on sentences that it has not learned from, or on a sample of them."""
    network.eval()
    dev = dev.select(np.arange(0, len(dev), dev.tokens // _MOST_TOKENS + 1))
    for part in network.parts().values():
        part.prepare([dev], network.device)
    featurizer, scored = network.featurizer(), []
    for rows in tagging_batches(dev.lengths, network):
        sentences = dev.take(rows)
        batch = batch_to_device(featurizer(text_batch(sentences)), network.device)
        scored.append((network, sentences, network(batch)))
    return scored


@torch.inference_mode()
def with_temperatures(saved: Checkpoint, scored: Scored, scoring: Scoring) -> Checkpoint:
    """Write the temperatures that suit some scores into a checkpoint, and give it as it is then."""
    tasks = dict(saved.info.spec.tasks)
    for name, task in tasks.items():
        own = [
            (network.task_heads[name], [s.for_task(name) for s in batch], scores[name])
            for network, batch, scores in scored
        ]
        tasks[name] = replace(task, temperature=_fit(own, scoring.rules[name]))
    if tasks == saved.info.spec.tasks:
        return saved
    spec = replace(saved.info.spec, tasks=tasks)
    content = saved.content | {"model": spec.to_plain()}
    write_file(saved.path, content)
    return Checkpoint(saved.path, replace(saved.info, spec=spec), content)


def _fit(scored: list[tuple[TaskHead, list[Sentence], Any]], rules: Rules) -> float:
    """Give the temperature at which the probabilities that a user sees have the least log loss."""

    def predictions(temperature: float) -> list[Prediction]:
        found = []
        for task, batch, scores in scored:
            task.temperature = temperature
            found += predictions_of(task.predict(scores, batch), batch)
        return found

    if not all(task.heeds_temperature for task, _, _ in scored):
        return 1.0
    plain = predictions(1.0)
    outcomes = np.array([right for p in plain for right in _outcomes(p, rules)], np.float64)
    judged = ~np.isnan(outcomes)
    right = outcomes[judged] == 1
    if len(right) < _FEWEST_ITEMS or (~right).sum() < _FEWEST_MISTAKES:
        return 1.0

    def log_loss(found: Sequence[Prediction]) -> float:
        given = np.array([p for prediction in found for p in _probabilities(prediction, rules)])
        return -np.log(np.where(right, given[judged], 1 - given[judged]).clip(1e-6)).mean()

    best = minimize_scalar(
        lambda x: log_loss(predictions(math.exp(x))),
        bounds=np.log(_BOUNDS),
        options={"xatol": 0.03},
    )
    return round(math.exp(best.x), 2) if best.fun < log_loss(plain) else 1.0


def _outcomes(prediction: Prediction, rules: Rules) -> list[bool | None]:
    """Tell of each span, or of each plain tag, whether it is right. None is for no gold label."""
    comparison = compare(prediction, rules)
    if rules.spans:
        judged, gold = comparison.predicted_spans, comparison.gold_spans
        spans = map(comparison.as_counted, prediction.bare_spans)
        return [span in gold if span in judged else None for span in spans]
    pairs = zip(comparison.gold, comparison.predicted, strict=True)
    return [None if gold is None else gold == found for gold, found in pairs]


def _probabilities(prediction: Prediction, rules: Rules) -> list[float]:
    if rules.spans:
        return [span.probability for span in prediction.spans]
    return prediction.confidences
