"""A transformer in int8 or bfloat16 keeps close to float32, whatever its batch and its CPU."""

import os
import pickle
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers
from support import save_tiny_bert
from test_transformer_families import NETWORKS, SIZES, byte_level, save

import neurotag
from neurotag import NeurotagError
from neurotag.model import narrow_linear
from neurotag.model.embedders import narrow_transformer
from neurotag.model.embedders.narrow_transformer import is_available

CPU = torch.device("cpu")
KEPT = Path(__file__).parent.parent / "checkpoints" / "format2"
WORDS = ["the", "people", "we", "met", "today", "and", "left", "a", "lot", "in", "it", "."]
TEXT = [random.Random(n).choices(WORDS, k=1 + 3 * n % 29) for n in range(20)]  # some need windows
WIDE = {"hidden_size": 256, "intermediate_size": 256, "num_hidden_layers": 2}
FAMILIES = {
    **{kind: NETWORKS[kind] for kind in ("roberta", "modernbert", "deberta-v2", "gpt2")},
    **dict.fromkeys(("bert", "camembert", "electra", "xlm-roberta"), NETWORKS["roberta"]),
    "distilbert": {**SIZES, "hidden_dim": 8},
}


def needs(precision):
    return pytest.mark.skipif(not is_available(precision, CPU), reason=f"needs fast {precision}")


NARROW = [pytest.param(precision, marks=needs(precision)) for precision in ("int8", "bfloat16")]


def save_tagger(**settings):
    """Make a tagger of the encoder in `model`."""
    labels = dict(enumerate(["A", "B", "C"]))
    config = transformers.AutoConfig.from_pretrained("model", id2label=labels, **settings)
    torch.manual_seed(1)
    network = transformers.AutoModelForTokenClassification.from_config(config)
    network.save_pretrained("model")


def save_wide_tagger():
    """Save a BERT that is wide enough for int8 to be worth choosing."""
    save_tiny_bert("model")
    save_tagger(**WIDE)


def probabilities(tagger, sentences=TEXT):
    return np.concatenate([p.state_probabilities for p in tagger.predict(sentences)])


def gap(tagger, other):
    return np.abs(probabilities(tagger) - probabilities(other)).max()


@pytest.mark.parametrize("precision", NARROW)
@pytest.mark.parametrize("kind", FAMILIES)
def test_each_family_keeps_close_to_float32(kind, precision, monkeypatch):
    monkeypatch.setitem(NETWORKS, kind, FAMILIES[kind])
    save(kind, byte_level(add_prefix_space=True))
    save_tagger(initializer_range=0.3)  # so that a word's neighbours and its position matter
    exact, narrow = neurotag.load("model"), neurotag.load("model", precision=precision)
    gaps = np.abs(probabilities(exact) - probabilities(narrow))
    assert 1e-5 < gaps.mean() < 0.01 and gaps.max() < 0.3


@needs("int8")
@torch.no_grad()
def test_large_dimensions_do_not_take_the_others_levels():
    torch.manual_seed(0)
    layer, vectors = torch.nn.Linear(64, 64), torch.randn(200, 64)
    vectors[:, 0] += 300  # as in a real transformer, they are large and have small weights
    vectors[:, 1] *= 50
    layer.weight[:, :2] /= 50
    quantised = narrow_linear.QuantisedLinear.of(layer.weight, layer.bias, vectors[:100])
    exact, found = layer(vectors[100:]), narrow_linear.Int8Linear(layer, quantised)(vectors[100:])
    assert (found - exact).std() < 0.04 * exact.std(0).mean()


@needs("int8")
@pytest.mark.parametrize("packed", [("bert",), ()], ids=["packed", "by length"])
def test_batch_mates_do_not_move_a_wide_models_rounding(packed, monkeypatch):
    monkeypatch.setattr(narrow_transformer, "_CAN_BE_PACKED", packed)
    save_wide_tagger()
    tagger = neurotag.load("model", precision="int8")
    alone = np.concatenate([probabilities(tagger, [tokens]) for tokens in TEXT])
    assert np.abs(alone - probabilities(tagger)).max() < 1e-6


@pytest.mark.parametrize("precision", NARROW)
@pytest.mark.parametrize("name", ["frozen_transformer", "transformer_crf", "converted"])
def test_a_released_checkpoint_keeps_float32_unless_asked(name, precision):
    path = KEPT / f"{name}.ckpt"
    exact, narrow = (neurotag.load(path, precision=each) for each in ("float32", precision))
    assert gap(neurotag.load(path), exact) == 0 < gap(narrow, exact) < 0.02
    assert gap(pickle.loads(pickle.dumps(narrow)), narrow) == 0


WITHOUT_VNNI = """
import torch
from neurotag.model import narrow_linear

@torch.no_grad()
def error():
    torch.manual_seed(0)
    layer, vectors = torch.nn.Linear(256, 64), torch.randn(50, 256)
    quantised = narrow_linear.QuantisedLinear.of(layer.weight, layer.bias, vectors)
    found = narrow_linear.Int8Linear(layer, quantised)(vectors)
    return float((found - layer(vectors)).std() / found.std())

print(error())
narrow_linear.input_levels = lambda: 255
print(error())
"""


@needs("int8")
@pytest.mark.slow
def test_int8_is_right_without_vnni_where_all_levels_would_overflow():
    variables = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2"}
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_VNNI], env=variables)
    reduced, overflowing = map(float, printed.split())
    assert reduced < 0.02 < 0.04 < overflowing


@needs("int8")
@needs("bfloat16")
def test_the_fastest_is_the_first_that_the_cpu_has_and_that_keeps_close(monkeypatch):
    def fastest():
        return neurotag.load("model", precision="fastest").engine.precision

    save_wide_tagger()
    assert fastest() == "int8"
    monkeypatch.setattr(narrow_linear, "input_levels", lambda: 1)  # as if int8 did not suit it
    assert fastest() == "bfloat16"
    monkeypatch.setattr(narrow_transformer, "has_bfloat16", lambda device: False)
    assert fastest() == "float32"


def test_a_cpu_that_lacks_a_precision_uses_float32_and_says_so(cli, monkeypatch):
    monkeypatch.setattr(narrow_transformer, "has_int8", lambda device: False)
    command = "predict", f"checkpoint={KEPT / 'converted.ckpt'}", "text=Ada left", "format=jsonl"
    printed = cli(*command, "precision=int8")
    assert "no fast int8" in printed.err and printed.out == cli(*command).out


def test_a_precision_that_cannot_be_used_is_refused():
    with pytest.raises(NeurotagError, match="is for a model with a transformer"):
        neurotag.load(KEPT / "bilstm_crf.ckpt", precision="int8")
    with pytest.raises(NeurotagError, match="not one of float32, bfloat16, int8, fastest"):
        neurotag.load(KEPT / "converted.ckpt", precision="int4")
