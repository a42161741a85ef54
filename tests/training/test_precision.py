"""Each accelerator and precision works, or is refused with the reason."""

from pathlib import Path

import pytest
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
