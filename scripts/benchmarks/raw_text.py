"""From raw text to tags: an EWT model beside spaCy's tokeniser, sentenciser and tagger.

Name a run of the default model on EWT, or one is trained. Both get the same paragraphs on one
thread, each pass with a freshly loaded model. Speeds count neurotag's words in CPU seconds.
With --segmenting, the learned segmenter alone is timed, beside UDPipe's, on each treebank.
"""

import gzip
import re
import statistics
import sys
from pathlib import Path

from contenders import RUNS, Contender, tagged, trained
from corpora import header, row, sentences_of, unlisted
from text import read, treebanks

from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.treebank_text import running_text, with_text
from neurotag.training.segmentation import learn_steps

PASSES = 5
CHARACTERS = 1_000_000  # of the OANC
LONGEST_PARAGRAPH = 3_000  # characters; spaCy is far slower on files with no breaks


def paragraphs_of(text: str) -> list[str]:
    """Unwrap each paragraph, since spaCy would make tokens of the line breaks."""
    return [" ".join(lines.split()) for lines in re.split(r"\n\s*\n", text) if lines.strip()]


def compare(name: str, calls: list[list[str]], model: Path, theirs: Path) -> None:
    """The two take turns, so that a slow spell hits both."""
    pair = (Contender("neurotag"), model), (Contender("spacy"), theirs)
    passes = [[c.call("timed_text_pass", path, calls) for c, path in pair] for _ in range(PASSES)]
    show(name, passes[0][0][1], [(ours[0], other[0]) for ours, other in passes])


def segmenting(name: str, train: Path, dev: Path, test: Path) -> None:
    """UDPipe trains for one epoch, since more would not change its speed."""
    udpipe, theirs = Contender("udpipe_tokenizer"), RUNS / f"{name}-udpipe_for_timing"
    if not theirs.exists():
        udpipe.call("train", train, dev, theirs, 1)
    packed, gold = learn_steps(read(train), read(dev), LearnedSteps()).pack(), read(test)
    text, words = "".join(running_text(gold)), sum(len(sentence.tokens) for sentence in gold)
    ours = Contender("neurotag")
    passes = [
        (ours.call("segmenting_time", packed, text), udpipe.call("segment", theirs, text)[1])
        for _ in range(PASSES)
    ]
    show(name, words, passes)


def show(name: str, words: int, seconds: list[tuple[float, float]]) -> None:
    speeds = [words / statistics.median(own) for own in zip(*seconds, strict=True)]
    shown = [f"{round(speed, -2):,.0f}" for speed in speeds]
    row(name, f"{words:,}", *shown, f"{speeds[0] / speeds[1]:.2f}×")


def main(model: Path) -> None:
    theirs = RUNS / "spacy_for_text"
    if not theirs.exists():
        Contender("spacy").call("train_briefly", tagged(sentences_of("ud_en_ewt", "dev")), theirs)
    ewt = paragraphs_of("".join(running_text(map(with_text, sentences_of("ud_en_ewt", "test")))))
    with gzip.open(unlisted("oanc/general.txt.gz"), "rt", encoding="utf-8") as file:
        oanc = [p for p in paragraphs_of(file.read(CHARACTERS)) if len(p) <= LONGEST_PARAGRAPH]
    header("Raw text", "Words", "neurotag, words/s", "spaCy, words/s", "Ratio")
    compare("The OANC's general prose", [oanc], model, theirs)
    compare("EWT's test set", [ewt], model, theirs)
    compare("The same, a paragraph a call", [[text] for text in ewt], model, theirs)


if __name__ == "__main__":
    if "--segmenting" in sys.argv:
        header("Segmenting", "Words", "neurotag, words/s", "UDPipe, words/s", "Ratio")
        for name, paths in treebanks().items():
            segmenting(name, *paths)
    else:
        main(Path(sys.argv[1]).resolve() if sys.argv[1:] else trained("data=ud_en_ewt")[0])
