"""Add a tiny checkpoint, and what it predicts, to the folder of the newest format.

Usage: python tests/checkpoints/keep.py NAME [OVERRIDES]

The data has an extra column, vectors, and the labels `tags`, `case`, `lemma` and `spans`. The
overrides may name `vectors.txt` and the transformer `bert`. With the name `run`, what is kept is a
run folder that has done two epochs of four. With `converted`, it is a tagger of Transformers.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
import transformers
from support import save_tiny_bert, toy_sentences, write, write_records

import neurotag
from neurotag.checkpoints.file import FORMAT_VERSION
from neurotag.checkpoints.finding import find_checkpoint
from neurotag.training.modules import TaggerModule

FOLDER = Path(__file__).resolve().parent / f"format{FORMAT_VERSION}"
TINY_FEATURES = ["model.features.templates=[lower,suffix2,'shape[-1]',extra]"]
TINY_NETWORK = [f"model.{part}.width=4" for part in ("word", "shape", "suffix", "prefix", "char")]
TINY_NETWORK += ["model.encoder.hidden=4", "model.char.embedding_width=4", *TINY_FEATURES]


def record_of(sentence):
    tokens = sentence.tokens
    last_words = [[s.end - 1, s.end, "LAST"] for s in sentence.spans if s.end - s.start > 1]
    return {
        "tokens": tokens,
        "tags": sentence.tags,
        "case": [f"Title={word.istitle()}|Short={len(word) < 4}" for word in tokens],
        "lemma": [word.removesuffix("ed") for word in tokens],
        "spans": [[s.start, s.end, s.type] for s in sentence.spans] + last_words,
        "length": [str(len(word)) for word in tokens],
        "numbers": [[len(word), word.istitle()] for word in tokens],
    }


def interrupt_the_third_epoch(module, usual=TaggerModule.on_train_epoch_start):
    if module.current_epoch == 2:
        raise KeyboardInterrupt
    usual(module)


def train(overrides, folder):
    model = next((o.removeprefix("model=") for o in overrides if o.startswith("model=")), "bilstm")
    tiny = TINY_NETWORK if model.startswith(("bilstm", "cnn")) else TINY_FEATURES
    if model.startswith(("hmm", "unigram", "transformer", "frozen")):
        tiny = []
    settings = ["data.train=train.jsonl", "trainer.max_epochs=4", "logger=none", *tiny, *overrides]
    return neurotag.train(*settings, output_dir=folder)


def convert(folder):
    labels = dict(enumerate(["O", "B-PER", "I-PER"]))
    network = transformers.BertForTokenClassification.from_pretrained("bert", id2label=labels)
    network.classifier.weight.data *= 30  # so that its tags are no near ties
    network.save_pretrained("bert")
    Path(folder).mkdir()
    return neurotag.load(shutil.copy(find_checkpoint("bert"), Path(folder, "best.ckpt")))


def case_of(tagger):
    unseen = neurotag.Sentence(["Omar", "Haddad", "greeted", "Quito"], ["B-PER", "I-PER", "O", "O"])
    record, reading = record_of(unseen), tagger.info.reading
    case = {"tokens": record["tokens"], "features": [record["length"]] * reading.feature_count}
    case["vectors"] = record["numbers"] if reading.vector_width else None
    sentence = neurotag.Sentence(case["tokens"], None, case["features"], case["vectors"])
    [found] = tagger.predict([sentence])
    case |= {"tags": found.tags, "confidences": [round(p, 5) for p in found.confidences]}
    case["tasks"] = {
        name: [task.tags, [[s.type, s.start, s.end] for s in task.spans]]
        for name, task in found.tasks.items()
    }
    return case


def keep(name, overrides):
    if (FOLDER / f"{name}.ckpt").exists() or (FOLDER / name).exists():
        raise SystemExit(f"{name} is kept already, and must never be rewritten.")
    FOLDER.mkdir(exist_ok=True)
    write_records("train.jsonl", *map(record_of, toy_sentences(40)))
    write("vectors.txt", "left 1 0\nlima 0 1\nquito 0.5 1\n")
    save_tiny_bert("bert")
    tagger = convert("whole") if name == "converted" else train(overrides, "whole")
    if name == "run":
        TaggerModule.on_train_epoch_start = interrupt_the_third_epoch
        try:
            train(overrides, "run")
        except KeyboardInterrupt:
            shutil.copytree("run", FOLDER / "run")
            shutil.copy("train.jsonl", FOLDER / "run")
        name, tagger = "run/last", neurotag.load("run/last.ckpt")
    else:
        shutil.copy("whole/best.ckpt", FOLDER / f"{name}.ckpt")
    listing = FOLDER / "expected.json"
    expected = json.loads(listing.read_text(encoding="utf-8")) if listing.exists() else {}
    lines = [
        f"{json.dumps(k)}: {json.dumps(v)}"
        for k, v in (expected | {name: [case_of(tagger)]}).items()
    ]
    listing.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        keep(sys.argv[1], sys.argv[2:])
