"""Every route beside a Transformers fine-tune, on 500 sentences: score, training time and speed.

It also draws docs/routes.png. Finished runs are kept in runs/benchmarks. Those that are timed here
use every core and start with an empty cache, so run nothing else beside them.
"""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

from contenders import HERE, NEUROTAG, PEERS_PYTHON, RUNS, Contender, tagged, trained
from corpora import header, row, score, sentences_of
from samples import sample

import neurotag

PRESET, ROBERTA = "ncbi_disease", "hf:FacebookAI/roberta-base"
SLOW_SHARE = 5  # a transformer is timed on every fifth sentence


def timed_run(name: str, *settings: str) -> tuple[Path, float]:
    """Train as a user would for the first time. Give the folder and the command's seconds."""
    folder = RUNS / f"routes-{name}"
    record = folder / "seconds.txt"
    if not record.exists():
        variables = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
        with tempfile.TemporaryDirectory() as cache:
            command = [*NEUROTAG, "train", *settings, f"output_dir={folder}", "overwrite=true"]
            begin = time.perf_counter()
            subprocess.run(command, check=True, env=variables | {"NEUROTAG_CACHE": cache})
            record.write_text(f"{time.perf_counter() - begin:.0f}\n")
    return folder, float(record.read_text())


def peers_model(peer: Contender, gold: Path) -> tuple[Path, float, float]:
    """Fine-tune with Transformers. Give the folder, the test F1 and the seconds of training."""
    folder = RUNS / f"transformers-{PRESET}-500-bf16"
    seconds, f1 = folder / "seconds.txt", folder / "f1.txt"
    if not seconds.exists():
        train = tagged(list(neurotag.read(gold)))
        taken = peer.call("train", train, ROBERTA.removeprefix("hf:"), 1, folder, True)
        seconds.write_text(f"{taken:.0f}\n")
    if not f1.exists():
        test = sentences_of(PRESET, "test")
        tags = peer.call("timed_pass", [folder], [[sentence.tokens for sentence in test]])[1]
        f1.write_text(f"{score(test, tags):.2f}\n")
    return folder, float(f1.read_text()), float(seconds.read_text())


def f1_of(run: Path) -> float:
    return 100 * json.loads((run / "metrics.json").read_text())["test"]["f1"]


def main() -> None:
    gold, rest = sample(PRESET, 500, 1)
    data, encoder = [f"data={PRESET}", f"data.train={gold}"], f"model.transformer={ROBERTA}"
    text = [f"data.unlabelled={rest}", "student.tokens=100000"]
    theirs, ours = Contender("transformers"), Contender("neurotag")
    default, table = trained(*data)[0], trained(*data, f"model.vectors={ROBERTA}")[0]
    tuned = trained(*data, "model=transformer_crf", encoder, "trainer.precision=bf16-mixed")[0]
    frozen, frozen_seconds = timed_run("frozen", *data, "model=frozen_transformer", encoder)
    student, student_seconds = timed_run("student", *data, *text, f"teacher={ROBERTA}")
    peer, peer_f1, peer_seconds = peers_model(theirs, gold)
    print(f"\nWhole commands: frozen {frozen_seconds:.0f} s, student {student_seconds:.0f} s.")
    print(f"Transformers trained for {peer_seconds:.0f} s on one thread.")

    tokens = [sentence.tokens for sentence in sentences_of(PRESET, "test")]
    some = tokens[::SLOW_SHARE]
    models = [
        ("Transformers fine-tune", theirs, peer, peer_f1, some),
        ("transformer_crf", ours, tuned, f1_of(tuned), some),
        ("frozen_transformer", ours, frozen, f1_of(frozen), some),
        ("Its student", ours, student, f1_of(student), tokens),
        ("Table of pieces", ours, table, f1_of(table), tokens),
        ("Default", ours, default, f1_of(default), tokens),
    ]
    header("NCBI, 500 sentences", "Test F1", "Tokens a second")
    points = {}
    for name, contender, path, f1, sentences in models:
        passes = 1 if sentences is some else 5
        seconds = min(contender.call("timed_pass", [path], [sentences])[0] for _ in range(passes))
        points[name] = sum(map(len, sentences)) / seconds, f1
        row(name, f1, f"{points[name][0]:,.0f}")
    picture = HERE.parent.parent / "docs" / "routes.png"
    subprocess.run([PEERS_PYTHON, HERE / "chart.py", json.dumps(points), picture], check=True)


if __name__ == "__main__":
    main()
