"""A resumed run is the same run: its data, its length and the state of its loss."""

from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from support import metrics_of, stop_at, toy_sentences, weights_of, write, write_columns

import neurotag
from neurotag import Sentence

HERE = __name__
QUICK = ["train", "model=linear_crf", "logger=none", "data.train=train.conll"]
RESUME = ["train", "output_dir=run", "resume=true"]
SEEN = []


class Recorder(pl.Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        SEEN.append((trainer.current_epoch, batch_idx, batch.word_ids.tolist()))


class Scaled(torch.nn.Module):
    """The likelihood, and a weight that is drawn towards 3."""

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(()))

    def forward(self, head, output, targets):
        SEEN.append(self.weight.item())
        return (self.weight - 3) ** 2 - head.log_likelihood(output, targets).sum()


def write_documents(size):
    """Write 120 sentences, each with a word of its own, in documents of this size or in none."""
    starts = "-DOCSTART-\tO\n\n"
    blocks = (
        (starts if size and i % size == 0 else "") + f"W{i}\tB-PER\nleft\tO\n\n" for i in range(120)
    )
    write("train.conll", "".join(blocks))


def forget_what_no_earlier_release_wrote(path):
    content = torch.load(path)
    for name in ("rows", "documents"):
        del content["TaggingDataModule"]["fingerprints"][name]
    torch.save(content, path)


@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize(("before", "after"), [(None, 6), (6, None), (6, 4)])
def test_documents_that_would_change_the_held_out_sentences_are_refused(
    cli, before, after, is_older
):
    write_documents(before)
    cli(*QUICK, "trainer.max_epochs=1", "output_dir=run")
    if is_older:
        forget_what_no_earlier_release_wrote("run/last.ckpt")
    write_documents(after)
    refusal = cli(*RESUME, "trainer.max_epochs=2", status=2).err
    assert "documents of data.train have changed" in refusal
    write_documents(before)
    assert "epoch 2/2" in cli(*RESUME, "trainer.max_epochs=2").err


def test_a_fold_that_would_get_other_sentences_is_refused(cli):
    write_documents(None)
    dev = write_columns("dev.conll", [Sentence(["W1", "left"], ["B-PER", "O"])])
    cli(*QUICK, f"data.dev={dev}", "trainer.max_epochs=1", "folds=2", "output_dir=run")
    write_documents(6)
    assert "1-of-2 cannot be resumed" in cli(*RESUME, status=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "more"),
    [
        ((15, 20, 30), []),
        ((15, 17, 18, 34), ["trainer.val_check_interval=5", "data.workers=1"]),
        ((7, 10, 12), ["trainer.accumulate_grad_batches=2", "trainer.max_epochs=3"]),
        ((4, 6, 13), ["trainer.limit_train_batches=6"]),
    ],
)
def test_raising_max_steps_goes_on_from_the_very_batch(cli, limits, more):
    write_columns("train.conll", toy_sentences(40))
    command = [*QUICK, "data.dev=train.conll", "trainer.batch_tokens=20", "trainer.patience=99"]
    command += [f"+callbacks.mine._target_={HERE}.Recorder", *more]
    SEEN.clear()
    cli(*command, f"trainer.max_steps={limits[-1]}", "output_dir=whole")
    unbroken = SEEN.copy()
    SEEN.clear()
    for steps in limits:
        cli(*command, *RESUME[1:], f"trainer.max_steps={steps}")
        assert torch.load("run/last.ckpt")["global_step"] == steps
    assert unbroken == SEEN
    assert metrics_of("run")["epochs"] == metrics_of("whole")["epochs"]
    assert "raise trainer.max_steps" in cli(*command, *RESUME[1:]).err


@pytest.mark.parametrize("key", ["trainer.max_epochs", "model.iterations"])
def test_an_hmms_restarts_cannot_be_moved(cli, key):
    write_columns("train.conll", toy_sentences(20))
    command = ["train", "model=hmm_em", "model.states=3", "data.train=train.conll", "logger=none"]
    cli(*command, f"{key}=2", "model.restarts=2", "output_dir=run")
    assert f"{key} was 2 and is now 3" in cli(*RESUME, f"{key}=3", status=2).err
    cli(*command, f"{key}=2", "output_dir=single")
    assert "epoch 3/3" in cli("train", "output_dir=single", "resume=true", f"{key}=3").err


def test_a_loss_that_is_a_module_is_trained_and_resumed_and_no_part_of_the_model(cli):
    write_columns("train.conll", toy_sentences(30))
    command = [*QUICK, f"loss._target_={HERE}.Scaled", "trainer.max_epochs=3"]
    SEEN.clear()
    cli(*command, "output_dir=whole")
    unbroken = SEEN.copy()
    assert unbroken[0] == 0 < 0.3 < unbroken[-1]
    SEEN.clear()
    cli(*command, "output_dir=run", stop_at("run", 2), status=130)
    cli(*command, *RESUME[1:], "+callbacks.stop=null")
    assert unbroken == SEEN
    assert weights_of("run").keys() == weights_of("run", "best.ckpt").keys()
    assert neurotag.load("run").predict([["Ada", "left"]])[0].tags == ["B-PER", "O"]

    content = torch.load("run/last.ckpt")  # as the release that did not train a loss wrote it
    del content["training"]["loss_weights"], content["optimizer_states"][0]["members"][-1]
    torch.save(content, Path("run/last.ckpt"))
    SEEN.clear()
    cli(*command, *RESUME[1:], "trainer.max_epochs=4")
    assert SEEN[0] == 0 < SEEN[-1]
