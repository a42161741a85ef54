"""Pretrained transformers. Name the parts to run: frozen, depth, fine_tuning.

Finished runs are kept in runs/benchmarks, so a second call only prints the tables.
"""

import argparse
import statistics
from pathlib import Path
from typing import Any

from contenders import RUNS, Contender, tagged, trained
from corpora import header, row, score, sentences_of
from samples import sample

import neurotag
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


def depth() -> None:
    depths = (4, 6, 9, 12)
    header("Dev score, one seed", *(f"{layers} layers" for layers in depths))
    for case in ("NCBI, 500 sentences", "Vietnamese UPOS"):
        runs = [run(case, "frozen_transformer", f"model.contextual.layers={n}") for n in depths]
        row(case, *(spelled(scores_of(metrics["dev"])) for _, metrics in runs))


def fine_tuning(bf16: bool) -> None:
    """Score and time a Transformers fine-tune, ours, and the frozen model, on the same sample."""
    case = "NCBI, 500 sentences"
    preset, count, encoder, _ = CASES[case]
    theirs, ours = Contender("transformers"), Contender("neurotag")
    folder = RUNS / f"transformers-{preset}-{count}{'-bf16' if bf16 else ''}"
    if not (folder / "seconds.txt").exists():
        train = tagged(list(neurotag.read(sample(preset, count, 1)[0])))
        seconds = theirs.call("train", train, encoder.removeprefix("hf:"), 1, folder, bf16)
        (folder / "seconds.txt").write_text(f"{seconds:.0f}\n")
    models = {"Transformers": (theirs, folder, float((folder / "seconds.txt").read_text()))}
    mixed = ["trainer.precision=bf16-mixed"] if bf16 else []
    for name, settings in {"transformer_crf": mixed, "frozen_transformer": []}.items():
        path, metrics = run(case, name, *settings)
        models[name] = ours, path, metrics["seconds"]

    test = sentences_of(preset, "test")
    tokens = [sentence.tokens for sentence in test]
    header(case, "Test F1", "Seconds in epochs", "Tokens/s")
    for name, (contender, path, seconds) in models.items():
        taken, tags = contender.call("timed_pass", [path], [tokens])
        row(name, score(test, tags), f"{seconds:.0f}", f"{sum(map(len, tokens)) / taken:,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--bf16", action="store_true", help="fine-tune both in mixed precision")
    options = parser.parse_args()
    parts = {"frozen": frozen, "depth": depth, "fine_tuning": lambda: fine_tuning(options.bf16)}
    for part in options.parts or parts:
        parts[part]()
