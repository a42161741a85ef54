"""The report names the file that was scored, wherever the model was trained."""

import re
import shutil
from pathlib import Path

import pytest
from support import toy_sentences, train_small, write_columns

import neurotag


def title_of(report):
    return re.search("<h1>Evaluation</h1><p><bdi>(.*?)</bdi>", Path(report).read_text("utf-8"))[1]


@pytest.mark.parametrize(
    ("named", "scored"),
    [
        ("moved", "moved/best.ckpt"),
        ("moved/last.ckpt", "moved/last.ckpt"),
        ("copy.ckpt", "copy.ckpt"),
        pytest.param("copy.onnx", "copy.onnx", marks=pytest.mark.slow),
    ],
)
def test_the_title_names_the_file_that_was_scored(named, scored, ner_run, cli, request):
    shutil.copytree(ner_run, "moved")
    shutil.copy(ner_run / "best.ckpt", "copy.ckpt")
    if named == "copy.onnx":
        shutil.copy(request.getfixturevalue("ner_onnx"), named)
    write_columns("test.conll", toy_sentences(5))
    cli("evaluate", f"checkpoint={named}", "data.test=test.conll", "report=command.html")
    neurotag.evaluate(named, "test.conll", report="path.html")
    neurotag.evaluate(neurotag.load(named), "test.conll", report="tagger.html")
    for report in ("command.html", "path.html", "tagger.html"):
        assert title_of(report) == f"{Path(scored)} on test.conll"


def test_the_title_names_the_best_checkpoint_of_a_tagger_fresh_from_training():
    tagger = train_small(model="hmm", train=toy_sentences(20), output_dir="run")
    neurotag.evaluate(tagger, toy_sentences(5), report="report.html")
    assert title_of("report.html") == f"{Path('run/best.ckpt')} on data passed from Python"
