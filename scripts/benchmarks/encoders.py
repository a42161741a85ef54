"""Frozen transformers. Name the parts to run: frozen, no_dev, depth.

Finished runs are kept in runs/benchmarks, so a second call only prints the tables.
"""

import statistics
import sys
from pathlib import Path
from typing import Any

from contenders import trained
from corpora import header, path_of, row
from samples import sample

from neurotag.evaluation.counts import headline

ROBERTA, XLM_R = "hf:FacebookAI/roberta-base", "hf:FacebookAI/xlm-roberta-base"
SEEDS = (1, 2, 3)
# Each case's preset, its number of training sentences if not all, its encoder and its settings.
CASES = {
    "WNUT-17": ("wnut17", None, ROBERTA, []),
    "NCBI, 500 sentences": ("ncbi_disease", 500, ROBERTA, []),
    "Vietnamese UPOS": ("ud_vi_vtb", None, XLM_R, []),
    "Danish NER": ("uner_da_ddt", None, XLM_R, []),
    "MPDT UPOS and features": ("ud_pl_mpdt", None, XLM_R, ["data.label=[upos,feats]"]),
}


def run(case: str, model: str, *more: str, seed: int = 1) -> tuple[Path, dict[str, Any]]:
    """Give a run's folder and metrics. Each seed draws its own sample of sentences."""
    preset, count, encoder, settings = CASES[case]
    if count:
        settings = [*settings, f"data.train={sample(preset, count, seed)[0]}"]
    named = f"model={model}", f"model.transformer={encoder}"
    return trained(f"data={preset}", *settings, *named, *more, seed=seed)


def scores_of(metrics: dict[str, Any]) -> list[float]:
    """Give each task's F1 or accuracy, in percent."""
    return [100 * own[headline(own)] for own in metrics.get("tasks", {"": metrics}).values()]


def spelled(scores: list[float]) -> str:
    return " and ".join(f"{value:.2f}" for value in scores)


def frozen() -> None:
    header("Test score, frozen", "Encoder", "Mean", *(f"Seed {seed}" for seed in SEEDS))
    for case, (_, _, encoder, _) in CASES.items():
        seeds = [scores_of(run(case, "frozen_transformer", seed=s)[1]["test"]) for s in SEEDS]
        means = [statistics.mean(task) for task in zip(*seeds, strict=True)]
        row(case, encoder.rpartition("/")[2], spelled(means), *map(spelled, seeds))


def no_dev() -> None:
    """Train on 200 sentences of NCBI with no dev file, so that folds estimate the score."""
    header("NCBI, 200 sentences", "Mean F1", *(f"Seed {seed}" for seed in SEEDS))
    model = "model=frozen_transformer", f"model.transformer={ROBERTA}"
    test = f"data.test={path_of('ncbi_disease', 'test')}"
    runs = [
        trained(f"data.train={sample('ncbi_disease', 200, seed)[0]}", test, *model, seed=seed)[1]
        for seed in SEEDS
    ]
    for name, split in (("Estimated by folds", "dev"), ("Test", "test")):
        scores = [100 * metrics[split]["f1"] for metrics in runs]
        row(name, statistics.mean(scores), *scores)


def depth() -> None:
    depths = (4, 6, 9, 12)
    header("Dev score, one seed", *(f"{layers} layers" for layers in depths))
    for case in ("NCBI, 500 sentences", "Vietnamese UPOS"):
        runs = [run(case, "frozen_transformer", f"model.contextual.layers={n}") for n in depths]
        row(case, *(spelled(scores_of(metrics["dev"])) for _, metrics in runs))


if __name__ == "__main__":
    parts = {"frozen": frozen, "no_dev": no_dev, "depth": depth}
    for part in sys.argv[1:] or parts:
        parts[part]()
