"""Sentences and words from raw text: the rules, what a run learns, and UDPipe's tokeniser.

Scores are the CoNLL 2018 scorer's. Give "dev" to score the dev sets in place of the test sets.
UDPipe's models are kept in runs/benchmarks.
"""

import io
import sys
import tempfile
import textwrap
import time
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

from contenders import RUNS, Contender
from corpora import header, path_of, row, unlisted
from udtools import udeval

import neurotag
from neurotag.data.readers.conllu import word_lines
from neurotag.system.terminal import messages_hidden
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.segmenter import Segmenter
from neurotag.text.treebank_text import running_text, with_text
from neurotag.training.segmentation import learn_steps

PRESETS = ("ud_en_ewt", "ud_pl_mpdt", "ud_vi_vtb", "ud_cy_ccg")
UDPIPE_EPOCHS = 20  # of its default 100


def chinese() -> list[Path]:
    """GSDSimp comes without its training set here, so 400 sentences of dev stand in for it."""
    dev, test = (unlisted(f"ud_zh_gsdsimp/zh_gsdsimp-ud-{name}.conllu") for name in ("dev", "test"))
    blocks = dev.read_text(encoding="utf-8").split("\n\n")
    paths = [RUNS / "zh-train.conllu", RUNS / "zh-dev.conllu"]
    paths[0].write_text("\n\n".join(blocks[:400]) + "\n\n", encoding="utf-8")
    paths[1].write_text("\n\n".join(blocks[400:]), encoding="utf-8")
    return [*paths, test]


def treebanks() -> dict[str, list[Path]]:
    """Give the train, dev and test file of each."""
    RUNS.mkdir(parents=True, exist_ok=True)
    corpora = {name: [path_of(name, s) for s in ("train", "dev", "test")] for name in PRESETS}
    return corpora | {"ud_zh_gsdsimp": chinese()}


def read(path: Path) -> list[neurotag.Sentence]:
    return [with_text(sentence) for sentence in neurotag.read(path)]


def as_conllu(sentences: list[neurotag.Sentence]) -> str:
    return "".join("".join(word_lines(sentence)) + "\n" for sentence in sentences)


def f1(gold: Path, found: str) -> list[float]:
    """Give the F1 of sentences, tokens and words. The scorer wants a tree, so each gets one."""
    rows = [line.split("\t") for line in found.split("\n")]
    for cells in rows:
        if cells[0].isdecimal():
            cells[6] = "0" if cells[0] == "1" else "1"
    texts = gold.read_text(encoding="utf-8"), "\n".join(map("\t".join, rows))
    kinds = {"multiple_roots_okay": True, "no_empty_nodes": False}
    scores = udeval.evaluate(*(udeval.load_conllu(io.StringIO(t), "", kinds) for t in texts))
    return [100 * scores[name].f1 for name in ("Sentences", "Tokens", "Words")]


def compare(name: str, train: Path, dev: Path, test: Path, udpipe: Contender) -> LearnedSteps:
    """Print a row for each contender."""
    text, data = "".join(running_text(read(test))), (read(train), read(dev))
    began = time.process_time()
    steps = learn_steps(*data, LearnedSteps())
    learning = time.process_time() - began
    for label, own, trained in (("rules", LearnedSteps(), ""), ("learned", steps, learning)):
        row(name, label, *f1(test, as_conllu(own.segmenter().split(text))), trained)

    model = RUNS / f"{name}-udpipe_tokenizer"
    timing = model.with_suffix(".seconds")
    if not timing.exists():
        timing.write_text(str(udpipe.call("train", train, dev, model, UDPIPE_EPOCHS)))
    written, _ = udpipe.call("segment", model, text)
    row(name, "UDPipe", *f1(test, written), float(timing.read_text()))
    return steps


def sentence_f1(gold: list[neurotag.Sentence], found: list[neurotag.Sentence]) -> float:
    """Count sentences as the scorer does, by the characters that are not white space."""
    sizes = ([len("".join(s.text.split())) for s in sentences] for sentences in (gold, found))
    ours, theirs = (set(pairwise(accumulate(own, initial=0))) for own in sizes)
    return 200 * len(ours & theirs) / (len(ours) + len(theirs))


def layouts(name: str, test: Path, segmenters: dict[str, Segmenter]) -> None:
    gold = read(test)
    wrap = partial(textwrap.fill, width=72, break_long_words=False, break_on_hyphens=False)
    paragraphs = "".join(running_text(gold))
    texts = (
        "\n".join(map(wrap, paragraphs.split("\n"))),
        "\n".join(sentence.text for sentence in gold),
        paragraphs.lower(),
    )
    for label, segmenter in segmenters.items():
        row(name, label, *(sentence_f1(gold, segmenter.split(text)) for text in texts))


def character_tagger(train: Path, dev: Path, test: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, messages_hidden("neurotag"):
        model = neurotag.train("data.characters=true", train=train, dev=dev, output_dir=folder)
    found = model.predict_text("".join(running_text(read(test))), segmenter=model)
    header("GSDSimp", "Sentences", "Tokens", "Words")
    row("`data.characters=true`", *f1(test, as_conllu([p.sentence for p in found])))


def main(split: str) -> None:
    udpipe = Contender("udpipe_tokenizer")
    corpora = treebanks()
    if split == "dev":
        corpora = {name: [train, dev, dev] for name, (train, dev, _) in corpora.items()}
    header(split, "", "Sentences", "Tokens", "Words", "Seconds to learn")
    learned = {name: compare(name, *paths, udpipe) for name, paths in corpora.items()}
    header("Sentences", "", "Wrapped at 72", "One to a line", "In lower case")
    for name in PRESETS:
        layouts(
            name, corpora[name][2], {"rules": Segmenter(), "learned": learned[name].segmenter()}
        )
    character_tagger(*corpora["ud_zh_gsdsimp"])


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "test")
