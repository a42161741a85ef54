"""A release exported the files in exported1 from the checkpoints of the same names in format2.

Never rewrite them: a new export format gets a folder of its own.
"""

import json
from pathlib import Path

import pytest

import neurotag
from neurotag.inference.exported import EXPORT_FORMAT

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "format2" / "expected.json").read_text(encoding="utf-8"))
KEPT = sorted(HERE.glob("exported1/*.onnx"))


def test_every_export_format_has_a_set():
    wanted = {f"exported{number}" for number in range(1, EXPORT_FORMAT + 1)}
    assert {path.parent.name for path in HERE.glob("exported*/*.onnx")} == wanted


@pytest.mark.parametrize("path", KEPT, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_kept_exported_model_gives_its_tags(path):
    [case] = EXPECTED[path.stem]
    sentence = neurotag.Sentence(case["tokens"], None, case["features"], case["vectors"])
    [found] = neurotag.load(path).predict([sentence])
    assert found.confidences == pytest.approx(case["confidences"], abs=0.01)
    for task, (tags, spans) in case["tasks"].items():
        assert found.tasks[task].tags == tags
        assert [[s.type, s.start, s.end] for s in found.tasks[task].spans] == spans


def test_a_kept_export_applies_its_threshold_and_each_kind_of_rule():
    text = "w0 w2 w0 w9 w0 Zero w0 no12 w0 12 w0 UN w0 612345678"
    redacted = neurotag.load(HERE / "exported2" / "rules.onnx").annotate(text).redact()
    assert redacted.text == "w0 w2 w0 w9 w0 [T_1] w0 [A_1][R_1] w0 [A_2] w0 [S_1] w0 [P_1]"
