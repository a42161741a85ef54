"""format2_case keeps a model with a truecaser, and its export. Never rewrite them.

The model reads only the shapes of words, so it finds no name that has not got its capital back.
"""

import pickle
from pathlib import Path

import pytest

import neurotag

KEPT = Path(__file__).parent / "format2_case"
NAMES = {
    "so bad met xyzzy": ["xyzzy"],
    "SO BAD MET XYZZY": ["XYZZY"],
    "it rained in port ellen": ["port ellen"],
    "So bad met xyzzy": [],  # it has both cases, and so is left alone
}


def assert_finds_the_names(tagger):
    for text, names in NAMES.items():
        tokens = text.split()
        by_list, by_stream = tagger.predict([tokens]), tagger.stream([tokens, []])
        for found in (by_list[0], next(by_stream), *tagger.annotate(text).sentences):
            assert found.tokens == tokens and [span.text for span in found.spans] == names


@pytest.mark.parametrize("name", ["truecaser.ckpt", "truecaser.onnx"])
def test_a_kept_model_restores_case_and_gives_back_the_words_as_they_came(name):
    tagger = pickle.loads(pickle.dumps(neurotag.load(KEPT / name)))  # as Spark's workers get it
    assert_finds_the_names(tagger)
    assert tagger.engine.truecaser(["so", "we", "met", "mccoy"]) == ["So", "we", "met", "McCoy"]


@pytest.mark.slow
def test_the_kernel_restores_case_too():
    tagger = neurotag.load(KEPT / "truecaser.ckpt")
    tagger.engine.warm_up()
    assert tagger.engine.tag_token_lists([["so"]]) is not None
    assert_finds_the_names(tagger)
