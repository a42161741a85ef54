"""Unlabelled text. Name the parts to run: text, papers, calibration, scale.

Finished runs are kept in runs/benchmarks, so a second call only prints the tables.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from contenders import trained
from corpora import header, path_of, row, unlisted
from samples import sample, wikigold

import neurotag
from neurotag.evaluation.counts import headline
from neurotag.inference.tagger import Tagger

SEEDS = (1, 2, 3)


def score_of(metrics: dict[str, Any]) -> float:
    return 100 * metrics[headline(metrics)]


def settings_of(
    preset: str, count: int | None, oanc: str | None, seed: int
) -> tuple[list[str], str]:
    """Give a sample's settings, and the one that adds the rest and an OANC file as text."""
    gold, *texts = sample(preset, count, seed) if count else (None,)
    texts += [unlisted(f"oanc/{oanc}.txt.gz")] if oanc else []
    settings = [f"data={preset}", *([f"data.train={gold}"] if gold else [])]
    settings += ["data.overlaps=longest"] if preset == "germeval14" else []
    return settings, f"data.unlabelled=[{','.join(map(str, texts))}]"


CASES = {
    "EWT, 300 sentences": ("ud_en_ewt", 300, "general", SEEDS),
    "NCBI, 500 sentences": ("ncbi_disease", 500, "biomedical", SEEDS),
    "NCBI, all": ("ncbi_disease", None, "biomedical", SEEDS),
    "GermEval, 1,000 sentences": ("germeval14", 1000, None, (1,)),
}


def text() -> None:
    header("Gold data", "Alone", "First model", "With self-training", "Its seeds")
    for name, (preset, count, oanc, seeds) in CASES.items():
        scores = []
        for seed in seeds:
            settings, more = settings_of(preset, count, oanc, seed)
            folder, metrics = trained(*settings, more, seed=seed)
            reading = {"overlaps": "longest"} if preset == "germeval14" else {}
            first = neurotag.evaluate(folder / "first", path_of(preset, "test"), **reading)
            alone = trained(*settings, seed=seed)[1]["test"]
            scores.append(list(map(score_of, (alone, first, metrics["test"]))))
        each = " ".join(f"{own[-1]:.1f}" for own in scores)
        row(name, *map(statistics.mean, zip(*scores, strict=True)), each)


def papers(vectors: str) -> None:
    header("WikiGold, with vectors", "Dev F1", "Test F1", "Best epoch")
    for name in ("lample_2016", "ma_hovy_2016", None):
        own = [f"experiment={name}", "model.word=null"] if name else []
        metrics = trained(*wikigold(), f"model.vectors={vectors}", *own)[1]
        epoch = f"{metrics['best_epoch']} of {metrics['epochs']}"
        row(name or "default", score_of(metrics["dev"]), score_of(metrics["test"]), epoch)


def calibration_error(tagger: Tagger, test: Any) -> float:
    """Give the mean gap between a span's probability and its being right, in ten equal bins."""
    bins = np.zeros((10, 2))
    for prediction in tagger.stream(neurotag.read(test)):
        gold = prediction.sentence.spans
        for span in prediction.spans:
            is_right = (span.type, span.start, span.end) in gold
            bins[min(int(10 * span.probability), 9)] += 1, span.probability - is_right
    return float(100 * np.abs(bins[:, 1]).sum() / bins[:, 0].sum())


def calibration() -> None:
    header("Test set", "Temperature", "Error without it", "With it")
    for preset in ("ncbi_disease", "wnut17", "uner_da_ddt"):
        tagger, test = neurotag.load(trained(f"data={preset}")[0]), path_of(preset, "test")
        task = tagger.network.task_heads["tags"]
        temperature, after = task.temperature, calibration_error(tagger, test)
        task.temperature = 1.0
        row(preset, temperature, calibration_error(tagger, test), after)


def scale() -> None:
    """Read the biomedical text once, and nine times over, and learn its vectors."""
    header("Tokens", "Reading, s", "Vectors, s", "Peak memory, MB")
    for copies in (1, 9):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, __file__, "--measure", str(copies), folder]
            tokens, *figures = json.loads(subprocess.check_output(command))
        row(f"{tokens:,}", *(f"{figure:.0f}" for figure in figures))


def measure(copies: int, folder: str) -> None:
    import os
    import resource
    import time

    from neurotag.data.options import ReadOptions, Tags
    from neurotag.data.unlabelled import read_unlabelled_corpus
    from neurotag.features.word_space import learn_word_space

    os.environ["NEUROTAG_CACHE"] = folder
    path, begin = Path(folder, "text.txt.gz"), time.process_time()
    path.write_bytes(unlisted("oanc/biomedical.txt.gz").read_bytes() * copies)
    found = read_unlabelled_corpus(str(path), ReadOptions(tags=Tags.IGNORED), Path(folder))
    middle = time.process_time()
    learn_word_space([found])
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([found.tokens, middle - begin, time.process_time() - middle, memory]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["text", "calibration", "scale"])
    parser.add_argument("--vectors", help="GloVe 6B 50d, for `papers`")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(int(options.measure[0]), options.measure[1])
        raise SystemExit
    parts = {"text": text, "calibration": calibration, "scale": scale}
    parts["papers"] = lambda: papers(options.vectors)
    for part in options.parts:
        parts[part]()
