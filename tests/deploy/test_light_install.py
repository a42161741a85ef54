"""The documented installation without torch, from a wheel, in a new environment."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, records, toy_sentences, write, write_columns


@pytest.mark.slow
@pytest.mark.skipif("NEUROTAG_TEST_INSTALL" not in os.environ, reason="run it with scripts/test")
def test_a_light_installation_tags(ner_run, ner_onnx):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def run(*command, status=0):
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == status, done.stderr
        return done

    run(sys.executable, "-m", "venv", "--without-pip", "light")
    pip = sys.executable, "-m", "pip", "--python", "light/bin/python", "install", "--no-compile"
    page = (ROOT / "docs" / "export.md").read_text(encoding="utf-8")
    [packages] = re.findall(r"^pip install (onnxruntime .*?) *(?:#.*)?$", page, re.MULTILINE)
    run(*pip, "--constraint", ROOT / "constraints.txt", *packages.split(), "fastapi", "uvicorn")
    run(*pip, "--no-deps", ROOT)
    assert sum(path.lstat().st_size for path in Path("light").rglob("*")) < 200e6  # before .pyc

    neurotag, model = "light/bin/neurotag", f"checkpoint={ner_onnx}"
    [record] = records(run(neurotag, "predict", model, "text=Ada left Lima.").stdout)
    assert record["tags"] == ["B-PER", "O", "B-LOC", "O"]
    write_columns("test.conll", toy_sentences(9))
    assert "100.00" in run(neurotag, "evaluate", model, "data.test=test.conll").stdout
    redacted = run(neurotag, "redact", model, "text=Ada left Lima.").stdout
    assert redacted == "[PER_1] left [LOC_1].\n"
    refused = run(neurotag, "predict", model, f"rules={write('a.txt', 'Ada')}", "text=A", status=2)
    assert "pip install pyahocorasick" in refused.stderr
    run("light/bin/python", "-c", "from neurotag.deploy.server.app import _page; _page()")
    for command in (["predict", f"checkpoint={ner_run}", "text=Ada"], ["train"]):
        assert "needs the package torch" in run(neurotag, *command, status=2).stderr
