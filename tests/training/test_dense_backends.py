"""DDP over a backend such as NCCL, which cannot add sparse gradients up."""

from unittest import mock

import pytest
import pytorch_lightning as pl
import torch
from support import metrics_of, toy_sentences, train_small, weights_of
from torch.testing import assert_close

from neurotag.model import CrfHead

OPTIONS = "trainer.batch_tokens=25", "trainer.accelerator=cpu", "logger=none"


class AsIfNccl(pl.Callback):
    """Reports NCCL while the module sets itself up, and then refuses any sparse gradient."""

    def setup(self, trainer, pl_module, stage):
        self._patch = mock.patch("torch.distributed.get_backend", return_value="nccl")
        self._patch.start()

    def on_fit_start(self, trainer, pl_module):
        self._patch.stop()

    def on_after_backward(self, trainer, pl_module):
        assert not any(w.grad.is_sparse for w in pl_module.parameters() if w.grad is not None)


class HeadWithUnusedWeight(CrfHead):
    def __init__(self, input_width, tagset):
        super().__init__(input_width, tagset)
        self.unused = torch.nn.Parameter(torch.zeros(1))


class DenseTable(pl.Callback):
    def on_fit_start(self, trainer, pl_module):
        pl_module.network.parts()["features"].table.sparse = False


@pytest.mark.slow
def test_the_feature_table_keeps_its_optimiser_and_the_run_resumes_alone(quick_processes):
    """The same processes also meet a weight that gets no gradient, since they are slow to start."""
    options = *OPTIONS, f"model.head._target_={__name__}.HeadWithUnusedWeight"
    data = {"train": toy_sentences(20), "dev": toy_sentences(5, 1), "output_dir": "run"}
    nccl = f"+callbacks.nccl._target_={__name__}.AsIfNccl"
    train_small(*options, "trainer.devices=2", nccl, epochs=1, **data)
    sparse, _ = torch.load("run/last.ckpt")["optimizer_states"][0]["members"]
    assert sparse["state"][0]["squares"].any()
    train_small(*options, "trainer.devices=1", "callbacks=default", epochs=2, resume=True, **data)
    assert metrics_of("run")["epochs"] == 2


@pytest.mark.slow
def test_a_table_with_dense_gradients_learns_the_same_weights():
    data = {"train": toy_sentences(20), "dev": toy_sentences(5, 1), "epochs": 2}
    options = *OPTIONS, "trainer.accumulate_grad_batches=2"
    dense = f"+callbacks.dense._target_={__name__}.DenseTable"
    train_small(*options, output_dir="sparse", **data)
    train_small(*options, dense, output_dir="dense", **data)
    assert_close(weights_of("dense"), weights_of("sparse"), atol=1e-3, rtol=0)
