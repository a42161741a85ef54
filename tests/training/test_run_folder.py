"""No model is lost in silence: refused commands, fine-tuning in place, and true causes."""

import errno
import shutil
from collections import Counter
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
import yaml
from support import metrics_of, stop_at, toy_sentences, weights_of, write, write_columns

import neurotag
from neurotag import NeurotagError
from neurotag.system.files import atomic_text

HERE = __name__
QUICK = ["model=linear_crf", "trainer.max_epochs=1", "logger=csv", "data.train=train.conll"]
RECIPES = {
    "plain": [],
    "self-training": ["data.unlabelled=raw.txt"],
    "teacher": ["data.unlabelled=raw.txt", "teacher=old"],
    "folds": ["folds=2"],
}


class Refusing:
    def __call__(self, head, output, targets):
        raise NeurotagError("This loss wants other tags.")


class Failing(pl.Callback):
    def __init__(self, file=None):
        self.file = file

    def on_train_batch_end(self, *_):
        if self.file is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        Path(self.file).read_text()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A folder with data, and in `old` a run that has every kind of file."""
    folder = tmp_path_factory.mktemp("trained")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("NEUROTAG_CACHE", str(folder / "cache"))
        write_columns("train.conll", toy_sentences(24))
        write("raw.txt", "\n\n".join(" ".join(s.tokens) for s in toy_sentences(30, seed=5)))
        neurotag.train(*QUICK, *RECIPES["self-training"], "folds=2", output_dir="old")
    return folder


@pytest.fixture(autouse=True)
def copied(trained, own_folder):
    shutil.copytree(trained, ".", dirs_exist_ok=True)
    shutil.copytree("old", "run")


def content_of(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def settings_of(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("model.vectors=typo.txt", "typo.txt"),  # found as the model is built
        (f"loss._target_={HERE}.Refusing", "wants other tags"),  # and this in its first step
    ],
)
def test_a_refused_command_leaves_the_folder_as_it_was(cli, recipe, mistake, message):
    before = content_of("run")
    for folder in ("run", "new/run"):
        command = [*QUICK, *RECIPES[recipe], mistake, f"output_dir={folder}", "overwrite=true"]
        refusal = cli("train", *command, status=2).err
        assert message in refusal and "optimizer.lr" not in refusal
    assert content_of("run") == before and not Path("new").exists()


def test_a_resume_that_fails_at_once_keeps_the_scores_and_the_settings(cli):
    before = content_of("run")
    failing = f"+callbacks.mine={{_target_:{HERE}.Failing}}"
    more = ["output_dir=run", "resume=true", "trainer.max_epochs=2", failing]
    assert "Free some space" in cli("train", *more, status=2).err
    assert content_of("run") == before


def test_ctrl_c_before_the_first_checkpoint_brings_the_old_run_back(cli):
    before = content_of("run")
    said = cli("train", *QUICK, "output_dir=run", "overwrite=true", stop_at("run", 1), status=130)
    assert content_of("run") == before and "resume=true" not in said.err


def test_overwriting_removes_all_of_the_old_run_and_no_run_of_the_users(cli):
    cli("train", *QUICK, "output_dir=run", "overwrite=true")
    left = {path.name for path in Path("run").iterdir()}
    assert left == {"best.ckpt", "last.ckpt", "config.yaml", "metrics.json", "README.md", "csv"}
    shutil.copytree("old", "run/first")
    mine = content_of("run/first")
    cli("train", *QUICK, "output_dir=run", "overwrite=true")
    command = [*QUICK, *RECIPES["self-training"], "output_dir=run", "overwrite=true"]
    assert "holds another run" in cli("train", *command, status=2).err
    assert content_of("run/first") == mine


@pytest.mark.slow
@pytest.mark.parametrize(("recipe", "start"), [("plain", "/first"), ("self-training", "")])
def test_fine_tuning_in_place_equals_fine_tuning_elsewhere(cli, recipe, start):
    """Each fold too starts from the old model, also if the command is stopped and resumed."""
    command = ["train", *QUICK, *RECIPES[recipe], "folds=2", "seed=3"]
    cli(*command, f"init_from=old{start}", "output_dir=apart")
    in_place = [f"init_from=run{start}", "output_dir=run", "overwrite=true"]
    cli(*command, *in_place, stop_at("2-of-2", 1), status=130)
    cli("train", "output_dir=run", "resume=true", "+callbacks.stop=null")
    for part in ("", "folds/1-of-2", "folds/2-of-2"):
        ours, theirs = weights_of(Path("run", part)), weights_of(Path("apart", part))
        torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
    assert Path("run/init_from.ckpt").read_bytes() == Path(f"old{start}/best.ckpt").read_bytes()


def test_a_folder_that_another_command_takes_meanwhile_is_refused():
    def sentences():
        shutil.copytree("old", "new")
        yield from toy_sentences(10)

    with pytest.raises(NeurotagError, match="new already exists"):
        neurotag.train("model=hmm", train=sentences(), output_dir="new")
    assert Path("new/best.ckpt").read_bytes() == Path("old/best.ckpt").read_bytes()


def test_a_file_that_a_users_code_cannot_read_is_not_called_a_failed_write():
    failing = f"+callbacks.mine={{_target_:{HERE}.Failing,file:new/missing.txt}}"
    with pytest.raises(FileNotFoundError, match=r"missing\.txt"):
        neurotag.train(*QUICK, failing, output_dir="new")
    with pytest.raises(FileNotFoundError, match=r"missing\.txt"), atomic_text(Path("out")) as file:
        file.write(Path("missing.txt").read_text())


def test_a_students_record_has_the_length_that_it_trained_for(cli):
    options = ["model=linear_crf", "logger=none", "data.train=train.conll", "student.updates=9"]
    options += ["schedule.least_epochs=1", "trainer.batch_tokens=1000"]
    cli("train", *options, *RECIPES["teacher"], "trainer.patience=99", "output_dir=student")
    updates = torch.load("student/last.ckpt")["global_step"]
    assert settings_of("student")["schedule"]["updates"] == updates == 9
    assert settings_of("student") == neurotag.load("student").info.settings


@pytest.mark.parametrize("more", [[], ["trainer.max_epochs=2"]])
def test_a_resume_reads_its_last_checkpoint_once(cli, monkeypatch, more):
    options = ["trainer.max_epochs=1", "data.train=train.conll", "model.encoder.hidden=4"]
    cli("train", *options, "output_dir=new")
    reads, usual = Counter(), torch.load
    monkeypatch.setattr(
        torch, "load", lambda path, **k: reads.update([path.name]) or usual(path, **k)
    )
    cli("train", "output_dir=new", "resume=true", *more)
    assert reads == {"last.ckpt": 1, "best.ckpt": 2}  # to score it, and to add its card
    assert metrics_of("new")["epochs"] == 1 + len(more)
