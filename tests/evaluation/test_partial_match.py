"""Credit for spans that are nearly right."""

from pathlib import Path

import nervaluate
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write_columns

import neurotag
from neurotag import Sentence
from neurotag.evaluation.comparison import Rules
from neurotag.evaluation.counts import TaggingCounts
from neurotag.evaluation.partial_match import halves_earned
from neurotag.tags.schemes import Scheme, TagSpan, find_spans
from neurotag.text.sentence import Labels

TAG = st.sampled_from(["O", "B-A", "I-A", "I-A", "B-B", "I-B"])
THEIR_NAMES = {"overlap": "ent_type", "boundaries": "exact", "half_credit": "partial"}


@given(st.lists(st.lists(st.tuples(TAG, TAG), min_size=1, max_size=12), min_size=1, max_size=3))
def test_the_scores_agree_with_nervaluate(both):
    gold, predicted = ([[pair[i] for pair in sentence] for sentence in both] for i in (0, 1))
    counts, rules = TaggingCounts(), Rules(Scheme("bio"), Scheme("bio"))
    for pair in zip(gold, predicted, strict=True):
        counts.add(rules.compare(*map(Labels, pair)))

    def entities(sentences):  # its ends are inclusive
        spans = map(find_spans, sentences)
        return [[{"label": k, "start": a, "end": b - 1} for k, a, b in own] for own in spans]

    theirs = nervaluate.Evaluator(entities(gold), entities(predicted), ["A", "B"], loader="dict")
    results, ours = theirs.evaluate()["overall"], counts.metrics(spans=True)["partial_match"]
    for name, their_name in THEIR_NAMES.items():
        expected = {key: getattr(results[their_name], key) for key in ("precision", "recall", "f1")}
        assert ours[name] == pytest.approx(expected)


def test_a_wrong_outer_span_does_not_take_the_match_of_a_right_inner_one():
    inner = TagSpan("LOC", 2, 3)
    earned = halves_earned({inner}, {TagSpan("ORG", 0, 3), inner})
    assert earned == {"overlap": 2, "boundaries": 2, "half_credit": 2}


def test_the_tables_show_them(cli, ner_run):
    # The model knows this name, so it finds all of it.
    write_columns(
        "test", [Sentence(["we", "met", "Omar", "Haddad", "today"], [*"OO", "B-PER", *"OO"])]
    )
    printed = cli("evaluate", f"checkpoint={ner_run}", "data.test=test", "report=page.html").out
    assert neurotag.evaluate(ner_run, "test")["f1"] == 0
    assert "overlap, same type 100.00 100.00 100.00" in " ".join(printed.split())
    assert "any type, half for overlap</bdi><td><bdi>50.00" in Path("page.html").read_text("utf-8")
