import json
import random
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from seqeval import metrics as seqeval
from seqeval.scheme import IOB2, IOBES
from sklearn.metrics import v_measure_score
from support import toy_sentences, write, write_columns

from neurotag import Sentence
from neurotag.evaluation.comparison import Rules
from neurotag.evaluation.counts import TaggingCounts
from neurotag.evaluation.induced import best_matching, induced_scores
from neurotag.evaluation.reports.mistakes import classify
from neurotag.evaluation.significance import Row, intervals, paired_test
from neurotag.tags.schemes import Scheme
from neurotag.text.sentence import Labels

BIO = Scheme("bio")


def scores(gold, predicted, rules):
    counts = TaggingCounts()
    for pair in zip(gold, predicted, strict=True):
        counts.add(rules.compare(*map(Labels, pair)))
    return counts.metrics(rules.spans)


@given(st.data(), st.sampled_from([("bio", "BI", IOB2), ("bioes", "BIES", IOBES)]), st.booleans())
def test_span_scores_agree_with_seqeval(data, scheme, strict):
    name, prefixes, theirs = scheme
    tag = st.sampled_from(["O", *(f"{p}-{kind}" for p in prefixes for kind in ("A", "b-c"))])
    both = data.draw(
        st.lists(st.lists(st.tuples(tag, tag), min_size=1, max_size=6), min_size=1, max_size=3)
    )
    gold, predicted = ([[pair[i] for pair in sentence] for sentence in both] for i in (0, 1))
    ours = scores(gold, predicted, Rules(Scheme(name), Scheme(name), strict))
    options = {"mode": "strict", "scheme": theirs} if strict else {}
    with warnings.catch_warnings(action="ignore"):
        for key in ("precision", "recall", "f1"):
            score = getattr(seqeval, f"{key}_score")
            assert ours[key] == pytest.approx(score(gold, predicted, **options))
            if ours["per_type"]:
                assert ours["macro"][key] == pytest.approx(
                    score(gold, predicted, average="macro", **options)
                )


def test_plain_tags_have_no_span_scores():
    found = scores([["IN", "NN"], ["IN"]], [["IN", "IN"], ["IN"]], Rules(None, None))
    assert (found["accuracy"], found["sentence_accuracy"], "f1" in found) == (2 / 3, 0.5, False)


def test_gold_in_another_scheme_is_converted():
    rules = Rules(Scheme("iob1"), BIO)
    assert scores([["I-A", "I-A"]], [["B-A", "I-A"]], rules)["accuracy"] == 1


def test_what_is_unknown_is_left_out():
    gold = [["B-A", None, "O", "B-A", "O", None, "I-A"]]
    found = scores(gold, [["B-A", "I-A", "O", "B-A", "O", "B-A", "I-A"]], Rules(BIO, BIO))
    assert (found["tokens"], found["accuracy"], found["f1"]) == (5, 1, 1)
    assert found["per_type"]["A"]["gold"] == 1


def test_kinds_of_error():
    gold, predicted = "B-A O B-A I-A O B-A O O B-A", "B-B O B-A O O O O B-B B-A"
    errors = classify(Rules(BIO, BIO).compare(Labels(gold.split()), Labels(predicted.split())))
    expected = [("wrong type", 0), ("wrong boundary", 2), ("missed", 5), ("spurious", 7)]
    assert [(kind, span.start) for kind, span in errors] == expected


def test_the_interval_is_that_of_a_binomial():
    rows = Counter({Row(1, 1, 0, 0, 0): 800, Row(1, 0, 0, 0, 0): 200})
    margin = 1.96 * (0.8 * 0.2 / 1000) ** 0.5
    assert intervals(rows, ["accuracy"])["accuracy"] == pytest.approx(
        [0.8 - margin, 0.8 + margin], abs=0.004
    )


def test_the_paired_test_is_a_sign_test_on_single_tokens():
    right, wrong = Row(1, 1, 0, 0, 0), Row(1, 0, 0, 0, 0)
    found = paired_test(
        Counter({(wrong, right): 8, (right, wrong): 2, (right, right): 90}), "accuracy"
    )
    assert found == pytest.approx({"difference": 0.06, "p_value": 112 / 1024}, abs=0.01)


@given(st.integers(0, 1000), st.integers(1, 7), st.integers(1, 7))
def test_induced_scores_agree_with_scipy_and_sklearn(seed, tags, states):
    gains = np.random.default_rng(seed).integers(0, 5, (tags, states)).astype(float)
    assert best_matching(gains) == gains[linear_sum_assignment(gains, maximize=True)].sum()
    chance = random.Random(seed)
    tokens = [(str(chance.randrange(tags)), str(chance.randrange(states))) for _ in range(30)]
    found = induced_scores(Counter(tokens))
    assert found["v_measure"] == pytest.approx(
        v_measure_score(*zip(*tokens, strict=True)), abs=1e-9
    )
    best = (
        max(Counter(t for t, s in tokens if s == state).values())
        for state in {s for _, s in tokens}
    )
    assert found["many_to_one"] == pytest.approx(sum(best) / 30)


@pytest.mark.slow
def test_the_shared_task_entry(cli, corpora):
    gold, entry = (
        corpora / "wnut17/emerging.test.annotated",
        corpora / "wnut17/submission.uh_ritual",
    )
    found = json.loads(cli("score", f"gold={gold}", f"predicted={entry}", "output=-").out)
    assert [round(100 * found[key], 2) for key in ("precision", "recall", "f1")] == [
        57.54,
        32.9,
        41.86,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tO\nx\tO\n\nc\tO\n", "token 2 of sentence 1 is 'x'"),
        ("a\tO\nb\tO\nc\tO\n", "token 3 of sentence 1 is 'c'"),
        ("a\tO\nb\tO\n", "gold, line 4: this is sentence 2"),
    ],
)
def test_files_that_do_not_line_up(cli, text, message):
    write("gold", "a\tO\nb\tO\n\nc\tO\n")
    assert message in cli("score", "gold=gold", f"predicted={write('other', text)}", status=2).err


def test_two_predictions_are_compared(cli):
    gold = toy_sentences(40)
    write_columns("gold", gold)
    write_columns("none", [Sentence(s.tokens, ["O"] * len(s.tokens)) for s in gold])
    found = json.loads(cli("score", "gold=gold", "predicted=none", "against=gold", "output=-").out)
    assert (found["f1"], found["against"]["f1"]) == (0, 1)
    assert found["significance"]["p_value"] < 0.001


def test_inspect_finds_what_is_wrong(cli):
    write("train", "a\tB-X\nb\tO\n\na\tO\nb\tO\n\nc\tI-X\nd\tB-X\n\ne\tB-X\n")
    write("dev", "a\tB-X\nb\tO\n\nnew\tO\nb\tO\n")
    printed = cli("inspect", "data.train=train", "data.dev=dev")
    text = " ".join(printed.out.split())
    assert "split at tabs" in printed.err
    for line in ("tokens 7 4", "unknown words, % 0.00 25.00", "scheme BIO", "ill-formed spans 1 0"):
        assert line in text
    assert (
        "train, line 1 and train, line 4" in text
        and "1 of the dev sentences are also in train" in text
    )
