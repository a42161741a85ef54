"""What a resumed or fine-tuned run takes from the saved one, and what from the user."""

from pathlib import Path

import pytest
import torch
import yaml
from support import metrics_of, toy_sentences, train_small, write_columns

import neurotag


@pytest.mark.slow
def test_an_override_that_equals_the_default_is_still_an_override():
    data = {"train": toy_sentences(20)}
    train_small("model.dropout=0.6", "model.features.dropout=0.4", output_dir="old", **data)
    options = ["init_from=old", "trainer.max_epochs=1"]
    kept = neurotag.train(*options, **data).info.spec
    changed = neurotag.train(*options, "model.dropout=0.3", **data).info.spec
    by_keyword = neurotag.train(*options, model={"dropout": 0.3}, **data).info.spec
    assert (kept.dropout, changed.dropout, by_keyword.dropout) == (0.6, 0.3, 0.3)
    assert changed.parts["features"].arguments["dropout"] == 0.4


@pytest.mark.slow
def test_a_frozen_transformer_can_be_thawed(tiny_bert):
    options = ["model.transformer=bert", "model.contextual.frozen=true"]
    data = {"train": toy_sentences(20)}
    old = train_small(*options, model="transformer_crf", epochs=1, output_dir="old", **data)
    before = old.network.parts()["contextual"].network.embeddings.word_embeddings.weight
    for overrides, moves in (([], False), (["model.contextual.frozen=false"], True)):
        new = neurotag.train("init_from=old", "trainer.max_epochs=1", *overrides, **data)
        after = new.network.parts()["contextual"].network.embeddings.word_embeddings.weight
        assert torch.equal(before, after) != moves


@pytest.mark.slow
def test_resuming_needs_nothing_but_the_folder(cli):
    data = [f"data.{name}={write_columns(name, toy_sentences(30))}" for name in ("train", "test")]
    cli("train", *data, "model=memm", "seed=7", "trainer.max_epochs=2", "output_dir=run")
    before = metrics_of("run")
    assert "is finished" in cli("train", "output_dir=run", "resume=true").err
    assert metrics_of("run") == before

    printed = cli("train", "output_dir=run", "resume=true", "trainer.max_epochs=3").err
    assert "epoch 3/3" in printed and "epoch 2/3" not in printed and "sample" not in printed
    assert metrics_of("run")["test"]["sentences"] == 30
    settings = yaml.safe_load(Path("run/config.yaml").read_text())
    assert (settings["seed"], settings["model"]["name"]) == (7, "memm")
