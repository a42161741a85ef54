"""Run the README's commands that need a pretrained encoder, on a part of the tutorial's data."""

import json
import re
import shlex
from pathlib import Path

import pytest
from labelling.sitting import sitting
from support import ROOT, metrics_of, write

import neurotag

pytestmark = pytest.mark.slow

LABELLED = "examples/tutorial/labelled.jsonl"
BLOCK = re.compile(r"test_readme_pretrained.py runs them -->\n```bash\n(.*?)```", re.DOTALL)
TEACHING, LABELLING = (
    [shlex.split(line)[1:] for line in block.splitlines()]
    for block in BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8"))
)
SMALLER = ["model.contextual.layers=4", "data.holdout_folds=2", "trainer.max_epochs=5"]
NEW_NAMES = "Ingrid Halvorsen flew to Bergen."


@pytest.fixture
def gold(hub):
    """Write the files that the README names, and give the spans of each text in notes.txt."""
    hub("hf:FacebookAI/roberta-base")
    lines = (ROOT / LABELLED).read_text(encoding="utf-8").splitlines(keepends=True)
    Path(LABELLED).parent.mkdir(parents=True)
    write(LABELLED, "".join(lines[:60]))
    others = {record["text"]: record["label"] for record in map(json.loads, lines[100:170])}
    write("notes.txt", "\n\n".join(others))
    return others


def as_records(gold):
    return "".join(json.dumps({"text": text, "label": own}) + "\n" for text, own in gold.items())


def spans_of(run):
    return [(span.type, span.text) for span in neurotag.load(run).annotate(NEW_NAMES).spans]


def test_a_frozen_encoder_learns_and_teaches(gold, cli):
    teacher, student = TEACHING
    cli(*teacher, *SMALLER, "logger=none")
    assert "@" in metrics_of("runs/teacher")["pretrained"]["contextual"]
    assert spans_of("runs/teacher") == [("PER", "Ingrid Halvorsen"), ("LOC", "Bergen")]
    cli(*student, "logger=none", "trainer.max_epochs=1")
    assert "teaching" in metrics_of("runs/student")
    assert "contextual" not in neurotag.load("runs/student").network.parts()


def test_answers_on_the_page_make_a_tagger(gold, cli):
    (name, *label), train, predict = LABELLING
    assert name == "label"
    with sitting(*label) as ask:
        for _ in range(40):
            shown = ask("next")
            spans = gold.get(shown["text"], [])
            ask.answer(shown, *((kind, start, end) for start, end, kind in spans))
    cli(*train, *SMALLER, "logger=none")
    cli(*predict)
    assert neurotag.score(write("gold.jsonl", as_records(gold)), "tagged.jsonl")["f1"] > 0.7
