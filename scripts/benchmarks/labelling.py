"""`neurotag label`, through its routes, with the gold tags answering.

Usage: scripts/benchmark labelling [ncbi] [wikigold] [danish] [checking] [speed] [SEED ...]
"""

import gzip
import json
import logging
import os
import random
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.request import urlopen

from corpora import header, path_of, row, sentences_of, unlisted
from labels import damaged

import neurotag
from neurotag import Sentence

BUDGET = 4_000  # tokens that are read
PACE = 500  # tokens that are answered before the model is given time to catch up
ROBERTA, XLM_R = "hf:FacebookAI/roberta-base", "hf:FacebookAI/xlm-roberta-base"
BERT_NER = "hf:dslim/bert-base-NER"

Call = Callable[..., dict[str, Any]]


@contextmanager
def served(*settings: str) -> Iterator[Call]:
    """Run the command with a new output, and give a function that calls its routes."""
    Path("labels.jsonl").unlink(missing_ok=True)
    command = [sys.executable, "-m", "neurotag", "label", "port=0", *settings]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(m[0] for line in process.stderr if (m := re.search(r"http://\S+", line)))

            def call(route: str, **body: Any) -> dict[str, Any]:
                with urlopen(
                    f"{address}/{route}", json.dumps(body).encode() if body else None
                ) as r:
                    return json.load(r)

            yield call
        finally:
            process.terminate()


def settle(call: Call) -> None:
    while (status := call("status"))["busy"]:
        time.sleep(0.3)
    assert not status["problem"], status["problem"]


def gold_spans(sentence: Sentence) -> set[tuple[str, int, int]]:
    """Give the spans by characters, in the tokens joined by spaces."""
    ends = [len(" ".join(sentence.tokens[:stop])) for stop in range(len(sentence.tokens) + 1)]
    return {(kind, ends[start] + (start > 0), ends[end]) for kind, start, end in sentence.spans}


def answer(call: Call, shown: dict[str, Any], sentence: Sentence) -> int:
    """Give the gold spans, and count the spans that had to be added or removed."""
    gold, keys = gold_spans(sentence), ("type", "start_char", "end_char")
    call("answer", id=shown["id"], spans=[dict(zip(keys, span, strict=True)) for span in gold])
    return len(gold ^ {tuple(span[key] for key in keys) for span in shown["spans"]})


def sitting(pool: list[Sentence], test: list[Sentence], *settings: str) -> list[float]:
    """Label up to the budget, and run the command that the page gives."""
    gold = {" ".join(sentence.tokens): sentence for sentence in pool}
    Path("pool.txt").write_text("".join(f"{text}\n" for text in gold), encoding="utf-8")
    types = ",".join(sorted({span.type for sentence in pool for span in sentence.spans}))
    tokens = corrections = 0
    with served("input=pool.txt", "data.format=tokens", f"types=[{types}]", *settings) as call:
        while True:
            shown = call("next")
            before, tokens = tokens, tokens + len(shown["tokens"])
            if tokens > BUDGET:
                break
            corrections += answer(call, shown, gold[shown["text"]])
            if tokens // PACE > before // PACE and tokens < BUDGET:
                settle(call)
        status = call("status")
    settings = tuple(shlex.split(status["command"])[2:])
    # Two folds give the same model as five, and a rougher dev score, which is not used here.
    neurotag.train(*settings, "data.holdout_folds=2", test=test)
    run = Path(settings[-1].removeprefix("output_dir="))
    shutil.copy("labels.jsonl", run)
    f1 = json.loads((run / "metrics.json").read_text())["test"]["f1"]
    on_page = status["curve"][-1]["f1"] if status["curve"] else 0.0
    return [100 * f1, 100 * on_page, status["answers"], sum(status["counts"].values()), corrections]


def learning(name: str, seeds: list[int]) -> None:
    if name == "wikigold":  # it has no splits, so the last documents are the test
        whole = list(neurotag.read(next(unlisted(name).glob("*.conll*"))))
        train, test = whole[:1_300], whole[1_300:]
    else:
        preset = "ncbi_disease" if name == "ncbi" else "uner_da_ddt"
        train, test = sentences_of(preset, "train"), sentences_of(preset, "test")
    model = f"model.transformer={XLM_R if name == 'danish' else ROBERTA}"
    header(name, "Test F1", "F1 on the page", "Sentences", "Spans", "Corrections")
    results: dict[str, list[list[float]]] = {"model": [], "random": []}
    for seed in seeds:
        for order, own in results.items():
            own.append(sitting(train, test, model, f"order={order}", f"seed={seed}"))
            row(f"order={order} seed={seed}", *own[-1])
    for order, own in results.items():
        row(f"order={order}, mean", *map(statistics.fmean, zip(*own, strict=True)))


def checking(seeds: list[int]) -> None:
    """Plant errors in NCBI's spans, and count those among the first sentences that are shown."""
    clean = sentences_of("ncbi_disease", "train")
    gold = {" ".join(sentence.tokens): sentence for sentence in clean}
    header("Seed", "Sentences", "With a planted error", "Among the first 100")
    for seed in seeds:
        chance = random.Random(seed)
        spoilt = [damaged(sentence, chance) for sentence in gold.values()]
        records = (json.dumps({"tokens": own.tokens, "tags": own.tags}) + "\n" for own in spoilt)
        Path("spoilt.jsonl").write_text("".join(records), encoding="utf-8")
        with served("input=spoilt.jsonl", f"seed={seed}") as call:
            settle(call)
            shown = (call("next") for _ in range(100))
            found = sum(answer(call, own, gold[own["text"]]) > 0 for own in shown)
        planted = sum(a.spans != b.spans for a, b in zip(spoilt, gold.values(), strict=True))
        row(seed, len(spoilt), planted, found)


def timed(seconds: float, *settings: str) -> list[float]:
    """Time the first sentence, and then each answer together with the next sentence."""
    start, waits = time.perf_counter(), []
    with served(*settings) as call:
        shown = call("next")
        first_wait = time.perf_counter() - start
        while time.perf_counter() - start < seconds:
            time.sleep(0.3)
            kind = shown["types"][0][0]
            words = (own for own in shown["tokens"][1:] if shown["text"][own[0]].isupper())
            spans = [{"type": kind, "start_char": a, "end_char": b} for a, b in words]
            asked = time.perf_counter()
            call("answer", id=shown["id"], spans=spans)
            shown = call("next/now")
            waits.append(1_000 * (time.perf_counter() - asked))
        learned = call("status")["learned"]
    return [first_wait, statistics.median(waits), max(waits), len(waits), learned]


def speed(seeds: list[int]) -> None:
    """Answer for 30 s from an empty cache, so that reading, encoding and training all go on."""
    text = b"".join(gzip.decompress(path.read_bytes()) for path in unlisted("oanc").glob("*.gz"))
    with Path("huge.txt").open("wb") as file:
        file.writelines([text] * 25)
    os.sync()  # or saving the first answers would wait for this file to reach the disk
    huge, roberta = "input=huge.txt", f"model.transformer={ROBERTA}"
    cases = {
        "1.2 GB, roberta-base": (huge, "types=[PER]", roberta),
        "1.2 GB, the linear model": (huge, "types=[PER]"),
        "1.2 GB, roberta-base and a checkpoint": (huge, roberta, f"checkpoint={BERT_NER}"),
        "Checking NCBI's training set": (f"input={path_of('ncbi_disease', 'train')}",),
        "Checking GermEval's": (f"input={unlisted('germeval14/germ.train.iob2')}", "data.label=2"),
    }
    header("", "First sentence, s", "Answer and next, median ms", "Slowest", "Answers", "Learned")
    for name, settings in cases.items():
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NEUROTAG_CACHE=cache):
            row(name, *timed(30, *settings))


if __name__ == "__main__":
    logging.getLogger("neurotag").setLevel(logging.WARNING)
    parts = {name: partial(learning, name) for name in ("ncbi", "wikigold", "danish")}
    parts |= {"checking": checking, "speed": speed}
    seeds = [int(word) for word in sys.argv[1:] if word.isdigit()] or [1, 2, 3]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for part in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
            parts[part](seeds)
