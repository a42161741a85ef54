"""Cross-validate a run's settings, and list the training sentences that may be mislabelled."""

import json
import logging
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Rows
from neurotag.data.folds import make_folds
from neurotag.data.splits import Splits, hold_out
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import Metrics
from neurotag.evaluation.reports.summary import LABELS
from neurotag.evaluation.suspects import Suspects
from neurotag.files import FOLDS, MISLABELLED, atomic_text
from neurotag.terminal import plural
from neurotag.training.fitting import Run
from neurotag.training.run_folder import IN_MEMORY
from neurotag.training.teaching.student import train_with_text
from neurotag.training.teaching.teachers import Teacher

log = logging.getLogger(__name__)

# With fewer, a score's 95% interval is wider than about 8 points of F1 or 3 of accuracy each way.
_FEWEST_SPANS, _FEWEST_TOKENS = 100, 400


def check_folds(config: TrainConfig) -> None:
    """Refuse a cross-validation that cannot be made."""
    if config.folds == 1:
        raise NeurotagError("folds=1 cannot be used: it must be at least 2, such as 5.")
    if config.folds and config.model.unsupervised is not None:
        raise NeurotagError(
            f"folds cannot be used with model={config.model.name}, whose states are numbered anew "
            "in each run and predict no labels. Leave it out."
        )


def plan_folds(run: Run, splits: Splits) -> list[Rows]:
    """Give the sentences of each fold, or no folds if none were asked for."""
    if run.config.folds is None:
        return []
    folds, by_document = make_folds(splits.whole or splits.train, run.config.folds, run.config.seed)
    unit = "whole documents" if by_document else "sentences"
    log.info(f"After the model itself, {len(folds)} more will be trained, on folds of {unit}.")
    return folds


def cross_validate(
    run: Run, splits: Splits, folds: list[Rows], teachers: Sequence[Teacher]
) -> dict[str, Any]:
    """Train without each fold and score on it. Give `folds`, `mean` and `deviation`.

    A fold has no say in the choice of its own model's best epoch.
    """
    config, whole = run.config, splits.whole or splits.train
    results, suspects = [], Suspects()
    for number, rows in enumerate(folds, 1):
        log.info(f"Fold {number} of {len(folds)}: {plural(len(rows), 'sentence')} to score")
        train, dev = whole.select(np.setdiff1d(np.arange(len(whole)), rows)), splits.dev
        if splits.whole is not None:
            train, dev = hold_out(train, config.data.holdout, config.seed, by_document=True)
        folder = run.folder / FOLDS / f"{number}-of-{len(folds)}"
        # The data is a part of a file, so a fold resumes only with the run that it belongs to.
        data = run.record["data"] | {"train": IN_MEMORY, "test": None}
        record = run.record | {"output_dir": str(folder), "folds": None, "data": data}
        own = Splits(train, dev, None, unlabelled=splits.unlabelled)
        trained = train_with_text(replace(run, folder=folder, record=record), own, teachers)
        if trained is not None:
            results.append(trained.score(whole.select(rows), config.data.scheme, suspects.add))
    if not results:  # this process writes no files
        return {}
    with atomic_text(run.folder / MISLABELLED) as file:
        file.writelines(json.dumps(r, ensure_ascii=False) + "\n" for r in suspects.records())
    return {
        "folds": results,
        "mean": _across(results, statistics.mean),
        "deviation": _across(results, statistics.stdev),
    }


def _across(results: list[Metrics], statistic: Any) -> Metrics:
    names = [name for name in LABELS if all(name in metrics for metrics in results)]
    across: Metrics = {name: statistic([metrics[name] for metrics in results]) for name in names}
    if "inner" in results[0]:
        across["inner"] = _across([metrics["inner"] for metrics in results], statistic)
    if "tasks" in results[0]:
        across["tasks"] = {}
        for task in results[0]["tasks"]:
            scored = [m["tasks"][task] for m in results if m["tasks"][task]["tokens"]]
            if len(scored) > 1:
                across["tasks"][task] = _across(scored, statistic)
    return across


def note_small_dev(dev: Metrics) -> None:
    """Say so if the dev data is too small for its score to be trusted."""
    size = f"{plural(dev['sentences'], 'sentence')} and "
    if "f1" in dev:
        spans = sum(scores["gold"] for scores in dev["per_type"].values())
        is_small, size = spans < _FEWEST_SPANS, size + plural(spans, "span")
    else:
        is_small, size = dev["tokens"] < _FEWEST_TOKENS, size + plural(dev["tokens"], "token")
    if is_small and "many_to_one" not in dev:
        log.info(
            f"Note: dev has only {size}, which is too small to trust its score. For a steadier "
            "one, add folds=5."
        )
