"""Tokens and gold spans teach abbreviations and the marks inside words, and a user lists more."""

import pickle
from pathlib import Path

import pytest
from support import ROOT, records, write

import neurotag
from neurotag import NeurotagError

RELEASED = ROOT / "tests/checkpoints/format1/hmm.ckpt"
TEXT = "We met Gebr. Wick today. He left."


def trained(*lines, overrides=(), **settings):
    """Train on tokenised sentences, in which a name has a star before it."""
    train = [
        ([w.lstrip("*") for w in words], ["B-LOC" if w[0] == "*" else "O" for w in words])
        for words in map(str.split, lines)
    ]
    return quick(*overrides, train=train, dev=train, **settings)


def quick(*overrides, **settings):
    return neurotag.train("model=hmm", "logger=none", *overrides, **settings)


def words_of(tagger, text):
    return " | ".join(" ".join(p.tokens) for p in tagger.predict_text(text))


def test_marks_that_the_tokens_hold_stay_inside_words():
    lines = ["We like *Nord-Trelle a lot .", "We like *Ost/Vest - a lot .", "We don't ."] * 3
    tagger = trained(*lines)
    assert [span.text for span in tagger.annotate("We like Nord-Trelle.").spans] == ["Nord-Trelle"]
    text = "New-Town, (a/b) - don't go 3-4 won't."
    assert words_of(tagger, text) == "New-Town , ( a/b ) - don't go 3 - 4 wo n't ."
    by_rules = trained(*lines, overrides=["data.learn_segmentation=false"])
    assert words_of(by_rules, "New-Town") == "New - Town"


def test_marks_that_are_always_tokens_are_cut_where_the_rules_would_not():
    tagger = trained(*["A non - linear *X of 0 . 5 ."] * 20)
    assert words_of(tagger, "An anti-viral of 1.25.") == "An anti - viral of 1 . 25 ."


def test_tokens_teach_abbreviations_and_ordinals():
    days = [f"We met *Gebr. *Wick on {day}. May ." for day in range(1, 8)]
    tagger = trained(*days, "We saw *Lima. and left .", *["We saw *Lima ."] * 4)
    text = "We met Gebr. Orla on 9. Floor in Lima. Jon left Gebr. The end."
    assert words_of(tagger, text) == (
        "We met Gebr. Orla on 9. Floor in Lima . | Jon left Gebr . | The end ."
    )


def test_a_corpus_that_cuts_the_stop_off_an_abbreviation_is_followed():
    tagger = trained(*["We saw St . Pauli ."] * 2)
    for text in ("We saw St. Olav.", "We saw St . Olav ."):
        assert words_of(tagger, text) == "We saw St . Olav ."


def test_spans_and_running_text_teach_abbreviations():
    train = [
        {"text": "We met Gebr. Wick in Lima. Jon left.", "spans": [[7, 17, "ORG"]]},
        {"text": "Add one tbsp. of salt and one tbsp. of oil.", "spans": []},
    ]
    tagger = quick(train=train, dev=train)
    text = "Add a tbsp. Tabasco for Gebr. Orla in Lima. Jon left."
    assert words_of(tagger, text) == "Add a tbsp . Tabasco for Gebr . Orla in Lima . | Jon left ."


def test_a_model_keeps_its_list_when_resumed_and_fine_tuned():
    train = [{"text": TEXT, "spans": [[13, 17, "PER"]]}] * 3
    quick("abbreviations=[gebr]", train=train, dev=train, output_dir="run")
    tagger = neurotag.load("run")
    assert "Gebr." in tagger.info.known_words
    again = neurotag.train(train=train, dev=train, output_dir="run", resume=True)
    assert (
        words_of(tagger, TEXT) == words_of(again, TEXT) == "We met Gebr. Wick today . | He left ."
    )
    linear = ["model=linear_crf", "trainer.max_epochs=1", "logger=none"]
    other = [(["Jon", "left"], ["B-PER", "O"])] * 3
    neurotag.train(*linear, "abbreviations=[Gebr.]", train=other, output_dir="first")
    tuned = neurotag.train(*linear, train=other, init_from="first")
    assert words_of(tuned, TEXT) == words_of(tagger, TEXT)


def test_any_model_takes_a_list_when_it_is_loaded(cli):
    assert len(neurotag.load(RELEASED).predict_text(TEXT)) == 3
    tagger = pickle.loads(
        pickle.dumps(neurotag.load(RELEASED, abbreviations=["Gebr", "loc. cit."]))
    )
    assert words_of(tagger, TEXT) == "We met Gebr. Wick today . | He left ."
    assert words_of(tagger, "See loc. cit. Wick.") == "See loc. cit. Wick ."
    options = f"checkpoint={RELEASED}", f"input={write('in.txt', TEXT)}", "abbreviations=[Gebr.]"
    assert len(records(cli("predict", *options).out)) == 2


@pytest.mark.slow
def test_an_export_keeps_the_list_that_it_was_given(cli):
    cli("export", f"checkpoint={RELEASED}", "output=a.onnx", "abbreviations=[Gebr.]")
    assert len(neurotag.load(Path("a.onnx")).predict_text(TEXT)) == 2


@pytest.mark.parametrize(
    ("listed", "message"), [("Gebr.", "must be a list"), ([3], "holds 3"), (["."], "List words")]
)
def test_a_wrong_list_is_refused(listed, message):
    with pytest.raises(NeurotagError, match=message):
        neurotag.load(RELEASED, abbreviations=listed)
