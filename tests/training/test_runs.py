import errno
import html
import os
from pathlib import Path

import datasets
import pytest
import torch
from support import metrics_of, toy_sentences, train_small, weights_of, write, write_columns
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.text.text_plugin import text_array_to_html
from tensorboard.util.tensor_util import make_ndarray

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.config.compose import CONFIGS, compose
from neurotag.config.request import Request
from neurotag.model.losses import Likelihood
from neurotag.training.modules import TaggerModule


@pytest.mark.slow
def test_the_seed_decides_the_result(capsys):
    before = torch.get_rng_state()
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train_small(epochs=1, train=toy_sentences(40), seed=seed, output_dir=name)
    torch.testing.assert_close(weights_of("a"), weights_of("b"), atol=0, rtol=0)
    bias = "network.tasks.tags.projection.bias"
    assert not torch.equal(weights_of("a")[bias], weights_of("c")[bias])
    assert "holding out 4 of 40" in capsys.readouterr().err
    assert torch.equal(before, torch.get_rng_state())
    assert sorted(os.listdir("a")) == [
        "README.md",
        "best.ckpt",
        "config.yaml",
        "last.ckpt",
        "metrics.json",
        "tensorboard",
    ]


def test_the_best_epoch_is_kept_and_a_stale_run_stops(monkeypatch):
    monkeypatch.setattr(
        TaggerModule, "score", lambda self: [0.2, 0.9, 0.3, 0.4, 1.0][self.current_epoch]
    )
    options = {"model": "linear_crf", "train": toy_sentences(30), "schedule": {"shape": "constant"}}
    train_small("trainer.patience=2", epochs=9, output_dir="long", **options)
    train_small(epochs=2, output_dir="short", **options)
    assert (metrics_of("long")["epochs"], metrics_of("long")["best_epoch"]) == (4, 2)
    torch.testing.assert_close(weights_of("long", "best.ckpt"), weights_of("short"))


def test_a_run_folder_is_never_overwritten_unasked(cli):
    cli("train", "model=unigram", "output_dir=run")
    write("run/notes", "mine")
    before = Path("run/best.ckpt").read_bytes()
    assert "overwrite=true" in cli("train", "model=hmm", "output_dir=run", status=2).err
    cli(
        "train",
        "model=hmm",
        "output_dir=run",
        "overwrite=true",
        f"data.train={write('bad', '')}",
        status=2,
    )
    assert Path("run/best.ckpt").read_bytes() == before
    cli("train", "model=hmm", "output_dir=run", "overwrite=true")
    assert Path("run/best.ckpt").read_bytes() != before and Path("run/notes").read_text() == "mine"


@pytest.mark.slow
def test_every_config_composes():
    choices = [path.relative_to(CONFIGS) for path in CONFIGS.glob("*/**/[!_]*.yaml")]
    assert len(choices) > 40
    for path in choices:
        settings = compose(
            "train", Request([f"{path.parent.as_posix()}={path.stem}"], in_sweep=True)
        )
        assert settings["model"]["head"]["_target_"]


@pytest.mark.parametrize(
    ("name", "characters"), [("lample_2016", "CharRnn"), ("ma_hovy_2016", "CharCnn")]
)
def test_experiments_train(name, characters):
    tagger = neurotag.train(f"experiment={name}", "trainer.max_epochs=1", train=toy_sentences(10))
    assert [type(part).__name__ for part in tagger.network.parts().values()] == [
        characters,
        "WordEmbedding",
    ]


def test_a_dataset_brings_its_own_splits():
    sizes = {"train": 30, "validation": 7, "test": 5}
    rows = {
        name: [{"tokens": s.tokens, "tags": s.tags} for s in toy_sentences(n)]
        for name, n in sizes.items()
    }
    whole = datasets.DatasetDict(
        {name: datasets.Dataset.from_list(part) for name, part in rows.items()}
    )
    train_small(model="hmm", train=whole, output_dir="run")
    assert [metrics_of("run")[name]["sentences"] for name in ("dev", "test")] == [7, 5]


def test_ill_formed_spans_and_unseen_tags_are_counted(capsys):
    train = [*toy_sentences(30), Sentence(["to", "Lima"], ["O", "I-LOC"])]
    train_small(model="hmm", train=train, dev=[Sentence(["UN"], ["B-ORG"])], output_dir="run")
    warned = capsys.readouterr().err
    assert "1 span not well formed" in warned and "sentence 31" in warned and "['B-ORG']" in warned
    assert metrics_of("run")["dev"]["per_type"]["ORG"]["recall"] == 0


@pytest.mark.slow
def test_mixed_precision_and_accumulation():
    options = [
        "trainer.precision=bf16-mixed",
        "trainer.accumulate_grad_batches=2",
        "trainer.batch_tokens=30",
        "model.recase=0",
    ]
    train_small(*options, train=toy_sentences(100), output_dir="run")
    assert metrics_of("run")["dev"]["f1"] > 0.9
    assert torch.load("run/last.ckpt")["global_step"] < 4 * 10


def test_a_loss_that_is_not_finite_stops_the_run_and_keeps_the_checkpoint(monkeypatch):
    usual = Likelihood.__call__
    monkeypatch.setattr(
        Likelihood,
        "__call__",
        lambda *a: usual(*a) * (torch.nan if Path("run/last.ckpt").exists() else 1),
    )
    with pytest.raises(NeurotagError, match="epoch 2: the loss is not a finite number"):
        train_small(train=toy_sentences(30), output_dir="run")
    assert neurotag.load("run/last.ckpt").predict([["Ada"]])[0].confidences[0] > 0


def test_a_full_disk_stops_the_run_and_keeps_the_checkpoint(monkeypatch):
    def sync(_):
        if Path("run/last.ckpt").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(NeurotagError, match="ckpt could not be written: No space"):
        train_small(train=toy_sentences(30), output_dir="run")
    assert torch.load("run/last.ckpt")["epoch"] == 0  # Lightning counts from 0
    assert not list(Path("run").glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bilstm_crf", "memm"])
def test_fine_tuning_adds_words_and_tags_and_keeps_the_rest(cli, model):
    train_small(model=model, epochs=8, train=toy_sentences(100), output_dir="old")
    new = [Sentence(["Unesco", "met", "today"], ["B-ORG", "O", "O"])] * 30
    options = [
        "init_from=old",
        f"data.train={write_columns('new.conll', new)}",
        "trainer.max_epochs=12",
    ]
    cli("train", *options, "optimizer.lr=0.05", "output_dir=new")
    assert neurotag.load("new").predict(new[:1])[0].tags == new[0].tags
    cli("train", *options, "optimizer.lr=1e-9", "output_dir=barely")
    sentences = toy_sentences(20, seed=4)
    assert neurotag.load("barely").predict(sentences) == neurotag.load("old").predict(sentences)
    assert (
        "keeps the checkpoint's model" in cli("train", *options, "model/head=softmax", status=2).err
    )


def test_tensorboard_has_everything_and_shows_text_as_text():
    hostile = ["<b>x</b>", "![a](b)", "|", "**y**", "&amp;"]
    dev = [Sentence(hostile, ["O"] * 5), *toy_sentences(3)]
    train_small(train=toy_sentences(60), dev=dev, output_dir="run")
    board = EventAccumulator("run/tensorboard").Reload()
    train = {
        f"train/{name}" for name in ("loss", "learning_rate", "gradient_norm", "tokens_per_second")
    }
    assert train | {"dev/f1", "dev_f1_by_type/PER"} <= set(board.Tags()["scalars"])
    assert set(board.Tags()["images"]) == {"dev/confusion", "model/transitions"}
    assert board.Scalars("best/dev_score")[-1].value == pytest.approx(
        metrics_of("run")["dev"]["f1"]
    )
    assert board.PluginTagToContent("hparams")
    assert "left" in next(Path("run/tensorboard").glob("**/metadata.tsv")).read_text().split()
    text = make_ndarray(board.Tensors("dev/examples/text_summary")[-1].tensor_proto)
    page = text_array_to_html(text, enable_markdown=True)
    assert not any(tag in page for tag in ("<b>", "<img", "<strong>y"))
    assert all(f"{token}/" in html.unescape(page) for token in hostile)
