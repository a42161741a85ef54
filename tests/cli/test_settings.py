"""Settings are typed: no value or missing key gives a traceback, and rules belong to fields."""

import contextlib
import re
from pathlib import Path

import pytest
from hydra.core.config_store import ConfigStore
from support import metrics_of, toy_sentences, train_small, write, write_columns

from neurotag import NeurotagError
from neurotag.config.compose import compose
from neurotag.config.nested import flatten
from neurotag.config.request import Request
from neurotag.training.settings.checks import check_run
from neurotag.training.settings.resolve import resolve


class TopLoss:
    """`top` and `dropout` mean something else here than in neurotag's own settings."""

    def __init__(self, top, dropout):
        self.scale = top * dropout

    def __call__(self, head, output, targets):
        return -self.scale * head.log_likelihood(output, targets).sum()


def test_a_users_class_may_name_its_arguments_as_it_likes():
    loss = [f"loss._target_={__name__}.TopLoss", "+loss.top=0.25", "+loss.dropout=4"]
    train_small(*loss, model="linear_crf", train=toy_sentences(60), output_dir="run")
    assert metrics_of("run")["dev"]["f1"] > 0.9


@pytest.mark.parametrize("override", ["decoder=null", "~decoder"])
def test_with_no_decoder_chosen(cli, ner_run, override):
    assert '"B-PER"' in cli("predict", f"checkpoint={ner_run}", "text=Ada left", override).out
    assert "epoch 1/1" in cli("train", "model=hmm", override).err


@pytest.mark.parametrize(
    "overrides",
    [
        ["seed=3", "model=hmm", "trainer={max_epochs:2}", "model.vectors=${data.holdout}"],
        ["model=hmm", "model=cnn_crf", "~callbacks.pictures", "+callbacks.a.b=[1]", "++seed=4"],
        ["experiment=lample_2016", "model.dropout=0.1", "~logger"],
        ["seed=x"],
        ["sed=1"],
        ["+seed=1"],
        ["model/hed=crf"],
    ],
    ids=" ".join,
)
def test_kept_files_give_what_a_new_composition_does(overrides):
    def outcome(config_dir):
        try:
            return compose("train", Request(overrides, config_dir=config_dir))
        except NeurotagError as error:
            return str(error)

    defaults = compose("train", Request())
    assert outcome(None) == outcome(".")  # with a folder of the user's, nothing is kept
    assert compose("train", Request()) == defaults


def test_the_users_own_choices_are_read_each_time():
    Path("experiment").mkdir()
    for seed in 5, 6:
        write("experiment/mine.yaml", f"# @package _global_\nseed: {seed}")
        assert compose("train", Request(["experiment=mine"], config_dir="."))["seed"] == seed
        ConfigStore.instance().store("mine", {"seed": seed}, group="stored", package="_global_")
        assert compose("train", Request(["+stored=mine"]))["seed"] == seed


def sections_and_keys():
    keys = [key for key, _ in flatten(compose("train", Request()))]
    parents = {key.rsplit(".", cut)[0] for key in keys for cut in (1, 2)}
    return sorted(parents | set(keys[::7]))


@pytest.mark.slow
@pytest.mark.parametrize("key", sections_and_keys())
def test_a_key_that_is_removed_or_wrong_gives_no_traceback(key):
    for override in (f"~{key}", f"{key}=null", f"{key}=[1]"):
        with contextlib.suppress(NeurotagError):
            config, _ = check_run(*resolve(Request([override])))
            assert config.model.head.target


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("train lr=0.1", "optimizer.lr"),
        ("train model=linear_crf learning_rate=0.1", "optimizer.lr"),
        ("train trainer.lr=0.1", "optimizer.lr"),
        ("train batch_size=32", "trainer.batch_tokens"),
        ("train data.batch_size=32", "trainer.batch_tokens"),
        ("train epochs=5", "trainer.max_epochs"),
        ("train device=cuda", "trainer.accelerator"),
        ("train data.valid=dev.conll", "data.dev"),
        ("train dropout=0.1", "model.dropout"),
        ("train --epochs 5", "trainer.max_epochs=5"),
        ("train --learning-rate=0.1", "optimizer.lr=0.1"),
        ("train --data a.conll", "data.train=a.conll"),
        ("train --data wnut17", "data=wnut17"),
        ("train --model hmm", "model=hmm"),
        ("evaluate --data a.conll", "data.test=a.conll"),
        ("predict --data a.conll", "input=a.conll"),
        ("predict model=runs/mine", "checkpoint"),
    ],
)
def test_what_newcomers_type_leads_to_the_key_that_does_the_job(cli, typed, meant):
    assert f"id you mean {meant}?" in cli(*typed.split(), status=2).err


@pytest.mark.parametrize(
    ("overrides", "ignored"),
    [
        ("model=linear_crf model.contextual.lr=0.1", ["model.contextual.lr"]),
        ("model=linear_crf model.pretrained.tune=true", ["model.pretrained.tune"]),
        ("model=linear_crf model.dropout=0.2 optimizer.lr=0.1", ["model.dropout"]),
        (
            "model=hmm optimizer.lr=0.1 trainer.batch_tokens=9",
            ["optimizer.lr", "trainer.batch_tokens"],
        ),
        ("model=hmm model.head.smoothing=2 seed=3 trainer.threads=1", []),
        ("model=hmm_em model.iterations=1 trainer.patience=2", ["trainer.patience"]),
        (
            "model/features=none sparse_optimizer.lr=0.1 model.encoder.dropout=0.1",
            ["sparse_optimizer.lr", "model.encoder.dropout"],
        ),
        (
            "model=linear_crf schedule.decay=0.1 +decoder.width=3",
            ["schedule.decay", "decoder.width"],
        ),
        ("model=linear_crf +lr=0.1 +model.size=3", ["lr", "model.size"]),
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(cli, overrides, ignored):
    data = f"data.train={write_columns('train', toy_sentences(10))}"
    short = [] if "hmm" in overrides else ["trainer.max_epochs=1"]
    printed = cli("train", data, *short, *overrides.split()).err
    assert sorted(re.findall(r"Warning: (\S+) has no effect", printed)) == sorted(ignored)


def test_a_new_group_needs_a_plus(cli):
    Path("mine/model/ending").mkdir(parents=True)
    Path("mine/model/ending/short.yaml").write_text("width: 3\n")
    command = ["train", "--cfg", "--config-dir", "mine"]
    assert "+model/ending=NAME" in cli(*command, "model/ending=short", status=2).err
    assert "ending:\n    width: 3" in cli(*command, "+model/ending=short").out
