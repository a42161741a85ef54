"""A run says, at its start and at its end, when it is not what it seems."""

import random

import pytest
from support import toy_sentences, write, write_columns

import neurotag
from neurotag import Sentence

QUICK = ["train", "model=unigram", "logger=none", "student.self_training=false"]


def is_said_at_both_ends(printed, words):
    before, _, after = printed.err.partition("Training ")
    return words in before and words in after.splitlines()[-1] and printed.err.count(words) == 2


def test_text_without_labels_does_not_quietly_train_on_the_sample(cli):
    text = f"data.unlabelled={write('raw.txt', 'We met Ada today. It rained.')}"
    printed = cli(*QUICK, text)
    assert is_said_at_both_ends(printed, "bundled demo sample")
    assert "teacher=hf:" in printed.err and "model=hmm_em" in printed.err
    assert "demo sample" not in cli(*QUICK).err  # the demo itself


def test_fine_tuning_on_the_sample_is_warned_of_from_python_too(capsys):
    options = ["model=logistic", "trainer.max_epochs=1", "logger=none"]
    neurotag.train(*options, train=[(["a", "cat"], ["DET", "NOUN"])] * 9, output_dir="old")
    neurotag.train(*options, init_from="old")
    assert capsys.readouterr().err.count("bundled demo sample") == 2


@pytest.mark.parametrize(
    ("data", "flattered"),
    [
        ("data.train=few data.dev=few", "dev"),
        ("data.train=[many,few] data.dev=few", "dev"),
        ("data.train=many data.dev=shuffled", "dev"),
        ("data.train=many data.test=shuffled", "test"),
        ("data.train=few data.dev=alike data.test=many", None),  # sentences recur by chance
    ],
)
def test_scores_on_the_training_data_are_warned_of(cli, data, flattered):
    many = [Sentence(["in", f"place{n}"], ["O", "B-LOC"]) for n in range(80)]
    write_columns("many", many)
    write_columns("shuffled", random.Random(0).sample(many, 70))
    write_columns("few", toy_sentences(40))
    write_columns("alike", toy_sentences(10, seed=1))
    printed = cli(*QUICK, *data.split())
    if flattered is None:
        assert "flatter" not in printed.err
    else:
        assert is_said_at_both_ends(printed, f"data.{flattered} is training data too")
