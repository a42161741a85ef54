"""Word vectors, and text with no case.

Name the parts to run: table, case, frozen_case, defaults, glove, speed.
Finished runs are kept in runs/benchmarks, so a second call only prints the tables.
"""

import argparse
import gc
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from contenders import NEUROTAG, trained
from corpora import header, row, score, sentences_of
from samples import sample, wikigold

import neurotag
from neurotag import Sentence

SEEDS = (1, 2, 3)
ROBERTA = "model.vectors=hf:FacebookAI/roberta-base"


def test_scores(name: str, *settings: str) -> None:
    scores = [100 * trained(*settings, seed=seed)[1]["test"]["f1"] for seed in SEEDS]
    row(name, statistics.mean(scores), " ".join(f"{each:.2f}" for each in scores))


def wikigold_split(name: str) -> list[Sentence]:
    paths = dict(setting.split("=", 1) for setting in wikigold())
    return list(neurotag.read(paths[f"data.{name}"]))


def table() -> None:
    header("With RoBERTa's table", "Test F1", "Its seeds")
    test_scores("WNUT-17", "data=wnut17", ROBERTA)


def defaults() -> None:
    header("The default model", "Test F1", "Its seeds")
    for preset in ("wnut17", "uner_da_ddt", "ncbi_disease"):
        test_scores(preset, f"data={preset}")


def recased_score(run: Path, test: list[Sentence], recase: Callable[[str], str]) -> float:
    texts = [replace(s, tokens=list(map(recase, s.tokens))) for s in test]
    return score(test, (prediction.tags for prediction in neurotag.load(run).stream(texts)))


def case_rows(name: str, test: list[Sentence], settings: Callable[[int], list[str]]) -> None:
    """Print a model's means with and without its robustness. `settings` gives each seed's."""
    for own in ([], ["model.recase=0"]):
        runs = [trained(*settings(seed), *own, seed=seed)[0] for seed in SEEDS]
        means = [
            statistics.mean(recased_score(run, test, recase) for run in runs)
            for recase in (str, str.lower, str.upper)
        ]
        row(" ".join([name, *own]), *means)


def case() -> None:
    header("The default model, test F1", "As written", "Lower case", "Capitals")
    for preset in ("ncbi_disease", "wnut17", "uner_da_ddt"):
        case_rows(preset, sentences_of(preset, "test"), lambda _, own=preset: [f"data={own}"])
    case_rows("WikiGold", wikigold_split("test"), lambda _: wikigold())


def frozen_case() -> None:
    header("The frozen model, test F1", "As written", "Lower case", "Capitals")
    english = ["model=frozen_transformer", "model.transformer=hf:FacebookAI/roberta-base"]
    danish = ["model=frozen_transformer", "model.transformer=hf:FacebookAI/xlm-roberta-base"]

    def ncbi(seed: int) -> list[str]:
        return ["data=ncbi_disease", f"data.train={sample('ncbi_disease', 500, seed)[0]}", *english]

    case_rows("NCBI, 500 sentences", sentences_of("ncbi_disease", "test"), ncbi)
    case_rows("WNUT-17", sentences_of("wnut17", "test"), lambda _: ["data=wnut17", *english])
    case_rows(
        "Danish", sentences_of("uner_da_ddt", "test"), lambda _: ["data=uner_da_ddt", *danish]
    )
    case_rows("WikiGold", wikigold_split("test"), lambda _: [*wikigold(), *english])


def glove(vectors: str) -> None:
    header("WikiGold, with vectors", "Test F1", "Its seeds")
    test_scores("The default model", *wikigold(), f"model.vectors={vectors}")


def speed() -> None:
    """Time WNUT-17's test set in CPU time. Each pass loads the model anew, so no word is known."""
    header("WNUT-17", "Default, tokens a second", "With RoBERTa's table", "Slower by", "Its MB")
    runs = [trained("data=wnut17", *own)[0] for own in ([], [ROBERTA])]
    for run in runs:
        if not (run / "model.onnx").exists():
            neurotag_export = ["export", f"checkpoint={run}", f"output={run / 'model.onnx'}"]
            subprocess.run([*NEUROTAG, *neurotag_export, "data=wnut17"], check=True)
    test = [sentence.tokens for sentence in sentences_of("wnut17", "test")]
    ways = {"in bulk": [test], "a sentence a call": [[tokens] for tokens in test]}
    for file in ("best.ckpt", "model.onnx"):
        for way, calls in ways.items():
            rounds = [[seconds(run / file, calls) for run in runs] for _ in range(5)]
            plain, with_table = (
                sum(map(len, test)) / min(own) for own in zip(*rounds, strict=True)
            )
            slower, size = 1 - with_table / plain, (runs[1] / file).stat().st_size / 1e6
            row(f"{file}, {way}", f"{plain:,.0f}", f"{with_table:,.0f}", f"{slower:.0%}", size)


def seconds(model: Path, calls: list[list[list[str]]]) -> float:
    tagger = neurotag.load(model)
    gc.collect()
    begin = time.process_time()
    for sentences in calls:
        tagger.predict(sentences)
    return time.process_time() - begin


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["table", "case", "defaults", "speed"])
    parser.add_argument("--vectors", help="GloVe 6B 50d, for `glove`")
    options = parser.parse_args()
    parts = {"table": table, "defaults": defaults, "speed": speed}
    parts |= {"case": case, "frozen_case": frozen_case}
    parts["glove"] = lambda: glove(options.vectors)
    for part in options.parts:
        parts[part]()
