"""Students, and adding a type, on WikiGold. Name the parts to run: encoder, tagger, new_type.

Finished runs are kept in runs/benchmarks, so a second call only prints the tables.
"""

import logging
import statistics
import sys
from collections.abc import Collection
from itertools import groupby
from pathlib import Path
from typing import Any

from contenders import trained
from corpora import header, row, unlisted
from samples import wikigold, write

import neurotag
from neurotag import Sentence

ROBERTA, BERT_NER = "hf:FacebookAI/roberta-base", "hf:dslim/bert-base-NER"
SEEDS = (1, 2, 3)
OLD_TYPES, NEW_TYPE = ("PER", "LOC", "MISC"), "ORG"


def text() -> str:
    return f"data.unlabelled={unlisted('oanc/general.txt.gz')}"


def compare(runs: list[dict[str, Any]]) -> tuple[float, float]:
    """Print a row for the teacher and one for the student, and give their mean scores."""
    means = []
    for rows in zip(*(metrics["teaching"] for metrics in runs), strict=True):
        scores = [100 * each["scores"]["tags"] for each in rows]
        speed = statistics.median(each["tokens_per_second"] for each in rows)
        seeds = " ".join(f"{score:.1f}" for score in scores)
        means.append(statistics.mean(scores))
        row(rows[0]["role"], means[-1], seeds, f"{speed:,.0f}", f"{rows[0]['megabytes']:.0f}")
    return means[0], means[1]


def encoder() -> None:
    header("With labels", "Test F1", "Its seeds", "Tokens/s", "MB")
    alone = [100 * trained(*wikigold(), seed=seed)[1]["test"]["f1"] for seed in SEEDS]
    row("default", statistics.mean(alone), " ".join(f"{score:.1f}" for score in alone), "", "")
    runs = [trained(*wikigold(), text(), f"teacher={ROBERTA}", seed=seed)[1] for seed in SEEDS]
    teacher, student = compare(runs)
    won = (student - statistics.mean(alone)) / (teacher - statistics.mean(alone))
    print(f"\nThe student wins {won:.0%} of the gap.")


def tagger() -> None:
    """WikiGold's labels have no part in training, nor in choosing the text or the epoch."""
    header("With no labels", "Test F1", "Its seeds", "Tokens/s", "MB")
    test = wikigold()[-1]
    runs = [trained(test, text(), f"teacher={BERT_NER}", seed=seed)[1] for seed in SEEDS]
    compare(runs)
    agreement = statistics.mean(100 * metrics["agreement"]["f1"] for metrics in runs)
    print(f"\nAgreement on held-out text: F1 {agreement:.2f}")


def with_types(name: str, sentences: list[Sentence], types: Collection[str]) -> Path:
    """Write the sentences with only these types labelled."""
    kept = [
        Sentence(s.tokens, [t if t[2:] in types else "O" for t in s.tags], document=s.document)
        for s in sentences
    ]
    return write(f"wikigold-{name}", kept, documents=True)


def f1_of(run: Path, data: str, types: Collection[str]) -> float:
    """Give a model's F1 on the spans of some types together."""
    by_type = neurotag.evaluate(run, data)["per_type"]
    rows = [by_type[name] for name in types if name in by_type]
    right = sum(each["recall"] * each["gold"] for each in rows)
    return 200 * right / sum(each["gold"] + each["predicted"] for each in rows)


def new_type() -> None:
    """Every other training document has only ORG labelled, and the rest only the other types."""
    train, dev, test = (setting.partition("=")[2] for setting in wikigold())
    documents = [list(each) for _, each in groupby(neurotag.read(train), lambda s: s.document)]
    settings = {}
    for name, start, types in (("old", 0, OLD_TYPES), ("new", 1, [NEW_TYPE])):
        half = [sentence for document in documents[start::2] for sentence in document]
        own = {"train": half, "dev": list(neurotag.read(dev))}
        settings[name] = [f"data.{k}={with_types(f'{name}-{k}', v, types)}" for k, v in own.items()]

    models: dict[str, list[Path]] = {"The old model": [], "keep_old_types=true": []}
    for seed in SEEDS:
        old = trained(*settings["old"], seed=seed)[0]
        new = trained(*settings["new"], f"init_from={old}", "keep_old_types=true", seed=seed)[0]
        models["The old model"].append(old)
        models["keep_old_types=true"].append(new)
    header("F1", "Old types, dev", "Old types, test", "ORG, test")
    for name, runs in models.items():
        columns = (dev, OLD_TYPES), (test, OLD_TYPES), (test, [NEW_TYPE])
        row(name, *(statistics.mean(f1_of(run, *column) for run in runs) for column in columns))


if __name__ == "__main__":
    logging.getLogger("neurotag").setLevel(logging.ERROR)  # the old model lacks ORG on purpose
    parts = {"encoder": encoder, "tagger": tagger, "new_type": new_type}
    for part in sys.argv[1:] or parts:
        parts[part]()
