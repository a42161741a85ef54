"""A run whose held-out part would be tiny learns from every label, and is scored on folds."""

import random
from pathlib import Path

import pytest
import torch
from support import metrics_of, stop_at, toy_sentences, weights_of, write_columns

import neurotag
from neurotag import NeurotagError, Sentence

pytestmark = pytest.mark.slow
LINEAR = ["model=linear_crf", "trainer.max_epochs=3", "logger=none", "output_dir=run"]


def names_of_random_types(count):
    """Each name stands once, and nothing tells its type: so half are right on new sentences."""
    chance = random.Random(0)
    names = ["".join(chance.choices("abcdefghij", k=8)).title() for _ in range(count)]
    return [Sentence(["see", name], ["O", chance.choice(["B-PER", "B-LOC"])]) for name in names]


def test_every_label_is_learned_and_the_scores_and_temperature_are_from_unseen_ones():
    train = names_of_random_types(150)
    tagger = neurotag.train(*LINEAR, "data.holdout_folds=3", "model.recase=0", train=train)
    metrics = metrics_of("run")
    assert tagger.info.known_words.issuperset(sentence.tokens[1] for sentence in train)
    assert metrics["dev"]["sentences"] == 150 and 0.3 < metrics["dev"]["f1"] < 0.7
    assert metrics["best_epoch"] == metrics["epochs"] == 3
    temperature = neurotag.load("run").info.spec.main_task.temperature
    assert temperature > 1.5 and tagger.info.spec.main_task.temperature == temperature


def test_a_held_out_part_that_is_large_enough_is_kept():
    neurotag.train(*LINEAR, "data.holdout_folds=3", "data.holdout=0.5", train=toy_sentences(200))
    assert metrics_of("run")["dev"]["sentences"] == 100


def test_a_frozen_model_does_so_by_default_and_shows_no_score_of_its_training_data(cli, tiny_bert):
    write_columns("train.conll", toy_sentences(20))
    frozen = "model=frozen_transformer", "model.transformer=bert", "data.train=train.conll"
    said = cli("train", *frozen, *LINEAR[1:]).err
    assert (
        "learns from all 20 sentences" in said and "dev F1" not in said and " s  best" not in said
    )
    assert metrics_of("run")["dev"]["sentences"] == 20


@pytest.mark.parametrize(("begun", "scored"), [("2", 30), ("null", 3)])
def test_a_resumed_run_keeps_to_the_way_that_it_began(cli, begun, scored):
    write_columns("train.conll", toy_sentences(30))
    options = *LINEAR[:-1], "data.train=train.conll", f"data.holdout_folds={begun}"
    cli("train", *options, "output_dir=whole")
    cli("train", *options, "output_dir=run", stop_at("run", 2), status=130)
    cli("train", "output_dir=run", "resume=true", "+callbacks.stop=null", "data.holdout_folds=2")
    torch.testing.assert_close(weights_of("run", "best.ckpt"), weights_of("whole", "best.ckpt"))
    assert metrics_of("run")["dev"] == metrics_of("whole")["dev"]
    assert metrics_of("run")["dev"]["sentences"] == scored
    assert not Path("run/folds").exists()


def test_one_fold_is_refused():
    with pytest.raises(NeurotagError, match="at least 2"):
        neurotag.train(*LINEAR, "data.holdout_folds=1", train=toy_sentences(20))
