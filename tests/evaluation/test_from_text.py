"""A treebank's scores from raw text are those of the CoNLL 2018 scorer."""

import io
import json
import tracemalloc
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import metrics_of, train_small, write
from udtools import udeval

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.evaluation.comparison import Rules
from neurotag.evaluation.from_text import aligned_scores
from neurotag.tags.schemes import Scheme
from neurotag.text.treebank_text import running_text, with_texts

SAMPLE = Path(neurotag.__file__).parent / "sample"
OFFICIAL = {"sentences": "Sentences", "tokens": "Tokens", "words": "Words", "upos": "UPOS"}
OFFICIAL |= {"feats": "UFeats", "lemma": "Lemmas"}
PLAIN = {"tags": Rules(None, None)}


def official(gold, found):
    """Score two texts of CoNLL-U, after giving each sentence the tree that the scorer wants."""

    def load(text):
        rows = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
        for row in rows:
            if row[0].isdecimal():
                row[6:9] = [str(int(row[0] != "1")), "dep", "_"]
        lines = ["\t".join(row) + "\n" for row in rows if "." not in row[0]]
        return udeval.load_conllu(io.StringIO("".join(lines)), "", {})

    scores = udeval.evaluate(load(gold), load(found))
    return {name: scores[theirs].f1 for name, theirs in OFFICIAL.items()}


def divided(data, text):
    """Draw a division of a text into sentences, tokens and words: as Sentences, and as CoNLL-U."""

    def ranges(start, end, most):
        inside = data.draw(st.sets(st.integers(start, end), max_size=most))
        return list(pairwise(sorted({start, end, *inside})))

    sentences, lines = [], []
    for first, last in ranges(0, len(text), 2):
        sentence = Sentence([], [], text=text[first:last], offsets=[], text_start=first)
        for start, end in ranges(first, last, 6):
            parts = st.lists(st.sampled_from(["a", "b", "A", "ab"]), min_size=2, max_size=3)
            words = data.draw(st.just([text[start:end]]) | parts)
            done = len(sentence.tokens)
            if len(words) > 1:
                lines.append(f"{done + 1}-{done + len(words)}\t{text[start:end]}" + "\t_" * 8)
            for number, word in enumerate(words, done + 1):
                sentence.tags.append(data.draw(st.sampled_from("XY")))
                lines.append(f"{number}\t{word}\t_\t{sentence.tags[-1]}" + "\t_" * 6)
            sentence.tokens += words
            sentence.offsets += [(start, end)] * len(words)
        sentences.append(sentence)
        lines.append("")
    return sentences, "\n".join(lines) + "\n"


@settings(max_examples=100)
@given(st.data(), st.text("ab", min_size=1, max_size=9))
def test_any_two_divisions_are_scored_as_udtools_scores_them(data, text):
    (gold, gold_file), (found, found_file) = divided(data, text), divided(data, text)
    ours, theirs = aligned_scores(gold, found, PLAIN), official(gold_file, found_file)
    ours["upos"] = ours.pop("tags")
    assert ours == pytest.approx({name: theirs[name] for name in ours})


def with_lemmas_and_features(name):
    """Copy a file of the sample. One of the features is not among those that are scored."""
    rows = [line.split("\t") for line in (SAMPLE / name).read_text(encoding="utf-8").splitlines()]
    for row in rows:
        if row[0].isdecimal():
            row[2], row[5] = row[1].rstrip("s") or "_", f"Case={row[3][0]}|Own={len(row[1]) % 2}"
    return Path(write(name, "".join("\t".join(row) + "\n" for row in rows)))


@pytest.mark.slow
def test_the_scores_of_a_run_are_those_of_predict_on_the_text(cli):
    train, test = map(with_lemmas_and_features, ("dev.conllu", "test.conllu"))
    printed = cli(
        *("train", "model=linear_crf", "trainer.max_epochs=1", "logger=none", "output_dir=run"),
        *(f"data.train={train}", f"data.test={test}", "data.label=[upos,feats,lemma]"),
    )
    write("raw.txt", "".join(running_text(with_texts(neurotag.read(test)))))
    found = cli("predict", "checkpoint=run", "input=raw.txt", "format=conllu").out
    expected = official(test.read_text(encoding="utf-8"), found)
    assert 0.3 < expected["upos"] < 1
    assert metrics_of("run")["test"]["from_text"] == pytest.approx(expected)
    assert "test from raw text" in printed.out
    arguments = "evaluate", "checkpoint=run", f"data.test={test}"
    assert json.loads(cli(*arguments, "output=-").out)["from_text"] == pytest.approx(expected)
    figure = f"{100 * expected['sentences']:.2f}"
    assert figure in cli(*arguments, "report=page.html").out.split("from raw text")[1]
    assert figure in Path("page.html").read_text(encoding="utf-8").split("From raw text")[1]


def test_score_takes_what_predict_wrote_for_a_treebanks_raw_text(cli):
    test = SAMPLE / "test.conllu"
    train_small(model="unigram", train=SAMPLE / "dev.conllu", dev=test, output_dir="run")
    text = "".join(running_text(with_texts(neurotag.read(test))))
    write("raw.txt", text.replace(". ", ".").replace("ing ", "ing"))  # so that it is misdivided
    for name in ("found.conllu", "found.jsonl", "found.conll"):
        cli("predict", "checkpoint=run", "input=raw.txt", f"output={name}")
    expected = official(*(Path(name).read_text("utf-8") for name in (test, "found.conllu")))
    assert expected["words"] < 1
    for name in ("found.conllu", "found.jsonl"):
        found = list(neurotag.score(test, name)["from_text"].values())
        assert found == pytest.approx(list(expected.values())[:4])
    printed = cli("score", f"gold={test}", "predicted=found.conllu").out
    assert f"{100 * expected['upos']:.2f}" in printed
    with pytest.raises(NeurotagError, match="as JSON Lines or CoNLL-U"):
        neurotag.score(test, "found.conll")
    with pytest.raises(NeurotagError, match="Score each alone"):
        neurotag.score(test, "found.conllu", against=test)


def test_only_data_that_records_its_text_is_scored_from_it():
    bare = Sentence(["Go", "home", "."], ["VERB", "ADV", "PUNCT"])
    tagger = train_small(model="unigram", train=[bare] * 3, dev=[bare], output_dir="run")
    assert "from_text" not in neurotag.evaluate(tagger, [bare])
    glued = Sentence(bare.tokens, bare.tags, text="Gohome.", offsets=[(0, 2), (2, 6), (6, 7)])
    metrics = neurotag.evaluate(tagger, [glued])
    assert metrics["accuracy"] == 1
    assert metrics["from_text"] == {"sentences": 1, "tokens": 0.4, "words": 0.4, "tags": 0.4}


def test_a_span_is_right_if_it_covers_the_same_characters():
    text, rules = "Jo-Ann met Bo", {"tags": Rules(Scheme("bio"), Scheme("bio"))}
    gold = Sentence(["Jo-Ann", "met", "Bo"], ["B-PER", "O", "B-PER"], text=text)
    gold.offsets = [(0, 6), (7, 10), (11, 13)]
    found = Sentence(["Jo", "-Ann", "met", "Bo"], ["B-PER", "I-PER", "O", "B-LOC"], text=text)
    found.offsets = [(0, 2), (2, 6), (7, 10), (11, 13)]
    assert aligned_scores([gold], [found], rules)["tags"] == 0.5


def test_memory_does_not_grow_with_the_text():
    def peak(count):
        gold = Sentence(["a", "b"], ["X", "X"], text="ab", offsets=[(0, 1), (1, 2)])
        found = Sentence(["aba", "bab"], ["X", "X"], text="ababab", offsets=[(0, 3), (3, 6)])
        tracemalloc.start()
        aligned_scores((gold for _ in range(3 * count)), (found for _ in range(count)), PLAIN)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(1000) < peak(50) + 50_000
