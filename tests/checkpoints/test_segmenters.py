"""A release wrote format2_text, whose model has learned each step of a treebank's segmentation.

The models of format2_rules name their rules. Its expected.json also has the release's own tokens
for real text, which a model that names no rules must keep.

Never rewrite either. The first one's texts are jumbles of words, so that the result hangs on many
of the weights. The rules' decisions are among its features, so a change of them can show here too.
"""

import json
from pathlib import Path

import pytest

import neurotag
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.rules import NEWEST_VERSION, Rules

KEPT = Path(__file__).parent / "format2_text"


@pytest.mark.parametrize("name", ["segmentation.ckpt", "segmentation.onnx"])
def test_a_kept_model_segments_as_it_did(name):
    tagger = neurotag.load(KEPT / name)
    expected = json.loads((KEPT / "expected.json").read_text(encoding="utf-8"))
    found = {text: [p.tokens for p in tagger.predict_text(text)] for text in expected}
    assert found == expected


def test_a_model_from_before_that_keeps_the_rules():
    [found] = neurotag.load(KEPT.parent / "format1/hmm.ckpt").predict_text("Jon's au port; Oui.")
    assert found.tokens == ["Jon", "'s", "au", "port", ";", "Oui", "."]


REAL_TEXT = json.loads((KEPT.parent / "format2_rules/expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", REAL_TEXT["tokens"])
def test_a_kept_model_divides_real_text_by_its_own_version_of_the_rules(name):
    predictions = neurotag.load(KEPT.parent / name).predict_text(REAL_TEXT["text"])
    assert [" ".join(p.tokens) for p in predictions] == REAL_TEXT["tokens"][name]


def test_rules_that_are_newer_than_the_code_are_refused():
    with pytest.raises(neurotag.NeurotagError, match="Upgrade"):
        LearnedSteps.unpack(LearnedSteps(rules=Rules(NEWEST_VERSION + 1)).pack())
