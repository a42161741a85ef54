"""Windows' rules, checked on any system: what is open or mapped cannot be deleted or replaced."""

import ast
import errno
import io
import multiprocessing
import ntpath
import os
import pickle
import re
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import pytorch_lightning as pl
from support import ROOT, toy_sentences, train_small, write

from neurotag import NeurotagError
from neurotag.cli import main
from neurotag.config import request
from neurotag.system import files, terminal

WINDOWS = SimpleNamespace(platform="win32")


def open_files(process):
    """What a process has mapped or open, as one text."""
    links = [os.path.realpath(link) for link in Path(f"/proc/{process}/fd").iterdir()]
    return "\n".join([Path(f"/proc/{process}/maps").read_text(), *links])


@pytest.fixture
def in_use_when_deleted(monkeypatch):
    """For each scratch folder, whether this process or a child still used it as it was deleted."""
    if not Path("/proc/self/maps").exists():
        pytest.skip("needs /proc")
    found, delete = [], TemporaryDirectory.cleanup

    def check_and_delete(folder):
        path = folder.name
        if Path(path).name.startswith("neurotag-"):
            processes = [os.getpid(), *(child.pid for child in multiprocessing.active_children())]
            found.append(any(str(path) in open_files(process) for process in processes))
        delete(folder)

    monkeypatch.setattr(TemporaryDirectory, "cleanup", check_and_delete)
    return found


@pytest.mark.parametrize("workers", [0, 1])
def test_the_arrow_files_are_closed_before_they_are_deleted(in_use_when_deleted, workers):
    data = {"train": toy_sentences(20), "test": toy_sentences(3)}
    train_small(f"data.workers={workers}", model="logistic", epochs=1, **data)
    assert in_use_when_deleted == [False]


class Interrupt(pl.Callback):
    def on_train_batch_end(self, *_):
        raise KeyboardInterrupt


def test_they_are_closed_when_a_run_fails_too(in_use_when_deleted):
    with pytest.raises(NeurotagError, match="no sentences"):
        train_small(train=toy_sentences(20), dev=write("dev", "\n"))
    with pytest.raises(KeyboardInterrupt):
        stop = f"+callbacks.stop._target_={__name__}.Interrupt"
        train_small(stop, "data.workers=1", model="logistic", train=toy_sentences(20))
    assert in_use_when_deleted == [False, False]


class PickleLoader(pl.Callback):
    """With no fork, a worker is sent its dataset and its collate function as a pickle."""

    def on_train_start(self, trainer, pl_module):
        loader = trainer.train_dataloader
        dataset, collate = pickle.loads(pickle.dumps((loader.dataset, loader.collate_fn)))
        draws = next(iter(loader.batch_sampler))
        sent, own = collate(dataset.__getitems__(draws)), next(iter(loader))
        assert (sent.inputs["features"]["rows"] == own.inputs["features"]["rows"]).all()
        Path("checked").touch()


def test_a_loader_worker_needs_no_fork():
    callback = f"+callbacks.pickle._target_={__name__}.PickleLoader"
    train_small(callback, epochs=1, train=toy_sentences(20))
    assert Path("checked").exists()


@pytest.mark.parametrize(("refusals", "content"), [(2, b"new"), (99, b"old")])
def test_replacing_waits_for_a_reader_but_not_for_ever(monkeypatch, refusals, content):
    path, replace = Path(write("best.ckpt", "old")), Path.replace
    busy = iter([True] * refusals)

    def replace_unless_busy(source, target):
        if next(busy, False):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(files, "sys", WINDOWS)
    monkeypatch.setattr(files, "time", Mock())
    monkeypatch.setattr(Path, "replace", replace_unless_busy)
    with suppress(NeurotagError), files.atomic_write(path) as file:
        file.write(b"new")
    assert path.read_bytes() == content and os.listdir() == ["best.ckpt"]


def test_no_text_file_is_opened_in_the_systems_encoding():
    calls = [
        ast.unparse(node)
        for path in (ROOT / "src").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call)
        and re.search(r"^open$|\.(read|write)_text$", ast.unparse(node.func))
    ]
    assert calls and not [call for call in calls if not re.search(r"encoding=|'[rw]b'", call)]


def run_program(monkeypatch, command):
    """Run `command` as the program's work, with a standard output like Windows'."""
    stdout = io.TextIOWrapper(open("out", "wb"), "cp1252", newline="\r\n")  # noqa: SIM115
    system = SimpleNamespace(platform="win32", stdout=stdout, stderr=sys.stderr, argv=[])
    system.exit = Mock()
    monkeypatch.setattr(main, "sys", system)
    monkeypatch.setattr(main, "gc", Mock())
    monkeypatch.setattr(main, "main", lambda _: command(stdout))
    with stdout:
        main.run()
    return system.exit.call_args.args[0]


def test_standard_output_has_the_same_bytes_as_a_file(monkeypatch):
    run_program(monkeypatch, lambda stdout: stdout.write("Łódź\r\n\n"))
    assert Path("out").read_bytes() == "Łódź\r\n\n".encode()


def test_a_closed_pipe_ends_the_program_quietly(monkeypatch, capsys):
    assert run_program(monkeypatch, Mock(side_effect=OSError(errno.EINVAL, "Invalid"))) == 141
    assert not capsys.readouterr().err


def test_a_path_may_start_with_a_tilde_and_a_backslash(monkeypatch):
    monkeypatch.setattr(request, "os", SimpleNamespace(sep="\\", path=ntpath))
    monkeypatch.setenv("USERPROFILE", r"C:\Users\x")
    values = request.Request([r"output_dir=~\runs"]).without_literals().values
    assert values == {"output_dir": r"C:\Users\x\runs"}


def test_a_suggested_argument_is_quoted_for_the_windows_shell(monkeypatch):
    monkeypatch.setattr(terminal, "sys", WINDOWS)
    assert terminal.shell_word(r"output_dir=my runs\a") == r'"output_dir=my runs\a"'


@pytest.mark.parametrize(("has_nccl", "backend"), [(False, "gloo"), (True, None)])
def test_ddp_does_not_ask_for_nccl_where_there_is_none(monkeypatch, has_nccl, backend):
    launch = Mock(side_effect=KeyboardInterrupt)
    monkeypatch.setattr("neurotag.training.fit.launch", launch)
    monkeypatch.setattr("torch.distributed.is_nccl_available", lambda: has_nccl)
    with pytest.raises(KeyboardInterrupt):
        train_small("trainer.devices=2", "trainer.accelerator=cpu", train=toy_sentences(20))
    assert launch.call_args.args[-1].strategy.process_group_backend == backend
