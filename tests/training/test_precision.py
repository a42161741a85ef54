"""Each accelerator and precision works, or is refused with the reason."""

from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from support import metrics_of, toy_sentences, train_small


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("trainer.accelerator=mps", "sparse gradients"),
        ("trainer.precision=bf16-true", "Use bf16-mixed"),
        ("trainer.precision=16-true", "Use bf16-mixed"),
        ("trainer.precision=64-true", "are float32"),
        ("trainer.precision=64", "are float32"),
        ("trainer.precision=transformer-engine-float16", "are float32"),
        ("trainer.precision=half", "Allowed precision values"),
        ("trainer.accelerator=cuda", "trainer.accelerator=cpu"),
        ("trainer.accelerator=gpu", "trainer.accelerator=cpu"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(cli, setting, reason, monkeypatch):
    monkeypatch.setattr("pytorch_lightning.accelerators.cuda.num_cuda_devices", lambda: 0)
    assert reason in cli("train", "model=hmm", setting, "output_dir=run", status=2).err
    assert not Path("run").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "variant",
    [
        ("bilstm_crf", "model/head=dynamic_crf"),
        ("bilstm_crf", "model/char=rnn", "model/encoder=bigru", "model.features.max_width=4"),
        ("bilstm_crf", "loss=hinge"),
        *[(name,) for name in ("bilstm_history", "bilstm_softmax", "cnn_crf", "memm", "hmm")],
    ],
    ids=" ".join,
)
def test_mixed_precision_learns(variant):
    model, *overrides = variant
    overrides += ["trainer.precision=bf16-mixed", "trainer.batch_tokens=50", "logger=none"]
    data = {"train": toy_sentences(60), "dev": toy_sentences(20, 1), "output_dir": "run"}
    train_small(*overrides, model=model, epochs=5, **data)
    assert metrics_of("run")["dev"]["f1"] > 0.9


class ScaleGradients(pl.Callback):
    """Sets up what Lightning gives `16-mixed` on a GPU, with a scale that overflows at first."""

    def setup(self, trainer, pl_module, stage):
        trainer.precision_plugin.precision = "16-mixed"
        trainer.precision_plugin.scaler = torch.amp.GradScaler("cpu", init_scale=2.0**22)

    def on_train_end(self, trainer, pl_module):
        assert trainer.precision_plugin.scaler.get_scale() < 2.0**22


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Detected call of `lr_scheduler.step")
def test_the_gradient_scaler_works_with_sparse_and_dense_weights_together():
    scaler = f"+callbacks.scaler._target_={__name__}.ScaleGradients"
    options = "trainer.precision=bf16-mixed", "trainer.batch_tokens=50", "logger=none", scaler
    data = {"train": toy_sentences(60), "dev": toy_sentences(20, 1), "output_dir": "run"}
    train_small(*options, model="cnn_crf", epochs=5, **data)
    assert metrics_of("run")["dev"]["f1"] > 0.9
