"""A folder has one run at a time, and holds a model however its runs are interrupted."""

import multiprocessing
import os
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from support import save_tiny_bert, toy_sentences, weights_of, write, write_columns

import neurotag
from neurotag import NeurotagError
from neurotag.cli.main import main
from neurotag.training.run_folder import RunFolder
from neurotag.training.teaching import cache

QUICK = ["train", "model=linear_crf", "trainer.max_epochs=1", "logger=none"]
GOLD, TEXT = "data.train=train.conll", "data.unlabelled=raw.txt"
RECIPES = {
    "plain": [GOLD],
    "folds": [GOLD, "folds=2"],
    "self-training": [GOLD, TEXT],
    "teacher": [GOLD, TEXT, "teacher=old"],
    "encoder": [GOLD, TEXT, "teacher=bert", "model.contextual.layers=1"],
    "no labels": [TEXT, "teacher=old"],
}
OVERWRITE, RESUME = ["output_dir=run", "overwrite=true"], ["output_dir=run", "resume=true"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("NEUROTAG_CACHE", str(folder / "cache"))
        write_columns("train.conll", toy_sentences(24))
        write("raw.txt", "\n\n".join(" ".join(s.tokens) for s in toy_sentences(30, seed=5)))
        save_tiny_bert("bert")
        neurotag.train(*QUICK[1:], GOLD, TEXT, "logger=csv", "seed=7", output_dir="old")
    return folder


@pytest.fixture(autouse=True)
def copied(trained, own_folder):
    shutil.copytree(trained, ".", dirs_exist_ok=True)
    shutil.copytree("old", "run")


def content_of(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def put_in_place(state):
    shutil.rmtree("run")
    shutil.copytree(state, "run")


def interrupted(cli, command, place, name):
    """Stop a command, and give copies of its folder as a kill and as Ctrl-C would leave it."""
    usual = pl.Trainer.fit

    def stop(*_):
        shutil.copytree("run", f"{name}, killed")
        raise KeyboardInterrupt

    def fit(trainer, module, **options):
        if Path(trainer.default_root_dir).name == place:
            module.on_train_batch_end = stop
        usual(trainer, module, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pl.Trainer, "fit", fit)
        if place == "tagging":
            patch.setattr(cache, "teach", stop)
        cli(*command, status=130)
    shutil.copytree("run", f"{name}, Ctrl-C")
    return [f"{name}, killed", f"{name}, Ctrl-C"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "place"),
    [
        ("plain", "run"),
        ("folds", "run"),
        ("self-training", "run"),
        ("teacher", "tagging"),
        ("encoder", "tagging"),
        ("no labels", "tagging"),
    ],
)
def test_the_old_model_outlives_every_order_of_two_interruptions(cli, recipe, place):
    command, old = [*QUICK, *RECIPES[recipe]], content_of("old")
    firsts = interrupted(cli, [*command, *OVERWRITE], place, "overwritten")
    states = list(firsts)
    for first in firsts:
        if content_of(first) == old:  # so a second interruption is another first one
            continue
        for again in (OVERWRITE, RESUME):
            put_in_place(first)
            states += interrupted(cli, [*command, *again], place, f"{first}, {again[1]}")

    has_a_child = recipe in ("self-training", "encoder")  # whose model is kept for resuming
    assert len(states) == (10 if has_a_child else 6)
    for state in states:
        assert Path(state, "best.ckpt").read_bytes() == old["best.ckpt"], state
        is_undone = state.endswith(("overwritten, Ctrl-C", "overwrite=true, Ctrl-C"))
        whole = state if is_undone and not has_a_child else f"{state}/.replaced"
        assert content_of(whole) == old, state

    cli("train", *RESUME)
    cli(*command, "output_dir=unbroken")
    ours, theirs = (weights_of(folder, "best.ckpt") for folder in ("run", "unbroken"))
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
    assert set(os.listdir("run")) == set(os.listdir("unbroken"))


def overwrite_without_training(then):
    folder = RunFolder(Path("run"))
    folder.require_free(resume=False, overwrite=True)
    with suppress(KeyboardInterrupt), folder.changed_safely(writes_files=True):
        folder.begin(resume=False, overwrite=True, init_from=None, writes_files=True)
        folder.write_settings({"new": True})
        then(folder)


def press_ctrl_c(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("finishes", [False, True])
def test_a_kill_between_any_two_steps_of_replacing_leaves_one_whole_run(finishes):
    old, states = content_of("old"), []

    def after_a_copy(step):
        def copy_and_step(*arguments, **options):
            states.append(shutil.copytree("run", f"state {len(states)}"))
            return step(*arguments, **options)

        return copy_and_step

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "link", "unlink", "rmdir"):
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        finish = lambda folder: folder.write_checkpoint(folder.best, {})  # noqa: E731
        overwrite_without_training(finish if finishes else press_ctrl_c)
    last = content_of("run")
    assert len(states) > 15 and (last != old) == finishes
    for state in states:
        assert Path(state, "best.ckpt").read_bytes() in (old["best.ckpt"], last["best.ckpt"])
        put_in_place(state)
        overwrite_without_training(press_ctrl_c)
        assert content_of("run") in (old, last), state


def test_a_run_that_an_earlier_release_set_aside_comes_back(cli):
    shutil.rmtree("run")
    shutil.copytree("old", "run/.replaced")
    shutil.copy("old/config.yaml", "run")
    interrupted(cli, [*QUICK, GOLD, *OVERWRITE], "run", "again")
    assert content_of("run") == content_of("old")


def test_fine_tuning_in_place_starts_from_the_same_model_after_a_kill(cli):
    command = [*QUICK, GOLD, "init_from=run/first", *OVERWRITE]
    put_in_place(interrupted(cli, command, "run", "first")[0])
    cli(*command)
    assert Path("run/init_from.ckpt").read_bytes() == Path("old/first/best.ckpt").read_bytes()


def test_a_model_that_the_folder_only_links_to_is_not_written_over(cli):
    old = content_of("old")
    Path("run/best.ckpt").unlink()
    Path("run/best.ckpt").symlink_to(Path("old/best.ckpt").resolve())
    cli(*QUICK, GOLD, *OVERWRITE)
    assert content_of("old") == old


class Waiting(pl.Callback):
    def on_train_batch_end(self, *_):
        children = [str(child.pid) for child in multiprocessing.active_children()]
        write("waiting.partial", " ".join(children))
        os.rename("waiting.partial", "waiting")
        time.sleep(120)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["run", "new/run"])
def test_a_live_runs_folder_is_refused_until_that_is_killed(cli, quick_processes, folder):
    command = [*QUICK, GOLD, f"output_dir={folder}"]
    waiting = f"+callbacks.wait._target_={__name__}.Waiting"
    arguments = [*command, "overwrite=true", "data.workers=1", waiting]
    live = quick_processes.Process(target=main, args=(arguments,))
    live.start()
    try:
        while not Path("waiting").exists():
            assert live.is_alive()
            time.sleep(0.05)
        before = content_of(folder)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("neurotag.system.locks._PATIENCE", 0)
            for more in (["overwrite=true"], [], [f"output_dir={folder}/first"]):
                assert "in use by another run" in cli(*command, *more, status=2).err
            with pytest.raises(NeurotagError, match="in use by another run"):
                neurotag.train(output_dir=folder, resume=True, trust_code=True)
        assert content_of(folder) == before
        [worker] = map(int, Path("waiting").read_text().split())
        os.kill(worker, signal.SIGSTOP)  # so that it outlives its parent
    finally:
        live.kill()
    try:
        cli(*command, "overwrite=true")
    finally:
        os.kill(worker, signal.SIGKILL)
        live.join()
    assert not list(Path(folder).glob(".*"))
