"""Redaction on MEDDOCAN: coverage beside Presidio, the recall that is earned, and speed.

Presidio needs spaCy's Spanish model: .venv-peers/bin/python -m spacy download es_core_news_md
"""

import argparse
import json
import random
import shutil
import statistics
import string
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from contenders import RUNS, Contender, trained
from corpora import header, path_of, row

import neurotag
from neurotag.config.redaction_schema import RedactDataConfig
from neurotag.inference.tagger import annotator_for
from neurotag.redaction.jobs import Redaction
from neurotag.redaction.places import places_in

FOLDER = RUNS / "redaction"
RULES = "add:\n  - {type: CORREO_ELECTRONICO, builtin: email}\nrepeat: true\n"
RECALLS = (0.9, 0.95, 0.99)
TERMS, PASSES = 100_000, 5


def written(name: str, text: str) -> Path:
    (path := FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def on_fifty_documents() -> Path:
    """Train on every tenth training document. The run holds its own dev split out of those."""
    (folder := FOLDER / "meddocan-50").mkdir(parents=True, exist_ok=True)
    for text in sorted(path_of("meddocan", "train").glob("*.txt"))[::10]:
        shutil.copy(text, folder)
        shutil.copy(text.with_suffix(".ann"), folder)
    return trained(f"data.train={folder}")[0]


def shares(metrics: dict[str, Any]) -> list[float]:
    return [100 * share for share in metrics["coverage"].values()]


def coverage(options: argparse.Namespace) -> None:
    test, rules = path_of("meddocan", options.split), written("rules.yaml", RULES)
    header("Model", "Settings", "F1", "Spans covered", "Precision of letters", "Documents covered")
    runs = {"500 documents": (options.whole, 0.99), "50 documents": (options.fifty, 0.97)}
    for name, (run, recall) in runs.items():
        choices = {"none": {}, "rules": {"rules": rules}}
        choices[f"rules, `recall={recall}`"] = {"rules": rules, "recall": recall}
        for settings, own in choices.items():
            metrics = neurotag.evaluate(run, test, **own)
            row(name, settings, 100 * metrics["f1"], *shares(metrics))


def earned(options: argparse.Namespace) -> None:
    header("Spans covered (precision of letters)", "Best path", *(f"`recall={r}`" for r in RECALLS))
    for name, run, preset in [
        ("MEDDOCAN, 500 documents", options.whole, "meddocan"),
        ("MEDDOCAN, 50 documents", options.fifty, "meddocan"),
        ("NCBI", options.ncbi or trained("data=ncbi_disease")[0], "ncbi_disease"),
    ]:
        test = path_of(preset, options.split)
        each = (shares(neurotag.evaluate(run, test, recall=r)) for r in (None, *RECALLS))
        row(name, *(f"{spans:.1f} ({precision:.1f})" for spans, precision, _ in each))


def presidio(options: argparse.Namespace) -> None:
    test = path_of("meddocan", options.split)
    texts = [document.text for document in neurotag.read_documents(test)]
    seconds, found = Contender("presidio").call("analyse", texts)
    records = []
    for text, ranges in zip(texts, found, strict=True):
        spans: list[list[Any]] = []  # with those that overlap joined
        for start, end in sorted(ranges):
            if spans and start <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([start, end, "ANY"])
        records.append(json.dumps({"text": text, "spans": spans}) + "\n")
    metrics = neurotag.score(test, written("presidio.jsonl", "".join(records)))
    header("", "Spans covered", "Precision of letters", "Documents covered", "Documents a second")
    row("Presidio", *shares(metrics), len(texts) / seconds)
    revision = {"rules": written("rules.yaml", RULES), "recall": 0.99}
    ours = timed(lambda tagger: annotate(tagger, texts), options.whole, time.process_time, revision)
    metrics = neurotag.evaluate(options.whole, test, **revision)
    row("neurotag", *shares(metrics), len(texts) / ours)


def timed(
    work: Callable[[neurotag.Tagger], object],
    run: Path,
    clock: Callable[[], float],
    revision: dict[str, Any],
) -> float:
    """Time some work with a model that was loaded off the clock, and whose caches are empty."""
    tagger = neurotag.load(run, **revision)
    tagger.engine.warm_up()
    tagger.annotate("Dr. X-1 is ready (a.b/c).")  # which compiles the segmenter's rules
    begin = clock()
    work(tagger)
    return clock() - begin


def annotate(tagger: neurotag.Tagger, texts: list[str]) -> int:
    return sum(len(document.spans) for document in tagger.annotate_many(texts))


def many_terms() -> Path:
    """Write a list with every span of the training set, and made-up terms besides."""
    train = neurotag.read_documents(path_of("meddocan", "train"))
    terms = {" ".join(span.text.split()) for document in train for span in document.spans}
    chance = random.Random(0)
    while len(terms) < TERMS:
        sizes = [chance.randint(4, 9) for _ in range(chance.randint(1, 3))]
        terms.add(" ".join("".join(chance.choices(string.ascii_lowercase, k=k)) for k in sizes))
    written("terms.txt", "\n".join(sorted(terms)))
    return written("terms.yaml", "add: [{type: TERM, terms: terms.txt}]")


def speed(options: argparse.Namespace) -> None:
    """The kinds of work take turns, by the wall clock, since writing files is part of one."""
    paths = sorted(path_of("meddocan", options.split).glob("*.txt"))
    texts = [path.read_bytes().decode() for path in paths]
    (letters := FOLDER / "letters").mkdir(parents=True, exist_ok=True)
    for path in paths:
        shutil.copy(path, letters)

    def tag(tagger: neurotag.Tagger) -> None:
        annotate(tagger, texts)

    def redact(tagger: neurotag.Tagger) -> None:
        with TemporaryDirectory(dir=FOLDER) as out, open(Path(out, "key.jsonl"), "wb") as key:
            job = Redaction(annotator_for(tagger), RedactDataConfig(), "placeholder", key, False)
            job.run(places_in(letters, Path(out)))

    terms, revision = many_terms(), {"rules": written("rules.yaml", RULES), "recall": 0.99}
    works = {
        "`annotate_many`": (tag, {}),
        "Redacting a folder, with a key": (redact, {}),
        f"`annotate_many` with {TERMS:,} terms": (tag, {"rules": terms}),
        "`annotate_many` with rules and `recall=0.99`": (tag, revision),
        "Redacting a folder with those": (redact, revision),
    }
    passes = [
        [timed(work, options.whole, time.perf_counter, own) for work, own in works.values()]
        for _ in range(PASSES)
    ]
    seconds = [statistics.median(own) for own in zip(*passes, strict=True)]
    header("Work", "Documents a second", "Share of the first")
    for name, own in zip(works, seconds, strict=True):
        row(name, f"{len(texts) / own:.0f}", f"{seconds[0] / own:.0%}")
    begin = time.perf_counter()
    neurotag.load(terms)
    print(f"\n{TERMS:,} terms load in {time.perf_counter() - begin:.1f} s.")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (coverage, earned, presidio, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; by default all")
    parser.add_argument("--split", default="test", help="dev, for choosing settings")
    for name in ("whole", "fifty", "ncbi"):
        parser.add_argument(f"--{name}", type=Path, help="a run to use, in place of training it")
    options = parser.parse_args()
    options.whole = options.whole or trained("data=meddocan")[0]
    options.fifty = options.fifty or on_fifty_documents()
    for name in options.tables or tables:
        tables[name](options)
