"""Every route beside a Transformers fine-tune, on 500 sentences: score, training time and speed.

It also draws docs/routes.png. Finished runs are kept in runs/benchmarks. Training is timed in CPU
seconds, on one thread and from an empty cache. Tagging is timed by the clock, so run it alone.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from contenders import HERE, NEUROTAG, PEERS_PYTHON, RUNS, Contender, tagged
from corpora import header, row, score, sentences_of
from samples import sample

import neurotag

PRESET, ROBERTA = "ncbi_disease", "hf:FacebookAI/roberta-base"
SLOW_SHARE = 5  # a transformer is timed on every fifth sentence


def seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def timed_run(name: str, *settings: str) -> tuple[Path, float]:
    """Train as a user would for the first time. Give the folder and the CPU seconds."""
    folder = RUNS / f"routes-{name}"
    record = folder / "seconds.txt"
    if not record.exists():
        with tempfile.TemporaryDirectory() as cache:
            command = [*NEUROTAG, "train", *settings, f"output_dir={folder}", "overwrite=true"]
            variables, begin = os.environ | {"NEUROTAG_CACHE": cache}, seconds_of_children()
            subprocess.run([*command, "trainer.threads=1"], check=True, env=variables)
            record.write_text(f"{seconds_of_children() - begin:.0f}\n")
    return folder, float(record.read_text())


def peers_model(peer: Contender, gold: Path) -> tuple[Path, float, float]:
    """Fine-tune with Transformers. Give the folder, the test F1 and the seconds of training."""
    folder = RUNS / f"transformers-{PRESET}-500"
    seconds, f1 = folder / "seconds.txt", folder / "f1.txt"
    if not seconds.exists():
        data = tagged(list(neurotag.read(gold))), tagged(sentences_of(PRESET, "dev"))
        taken, by_epoch = peer.call("train", *data, ROBERTA.removeprefix("hf:"), 1, folder, True)
        print(f"Transformers' dev F1 by epoch: {by_epoch}")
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
    settings = {
        "transformer_crf": ["model=transformer_crf", encoder, "trainer.precision=bf16-mixed"],
        "frozen_transformer": ["model=frozen_transformer", encoder],
        "Its student": [*text, f"teacher={ROBERTA}"],
        "Table of pieces": [f"model.vectors={ROBERTA}"],
        "Default": [],
    }
    models = {"Transformers fine-tune": (theirs, *peers_model(theirs, gold))}
    for name, own in settings.items():
        folder, seconds = timed_run(name.lower().replace(" ", "-"), *data, *own)
        models[name] = ours, folder, f1_of(folder), seconds

    tokens = [sentence.tokens for sentence in sentences_of(PRESET, "test")]
    header("NCBI, 500 sentences", "Test F1", "Tokens a second", "Training, s")
    points = {}
    for name, (contender, path, f1, training) in models.items():
        if "transformer" in name.lower():  # an untimed pass comes first, which builds it
            sentences = tokens[::SLOW_SHARE]
            seconds = contender.call("timed_pass", [path], [sentences], 1)[0]
        else:
            sentences = tokens
            seconds = min(contender.call("timed_pass", [path], [tokens])[0] for _ in range(5))
        points[name] = sum(map(len, sentences)) / seconds, f1
        row(name, f1, f"{points[name][0]:,.0f}", f"{training:.0f}")
    picture = HERE.parent.parent / "docs" / "routes.png"
    subprocess.run([PEERS_PYTHON, HERE / "chart.py", json.dumps(points), picture], check=True)


if __name__ == "__main__":
    main()
