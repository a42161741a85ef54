"""Using spare cores changes no result."""

import os
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from support import toy_sentences, train_small, weights_of, write_columns

from neurotag.inference import workers
from neurotag.inference.workers import can_fork, in_workers
from neurotag.system.threads import Threads, choose_threads, torch_threads
from neurotag.training import fit


class RecordThreads(pl.Callback):
    """Keeps the number of torch's threads and of the loader's workers."""

    found = None

    def on_train_batch_end(self, trainer, *_):
        RecordThreads.found = torch.get_num_threads(), trainer.train_dataloader.num_workers


@pytest.mark.slow
@pytest.mark.parametrize("encoder", ["bilstm", "bigru"])
def test_a_spare_core_gives_the_same_weights(monkeypatch, encoder):
    monkeypatch.setattr(fit, "_FEWEST_BATCHES_FOR_A_WORKER", 1)
    settings = f"model/encoder={encoder}", f"+callbacks.threads._target_={__name__}.RecordThreads"
    options = {"train": toy_sentences(40), "epochs": 2}
    with torch_threads(2):
        train_small(*settings, "trainer.threads=1", output_dir="one", **options)
        assert RecordThreads.found == (1, 0)
        train_small(*settings, output_dir="two", **options)
        assert RecordThreads.found == (1, 1) and torch.get_num_threads() == 2
    torch.testing.assert_close(weights_of("one"), weights_of("two"), atol=0, rtol=0)


def test_only_a_large_model_gets_several_torch_threads():
    with torch.device("meta"):
        small, large = torch.nn.LSTM(256, 96), torch.nn.Linear(2000, 2000)
    assert choose_threads(small, None, cores=8) == Threads(1, 7)
    assert choose_threads(large, None, cores=8) == Threads(8, 0)
    assert choose_threads(small, 3, cores=8) == Threads(3, 0)


@pytest.fixture
def two_cores(monkeypatch):
    """Make the workers' batches small, and have each worker leave a file."""
    usual = workers._start

    def start(write):
        Path(f"worker-{os.getpid()}").touch()
        usual(write)

    monkeypatch.setattr(workers, "_start", start)
    monkeypatch.setattr("neurotag.inference.results._BATCH_TOKENS", 40)
    with torch_threads(2):
        yield


@pytest.mark.slow
@pytest.mark.parametrize("form", ["jsonl", "conllu"])
def test_workers_write_what_one_process_does(cli, ner_run, two_cores, form):
    command = ["predict", f"checkpoint={ner_run}", f"format={form}"]
    write_columns("in", toy_sentences(80))
    alone = cli(*command, "input=in", "threads=1").out
    assert not list(Path().glob("worker-*"))
    assert cli(*command, "input=in").out == alone
    assert len(list(Path().glob("worker-*"))) == 2


@pytest.mark.slow
def test_a_workers_error_is_the_commands(cli, ner_run, two_cores):
    sentences = toy_sentences(80)
    sentences[70].tags[0] = "B-NEW"
    options = [f"input={write_columns('in', sentences)}", "data.unknown_tag=?", "output=out"]
    assert "'B-NEW'" in cli("predict", f"checkpoint={ner_run}", *options, status=2).err
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.skipif(not can_fork(), reason="needs fork")
def test_workers_inherit_what_is_prepared_and_a_small_job_prepares_nothing():
    made = []

    def results(parts):
        return list(in_workers(lambda *_: len(made), parts, 2, lambda: made.append("kernel")))

    assert results([("a", 1)]) == [0]
    assert results([("a", 1), ("b", 2), ("c", 3)]) == [1, 1, 1]
