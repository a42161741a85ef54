"""An exported transformer computes in 8 bits where that passes its check."""

from pathlib import Path

import numpy as np
import onnx
import pytest
from test_precisions import KEPT, TEXT, needs, save_wide_tagger

import neurotag
from neurotag import NeurotagError
from neurotag.deploy.export import int8

pytestmark = [needs("int8"), pytest.mark.slow]


@pytest.fixture
def export(cli):
    """Export to m.onnx, checked on TEXT, and give what was printed."""
    Path("text.txt").write_text("\n".join(map(" ".join, TEXT)), encoding="utf-8")
    options = "output=m.onnx", "data.test=text.txt", "data.format=lines"
    return lambda checkpoint, *more: cli("export", f"checkpoint={checkpoint}", *options, *more)


def confidences(tagger, sentences=TEXT):
    return np.concatenate([p.confidences for p in tagger.predict(sentences)])


def operators():
    loops = [node for node in onnx.load("m.onnx").graph.node if node.op_type == "Loop"]
    return {node.op_type for loop in loops for node in loop.attribute[0].g.node}


def test_an_export_in_int8_is_close_to_its_checkpoint_in_any_batch(export):
    save_wide_tagger()
    assert "computes in 8 bits" in export("model", "precision=int8").out
    assert "MatMulInteger" in operators()
    exported = neurotag.load("m.onnx", precision="int8")
    together = confidences(exported)
    assert np.abs(together - confidences(neurotag.load("model"))).max() < 0.005
    alone = np.concatenate([confidences(exported, [tokens]) for tokens in TEXT])
    assert np.abs(alone - together).max() < 1e-6
    with pytest.raises(NeurotagError, match="precision that it was exported with"):
        neurotag.load("m.onnx", precision="float32")


def test_a_checkpoint_is_exported_in_the_arithmetic_that_it_was_trained_in(export):
    assert "With precision=int8" in export(KEPT / "frozen_transformer.ckpt").out
    assert "MatMulInteger" not in operators()
    in_int8 = KEPT.with_name("format2_int8") / "frozen.ckpt"
    export(in_int8)
    assert "MatMulInteger" in operators()
    assert "exact weights" in export(in_int8, "compact=false").out


def test_int8_that_fails_its_check_gives_way_to_float32(export, monkeypatch):
    save_wide_tagger()
    monkeypatch.setattr(int8, "ALL_LEVELS", 1)
    assert "so float32 is used" in export("model", "precision=int8").err
    assert "MatMulInteger" not in operators()
    assert (
        np.abs(confidences(neurotag.load("m.onnx")) - confidences(neurotag.load("model"))).max()
        < 1e-3
    )
