"""format2_int8 keeps a frozen model that was trained on states in int8, and its export.

Never rewrite them.
"""

import json
from pathlib import Path

import pytest

import neurotag

KEPT = Path(__file__).parent / "format2_int8"


@pytest.mark.parametrize("name", ["frozen.ckpt", "frozen.onnx"])
def test_a_kept_model_in_int8_gives_its_tags(name):
    [case] = json.loads((KEPT / "expected.json").read_text(encoding="utf-8"))["frozen"]
    [found] = neurotag.load(KEPT / name).predict([case["tokens"]])
    assert found.tags == case["tags"]
    assert found.confidences == pytest.approx(case["confidences"], abs=0.005)
