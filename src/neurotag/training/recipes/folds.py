"""Cross-validate a run's settings, and list the training sentences that may be mislabelled."""

import json
import logging
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from neurotag.data.corpus import Rows
from neurotag.data.folds import make_folds
from neurotag.data.splits import Splits, hold_out
from neurotag.evaluation.counts import Metrics
from neurotag.evaluation.reports.summary import LABELS
from neurotag.evaluation.suspects import Suspects
from neurotag.inference.tagger import Tagger
from neurotag.system.files import atomic_text
from neurotag.system.terminal import plural
from neurotag.training.context import Run
from neurotag.training.preparing import prepare_data
from neurotag.training.run_folder import FOLDS, MISLABELLED
from neurotag.training.scores import score
from neurotag.training.settings.resolve import IN_MEMORY

log = logging.getLogger(__name__)

Recipe = Callable[[Run, Splits], Tagger | None]  # trains a model, and gives the best


def plan_folds(run: Run, splits: Splits) -> list[Rows]:
    """Give the sentences of each fold, or no folds if none were asked for."""
    if run.config.folds is None:
        return []
    folds, by_document = make_folds(
        splits.train_before_holdout or splits.train, run.config.folds, run.config.seed
    )
    unit = "whole documents" if by_document else "sentences"
    log.info(f"After the model itself, {len(folds)} more will be trained, on folds of {unit}.")
    return folds


def cross_validate(run: Run, splits: Splits, folds: list[Rows], recipe: Recipe) -> dict[str, Any]:
    """Train without each fold and score on it. Give `folds`, `mean` and `deviation`, if any.

    A fold has no say in the choice of its own model's best epoch.
    """
    config, whole = run.config, splits.train_before_holdout or splits.train
    results, suspects = [], Suspects()
    for number, rows in enumerate(folds, 1):
        log.info(f"Fold {number} of {len(folds)}: {plural(len(rows), 'sentence')} to score")
        train, dev = whole.select(np.setdiff1d(np.arange(len(whole)), rows)), splits.dev
        if splits.dev_by_folds:
            dev = train
        elif splits.train_before_holdout is not None:
            train, dev = hold_out(train, config.data.holdout, config.seed, by_document=True)
        # The data is a part of a file, so a fold resumes only with the run that it belongs to.
        changes = {"data.train": IN_MEMORY, "data.test": None}
        fold = run.child(f"{FOLDS}/{number}-of-{len(folds)}", changes)
        own = Splits(
            train, dev, None, unlabelled=splits.unlabelled, dev_by_folds=splits.dev_by_folds
        )
        own = prepare_data(fold, own)
        tagger = recipe(fold, own)
        if tagger is not None:
            observers = {tagger.info.spec.main_task_name: suspects.add}
            results.append(score(fold, tagger, whole.select(rows), train, observers))
    if not results:  # there are no folds, or this process writes no files
        return {}
    with atomic_text(run.folder.path / MISLABELLED) as file:
        file.writelines(json.dumps(r, ensure_ascii=False) + "\n" for r in suspects.records())
    return {
        "folds": results,
        "mean": _across(results, statistics.mean),
        "deviation": _across(results, statistics.stdev),
    }


def _across(results: list[Metrics], statistic: Callable[[list[float]], float]) -> Metrics:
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
