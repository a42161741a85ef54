"""Shared fixtures. torch is imported late, as the process that hands out tests needs none."""

import gc
import multiprocessing
import os
import shutil
import socket
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from neurotag.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=150, database=None
)
settings.load_profile("seeded")
# The libraries make a million objects that live for ever, and collecting among them is slow.
gc.set_threshold(200_000, 20, 20)
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["GLOO_SOCKET_IFNAME"] = socket.if_indextoname(1)  # DDP stays on loopback
os.environ["HF_HUB_OFFLINE"] = "1"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # for tests that import ONNX Runtime themselves
# The kernel is compiled once for all the tests and their processes, and kept for the next run.
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).resolve().parent.parent / ".pytest_cache/numba")
CORPORA = os.environ.get("NEUROTAG_DATA") and Path(os.environ["NEUROTAG_DATA"]).resolve()


def pytest_collection_finish():
    import torch

    torch.set_num_threads(1)
    gc.freeze()  # all that the imports made


@pytest.fixture(autouse=True, scope="session")
def compiled_kernel():
    """Otherwise it would depend on the tests before whether a tagger uses the kernel."""
    from neurotag.inference.kernel.compiler import COMPILER

    assert COMPILER.get_ready()


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NEUROTAG_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def corpora():
    if not CORPORA:
        pytest.skip("needs NEUROTAG_DATA")
    return CORPORA


@pytest.fixture
def cli(capsys):
    """Run a command in this process, check its exit status, and give what it printed."""

    def run(*arguments, status=0):
        capsys.readouterr()
        found = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def hub(monkeypatch):
    """Gives a name back if the Hub or its cache has that model, and otherwise skips the test."""
    import huggingface_hub

    from neurotag.errors import NeurotagError
    from neurotag.system.hub_models import HubModel

    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", False)

    def reachable(name):
        try:
            HubModel.find(name)
        except NeurotagError as error:
            pytest.skip(str(error))
        return name

    return reachable


@pytest.fixture(scope="session")
def ner_run(tmp_path_factory):
    from support import toy_sentences, train_small

    folder = tmp_path_factory.mktemp("ner")
    train_small(train=toy_sentences(120), dev=toy_sentences(20, seed=1), output_dir=folder)
    return folder


@pytest.fixture(scope="session")
def pos_run(tmp_path_factory):
    from support import train_small

    folder = tmp_path_factory.mktemp("pos")
    train_small(model="hmm", output_dir=folder)
    return folder


@pytest.fixture
def quick_processes(monkeypatch):
    """Give a context whose processes have the libraries imported already, and let DDP use it.

    They are forked from a clean server, and get their arguments pickled as spawned ones do.
    """
    from support import fork_in_place_of_spawn

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["neurotag.cli.train", "neurotag.training.run"])
    monkeypatch.setattr("torch.multiprocessing.spawn", fork_in_place_of_spawn)
    return context


@pytest.fixture
def tiny_bert():
    from support import save_tiny_bert

    return save_tiny_bert("bert")


@pytest.fixture
def page():
    """A page of Chromium."""
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    chromium = next(found, None) or pytest.skip("needs Chromium")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags).new_page()


@pytest.fixture(scope="session")
def ner_onnx(ner_run, tmp_path_factory):
    path = tmp_path_factory.mktemp("exported") / "ner.onnx"
    assert main(["export", f"checkpoint={ner_run}", f"output={path}"]) == 0
    return path
