"""scripts/check-gpu, with the simulated device for a GPU."""

import warnings
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

import pytest
import simulated_device
import torch
from support import ROOT, toy_sentences

import neurotag


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    script = import_module("check_gpu")
    sentences = [(s.tokens, [tag[-1] for tag in s.tags]) for s in toy_sentences(12)]
    sentences = list(neurotag.read(sentences))
    for name, value in {"TRAIN": sentences, "DEV": sentences[:4], "SPEED_COPIES": 1}.items():
        monkeypatch.setattr(script, name, value)
    return script


def report(script, *checks, status=0):
    with simulated_device.as_lightning_gpu():
        found = script.main(["--accelerator", "gpu", "--only", *checks])
    text = Path("runs/gpu-report.md").read_text(encoding="utf-8")
    assert found == status, text
    return text


@pytest.mark.slow
def test_a_sound_device_passes(script):
    text = report(script, "linear_crf", "hmm", "speed-linear", "two-gpus")
    assert text.count("| ok |") == 3 and "| two-gpus | skipped |" in text
    assert f"torch {torch.__version__}" in text and "tokens a second" in text


def test_a_wrong_answer_and_a_crash_are_reported_and_the_rest_still_runs(script, monkeypatch):
    viterbi = neurotag.LinearChain.viterbi

    def wrong_on_the_device(chain):
        path = viterbi(chain)
        return path if path.is_cpu else path.clamp_max(0)

    monkeypatch.setattr(neurotag.LinearChain, "viterbi", wrong_on_the_device)
    monkeypatch.setitem(script.CHECKS, "determinism", lambda bench: 1 / 0)
    text = report(script, "determinism", "hmm", "hmm_trigram", status=1)
    assert "| hmm | FAILED |" in text and "| hmm_trigram | ok |" in text
    assert "| determinism | FAILED |" in text and "ZeroDivisionError: division by zero" in text


@pytest.mark.slow
def test_it_finds_a_recurrent_layer_in_half_precision(script, monkeypatch):
    assert "| ok | 3 recurrent layers" in report(script, "recurrent-precision")
    monkeypatch.setattr("neurotag.model.encoders.outside_gpu_autocast", nullcontext)
    assert "| recurrent-precision | FAILED |" in report(script, "recurrent-precision", status=1)


def test_it_counts_the_waits_that_cuda_would_warn_of(script, monkeypatch):
    def set_sync_debug_mode(mode):
        on_wait = (lambda: warnings.warn("waited", stacklevel=1)) if mode == "warn" else lambda: 0
        monkeypatch.setattr(simulated_device, "_record_synchronisation", on_wait)

    monkeypatch.setattr(torch.cuda, "set_sync_debug_mode", set_sync_debug_mode)
    monkeypatch.setattr(script.Bench, "require_cuda", lambda bench: None)
    monkeypatch.setattr(script.CountSynchronisations, "_STEP", 2)
    monkeypatch.setattr(script, "TRAIN", script.TRAIN * 2)
    assert "| ok | 2 in a step" in report(script, "synchronisations")


def test_with_no_gpu_it_says_what_to_do(script, capsys):
    with pytest.raises(SystemExit):
        script.main([])
    assert "--accelerator cpu" in capsys.readouterr().err
