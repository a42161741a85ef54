"""Spans that nest, share an extent or cross."""

import csv
import io
import random
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import metrics_of, records, train_small, write, write_records

import neurotag
from neurotag import NeurotagError
from neurotag.tags.layers import any_cross, in_layers, inside_another
from neurotag.tags.schemes import TagSpan

PLACES = ["Lima", "Oslo", "Quito", "Bern"]
# Each has its spans as (type, start, end) in tokens.
PATTERNS = {
    "we like PLACE": [("LOC", 2, 3)],
    "the Bank of PLACE fell": [("ORG", 1, 4), ("LOC", 3, 4)],
    "friends of the Bank of PLACE met": [("ORG", 0, 6), ("ORG", 3, 6), ("LOC", 5, 6)],
    "PLACE won today": [("LOC", 0, 1), ("TEAM", 0, 1)],
    "nothing here": [],
}
CROSSING = {"red PLACE wine bar": [("A", 0, 3), ("B", 2, 4)]}


def examples(count, patterns=PATTERNS, seed=0):
    """Records of text with spans by character offsets."""
    chance, found = random.Random(seed), []
    for _ in range(count):
        pattern = chance.choice(list(patterns))
        words = pattern.replace("PLACE", chance.choice(PLACES)).split()
        spans = [
            [len(" ".join([*words[:start], ""])), len(" ".join(words[:end])), kind]
            for kind, start, end in patterns[pattern]
        ]
        found.append({"text": " ".join(words), "spans": spans})
    return found


def spans_of(item):
    return {(span.type, span.start, span.end) for span in item.spans}


@pytest.fixture(scope="module", params=["bilstm_crf", "linear_crf"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nested")
    data = {"train": examples(150), "dev": examples(20, seed=1), "test": examples(30, seed=2)}
    train_small("data.overlaps=keep", model=request.param, epochs=8, output_dir=folder, **data)
    return folder


@pytest.mark.slow
def test_every_layer_is_learned(run):
    test = metrics_of(run)["test"]
    assert test["f1"] == test["inner"]["f1"] == 1 and test["inner"]["gold"] > 10
    tagger = neurotag.load(run)
    for pattern, expected in PATTERNS.items():
        [found] = tagger.predict_text(pattern.replace("PLACE", "Oslo"))
        assert spans_of(found) == set(expected)
    [found] = tagger.predict_text("friends of the Bank of Lima met")
    assert found.tags == ["B-ORG", *["I-ORG"] * 5, "O"]
    assert [(s.depth, s.start_char) for s in found.spans] == [(0, 0), (1, 15), (2, 23)]
    outer, middle, inner = (span.probability for span in found.spans)
    assert 1 >= outer > middle > inner > 0.2


@pytest.mark.slow
def test_results_do_not_depend_on_the_batch(run):
    tagger, sentences = neurotag.load(run), [e["text"].split() for e in examples(12, seed=3)]
    for tokens, together in zip(sentences, tagger.predict(sentences), strict=True):
        [alone] = tagger.predict([tokens])
        assert alone == together
        assert [s.probability for s in alone.spans] == pytest.approx(
            [s.probability for s in together.spans], abs=1e-4
        )


def test_every_output_shows_nesting_and_can_be_scored(cli, run):
    write_records("gold.jsonl", *examples(20, seed=4))
    command = ["predict", f"checkpoint={run}"]
    text = "text=the Bank of Lima fell"
    assert cli(*command, text, "format=pretty").out == "the [Bank of [Lima]LOC]ORG fell\n"
    assert [span["depth"] for span in records(cli(*command, text).out)[0]["spans"]] == [0, 1]
    rows = csv.DictReader(io.StringIO(cli(*command, text, "format=csv").out))
    assert [(row["text"], row["depth"]) for row in rows] == [("Bank of Lima", "0"), ("Lima", "1")]
    assert "Lima\tI-ORG\tB-LOC\tO\n" in cli(*command, text, "format=columns").out
    assert "NER=I-ORG|NER2=B-LOC|NER3=O" in cli(*command, text, "format=conllu").out
    predictions = neurotag.load(run).predict(neurotag.read("gold.jsonl", overlaps="keep"))
    for name in ("out.jsonl", "out.conll"):
        cli(*command, "input=gold.jsonl", f"output={name}")
    for predicted in ("out.jsonl", "out.conll", predictions):
        metrics = neurotag.score("gold.jsonl", predicted, overlaps="keep")
        assert metrics["f1"] == metrics["inner"]["recall"] == 1
    assert (
        "spans inside another" in cli("evaluate", f"checkpoint={run}", "data.test=gold.jsonl").out
    )


def test_the_report_shows_a_wrong_inner_span(run):
    wrong = {"text": "the Bank of Lima fell", "spans": [[4, 16, "ORG"], [4, 8, "<b>"]]}
    metrics = neurotag.evaluate(run, [wrong], report="report.html")
    assert (metrics["precision"], metrics["recall"], metrics["inner"]["f1"]) == (0.5, 0.5, 0)
    page = Path("report.html").read_text()
    assert "[[Bank]&lt;b&gt; of Lima]ORG" in page and "[Bank of [Lima]LOC]ORG" in page


def test_what_it_cannot_do_is_refused(cli, run):
    assert (
        "no n-best list" in cli("predict", f"checkpoint={run}", "text=Hi", "nbest=2", status=2).err
    )
    with pytest.raises(NeurotagError, match="cannot be pinned"):
        neurotag.load(run).predict([["Lima"]], pins=[["O"]])
    with pytest.raises(NeurotagError, match="decoder=viterbi"):
        train_small("data.overlaps=keep", model="bilstm_history", train=examples(20))


def test_crossing_spans_are_predicted_if_training_has_them(cli):
    data = examples(120, PATTERNS | CROSSING)
    tagger = train_small("data.overlaps=keep", model="linear_crf", train=data, output_dir="run")
    assert spans_of(tagger.predict_text("red Lima wine bar")[0]) == {("A", 0, 3), ("B", 2, 4)}
    shown = cli("predict", "checkpoint=run", "text=red Lima wine bar", "format=pretty").out
    assert shown == "[1:red Lima [2:wine]1:A bar]2:B\n"


@pytest.mark.slow
def test_no_span_is_too_wide():
    words = ["open", *["and"] * 150, "Lima", *["and"] * 150, "shut"]
    wide = {"tokens": words, "spans": [[0, len(words), "ALL"], [151, 152, "LOC"]]}
    tagger = train_small("data.overlaps=keep", model="linear_crf", epochs=8, train=[wide] * 8)
    assert spans_of(tagger.predict([words])[0]) == {("ALL", 0, 303), ("LOC", 151, 152)}


@pytest.mark.slow
def test_with_another_task_a_transformer_and_word_vectors(tiny_bert):
    rows = [
        {
            **record,
            "tokens": (words := record["text"].split()),
            "case": [str(w.istitle()) for w in words],
        }
        for record in examples(100)
    ]
    options = ["data.label=[case,spans]", "data.overlaps=keep", "model.transformer=bert"]
    options.append("model.vectors=" + write("vectors", "lima 1 0\nbank 0 1\n"))
    tagger = train_small(*options, epochs=12, train=rows, output_dir="run")
    [found] = tagger.predict_text("the Bank of Lima fell")
    assert found.tags == ["False", "True", "False", "True", "False"]
    assert spans_of(found.tasks["spans"]) == {("ORG", 1, 4), ("LOC", 3, 4)}
    assert metrics_of("run")["dev"]["tasks"]["spans"]["inner"]["gold"] > 0


@pytest.mark.slow
def test_a_flat_model_is_scored_on_all_spans_and_can_be_taught_to_nest():
    train, test = examples(100), examples(30, seed=2)
    flat = train_small("data.overlaps=longest", model="linear_crf", train=train, output_dir="flat")
    metrics = neurotag.evaluate(flat, test, overlaps="keep")
    assert metrics["precision"] == 1 > metrics["recall"] and metrics["inner"]["predicted"] == 0
    nested = neurotag.train(
        "init_from=flat", "data.overlaps=keep", "trainer.max_epochs=10", train=train, dev=test
    )
    assert neurotag.evaluate(nested, test)["f1"] == 1


def test_readers_keep_every_span_and_the_refusals_suggest_it():
    write("a.txt", "The Bank of Lima fell.")
    write("a.ann", "T1\tORG 4 16\tBank of Lima\nT2\tLOC 12 16\tLima\n")
    rows = ["The O O", "Bank O B-ORG", "of O I-ORG", "Lima B-LOC I-ORG", "fell O O", ". O O"]
    write(
        "layers.tsv", "".join(row.replace(" ", "\t") + "\n" for row in rows) + "\nOslo\tO\tB-LOC\n"
    )
    record = [{"text": "The Bank of Lima fell.", "spans": [[4, 16, "ORG"], [12, 16, "LOC"]]}]
    for source in ("a.ann", "layers.tsv", record):
        with pytest.raises(NeurotagError, match=r"data\.overlaps=keep"):
            list(neurotag.read(source))
        first = next(neurotag.read(source, overlaps="keep"))
        assert first.spans == [("ORG", 1, 4), ("LOC", 3, 4)] and first.tags[3] == "I-ORG"
    write("a.ann", "T1\tORG 4 8;12 16\tBank Lima\n")
    with pytest.raises(NeurotagError, match=r"line 1: .*(discontinuous|pieces|gap)"):
        list(neurotag.read("a.ann", overlaps="keep"))


@pytest.mark.slow
def test_the_real_corpora_have_their_published_counts(corpora):
    for source, count in (
        ("germeval14/germ.test.iob2", 6693),
        ("litbank/test/*.tsv", 1448),
        ("litbank/brat_test", 1448),
    ):
        sentences = neurotag.read(str(corpora / source), overlaps="keep")
        assert sum(len(sentence.spans) for sentence in sentences) == count


SPANS = st.sets(
    st.tuples(st.sampled_from("AB"), st.integers(0, 6), st.integers(1, 4)).map(
        lambda s: TagSpan(s[0], s[1], s[1] + s[2])
    ),
    max_size=7,
)


@given(SPANS)
def test_layers_lose_nothing_and_agree_with_the_definitions(spans):
    layers = in_layers(spans)
    assert sorted(span for layer in layers for span in layer) == sorted(spans)
    assert all(a.end <= b.start for layer in layers for a, b in pairwise(layer))
    pairs = [(a, b) for a in spans for b in spans if a != b]
    assert any_cross(spans) == any(a.start < b.start < a.end < b.end for a, b in pairs)
    holds = [(a, b) for a, b in pairs if a.start <= b.start and b.end <= a.end]
    assert inside_another(spans) == {b for a, b in holds if a[1:] != b[1:] or a.type < b.type}
