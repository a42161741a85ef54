"""Thresholds, the curve that a run keeps, and the recall that it earns."""

import logging
import random
import re
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from support import toy_sentences, train_small, write

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.checkpoints.info import RecallCurve
from neurotag.inference.likely_spans import SpanProbabilities
from neurotag.inference.recall import threshold_for
from neurotag.tags.schemes import find_spans

TEXT = "w2 w9 w5 w0 w7 w4"


def doubtful(count, seed):
    """Give sentences in which the word wN is part of a span N times in ten."""
    chance, sentences = random.Random(seed), []
    for _ in range(count):
        numbers, tags = [chance.randrange(10) for _ in range(6)], []
        for number in numbers:
            kind = chance.choice("AB") if chance.random() < number / 10 else None
            goes_on = tags and tags[-1][2:] == kind
            tags.append(f"{'I' if goes_on else 'B'}-{kind}" if kind else "O")
        sentences.append(Sentence([f"w{number}" for number in numbers], tags))
    return sentences


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("doubtful")
    train_small(model="hmm", train=doubtful(300, 0), dev=doubtful(200, 1), output_dir=folder)
    return folder


def test_the_probabilities_of_spans_are_those_of_all_paths(run):
    tagger = neurotag.load(run)
    [prediction] = tagger.predict([TEXT.split()[:4]])
    paths = [(find_spans(tags), p) for tags, p in prediction.nbest(1_000)]
    assert sum(p for _, p in paths) == pytest.approx(1, abs=1e-4)
    probabilities = SpanProbabilities(tagger.info.spec.main_task.tagset)
    chain, inside = probabilities.chain_of(prediction)
    for t in range(4):
        expected = sum(p for spans, p in paths if any(s.start <= t < s.end for s in spans))
        assert inside[t] == pytest.approx(expected, abs=1e-4)
    found = [each for ending in probabilities.within(chain, 0, 4) for each in ending]
    assert len(found) == 10
    for span, probability in found:
        expected = sum(p for spans, p in paths if span in spans)
        assert probability == pytest.approx(expected, abs=1e-4)


def test_a_lower_threshold_covers_more_with_tags_that_agree(run):
    covered = []
    for threshold in (0.9, None, 0.5, 0.1):
        [found] = neurotag.load(run, threshold=threshold).predict([TEXT.split()])
        assert find_spans(found.tags) == [(s.type, s.start, s.end) for s in found.spans]
        covered.append({t for span in found.spans for t in range(span.start, span.end)})
    assert covered[0] < covered[1] <= covered[2] < covered[3] == {0, 1, 2, 4, 5}


@pytest.mark.parametrize("recall", [0.8, 0.95])
def test_a_recall_is_earned_on_new_data(run, recall):
    earned = neurotag.evaluate(run, doubtful(400, 2), recall=recall)["coverage"]["spans"]
    assert recall - 0.02 < earned < recall + 0.05


def test_the_reports_curve_is_what_each_threshold_earns(run):
    test = doubtful(50, 2)
    neurotag.evaluate(run, test, report="report.html")
    rows = re.sub("<[^>]*>", " ", Path("report.html").read_text(encoding="utf-8"))
    for threshold in (0.5, 0.2):
        own = neurotag.evaluate(run, test, threshold=threshold)["coverage"]
        assert re.search(
            rf"{threshold} +{100 * own['spans']:.2f} +{100 * own['precision']:.2f}", rows
        )


def test_few_held_out_spans_rarely_fall_short_and_are_warned_of(caplog, monkeypatch):
    """A span is covered by the threshold t with the probability 1 - 2t."""
    monkeypatch.setattr(logging.getLogger("neurotag"), "propagate", True)
    chance = np.random.default_rng(0)

    def earned(recall, spans):
        curve = RecallCurve(spans, sorted(chance.uniform(0, 0.5, spans)))
        return 1 - 2 * threshold_for(
            recall, SimpleNamespace(info=SimpleNamespace(recall_curve=curve))
        )

    for recall, spans in product((0.9, 0.95), (100, 1_000)):
        found = np.array([earned(recall, spans) for _ in range(200)])
        assert (found < recall - 0.02).mean() < 0.1
        assert (found < recall).mean() < 0.35 and found.mean() < recall + 0.04
    assert "too few" not in caplog.text
    earned(0.99, 100)
    assert "had 100 spans, too few to tell" in caplog.text


def test_without_held_out_gold_labels_there_is_no_curve():
    train_small("data.holdout=0", model="hmm", train=toy_sentences(10), output_dir="run")
    with pytest.raises(NeurotagError, match=r"no curve of its recall.*Set threshold="):
        neurotag.load("run", recall=0.9)


@pytest.mark.slow
def test_folds_give_the_curve_when_dev_would_be_tiny():
    train = doubtful(40, 0)
    train_small("data.holdout_folds=2", model="linear_crf", train=train, output_dir="run")
    assert neurotag.load("run").info.recall_curve.spans == sum(len(s.spans) for s in train)


@pytest.mark.slow
def test_an_export_and_a_table_tagger_revise_as_the_checkpoint_does(run, cli):
    write("rules.yaml", "add: [{type: C, terms: terms.txt}]")
    write("terms.txt", "w0")
    options = {"rules": "rules.yaml", "recall": 0.97}
    expected = [
        (s.type, s.text, s.found_by) for s in neurotag.load(run, **options).annotate(TEXT).spans
    ]
    assert ("C", "w0", "rule") in expected and expected[0][1].startswith("w2")
    tag = neurotag.TableTagger(run, **options)
    cli("export", f"checkpoint={run}", "rules=rules.yaml", "recall=0.97", "output=model.onnx")
    Path("terms.txt").unlink()
    [spans] = tag(pa.table({"text": [TEXT]}))["spans"].to_pylist()
    assert [(s["type"], s["text"], s["found_by"]) for s in spans] == expected
    spans = neurotag.load("model.onnx").annotate(TEXT).spans
    assert [(s.type, s.text, s.found_by) for s in spans] == expected
