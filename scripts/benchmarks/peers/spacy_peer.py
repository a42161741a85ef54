"""spaCy's tagger, with the `efficiency` config that its own command writes, on tokens or text."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import spacy
from spacy.cli.init_config import init_config
from spacy.tokens import Doc, DocBin
from spacy.training import Example
from thinc.api import NumpyOps, set_current_ops

# On a CPU that BLIS does not know it falls back to a generic kernel, five times slower than
# NumPy's. The comparison should not profit from that.
set_current_ops(NumpyOps(use_blis=False))

TEXTS_IN_A_BATCH = 8  # over twice as fast as the config's 1,000

Tagged = list[tuple[list[str], list[str]]]


def train(sentences: Tagged, path: str, dev: Tagged) -> tuple[float, float]:
    """The best dev accuracy, and the seconds from the command's start until it was reached."""
    folder, vocab = Path(path), spacy.blank("en").vocab
    folder.mkdir(parents=True, exist_ok=True)
    command, config = [sys.executable, "-u", "-m", "spacy"], str(folder / "config.cfg")
    options = ["--pipeline", "tagger", "--optimize", "efficiency", "--force"]
    subprocess.run([*command, "init", "config", config, *options], check=True, capture_output=True)
    command += ["train", config, "--output", path, "--code", __file__]
    for name, part in (("train", sentences), ("dev", dev)):
        DocBin(docs=[Doc(vocab, words, tags=tags) for words, tags in part]).to_disk(folder / name)
        (folder / name).rename(file := folder / f"{name}.spacy")
        command += [f"--paths.{name}", str(file), f"--corpora.{name}.gold_preproc", "true"]
    begin, scores = time.perf_counter(), []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for cells in map(str.split, process.stdout):
            if len(cells) > 3 and cells[0].isdecimal():
                scores.append((float(cells[4]), time.perf_counter() - begin))
                print("spaCy:", *cells, file=sys.stderr, flush=True)
    return max(scores, key=lambda pair: pair[0])


def load(path: str) -> Callable[[list[list[str]]], list[list[str]]]:
    nlp = spacy.load(Path(path, "model-best"))

    def tag(sentences: list[list[str]]) -> list[list[str]]:
        docs = [Doc(nlp.vocab, words) for words in sentences]
        return [[t.tag_ for t in doc] for doc in (nlp.pipe(docs) if docs[1:] else map(nlp, docs))]

    return tag


def train_briefly(sentences: Tagged, path: str) -> None:
    """Save the same tagger after a few updates, behind a sentenciser. It is only for timing."""
    config = init_config(lang="en", pipeline=["tagger"], optimize="efficiency", silent=True)
    nlp = spacy.util.load_model_from_config(config, auto_fill=True)
    examples = [
        Example(Doc(nlp.vocab, words), Doc(nlp.vocab, words, tags=tags))
        for words, tags in sentences
    ]
    optimizer = nlp.initialize(lambda: examples)
    for batch in spacy.util.minibatch(examples, 50):
        nlp.update(batch, sgd=optimizer)
    nlp.add_pipe("sentencizer", first=True)
    nlp.to_disk(path)


def load_for_text(path: str) -> Callable[[list[str]], list[list[str]]]:
    nlp = spacy.load(path)

    def tag(texts: list[str]) -> list[list[str]]:
        docs = nlp.pipe(texts, batch_size=TEXTS_IN_A_BATCH) if texts[1:] else map(nlp, texts)
        return [[t.tag_ for t in sentence] for doc in docs for sentence in doc.sents]

    return tag
