"""Coverage, and the report's list of what leaked."""

from pathlib import Path

import pytest
from support import write, write_records

import neurotag


def test_a_span_is_covered_by_any_types_and_its_punctuation_need_not_be():
    gold = [
        (["Ng", ",", "Bo", "left", "Lima"], ["B-PER", "I-PER", "I-PER", "O", "B-LOC"]),
        (["Ada", "Ng"], ["B-PER", "I-PER"]),
    ]
    found = [["B-LOC", "O", "B-PER", "B-LOC", "I-LOC"], ["B-PER", "O"]]
    metrics = neurotag.score(gold, found)
    assert metrics["recall"] == 0
    expected = {"spans": 2 / 3, "precision": 11 / 15, "documents": 1 / 2}
    assert metrics["coverage"] == pytest.approx(expected)


@pytest.fixture
def letters():
    """Rules that cut a token, cover one span across two sentences, and half of another."""
    write("rules.yaml", r"add: [{type: X, regex: '(?<=id)\d+|Road\. Flat 2|Quay|<b>'}]")
    return write_records(
        "gold.jsonl",
        {
            "text": "See id123. At the Road. Flat 2 is shut.",
            "spans": [[6, 9, "ID"], [18, 30, "AT"]],
        },
        {"text": "At the <b> Quay. House <9> is shut.", "spans": [[11, 26, "AT"]]},
    )


def test_evaluate_and_score_count_characters_and_documents_alike(cli, letters):
    expected = pytest.approx({"spans": 2 / 3, "precision": 16 / 17, "documents": 1 / 2})
    metrics = neurotag.evaluate("rules.yaml", letters)
    assert metrics["coverage"] == expected
    cli("predict", "checkpoint=rules.yaml", f"input={letters}", "output=found.jsonl")
    assert neurotag.score(letters, "found.jsonl")["coverage"] == expected


def test_the_report_marks_what_is_left_readable(letters):
    neurotag.evaluate("rules.yaml", letters, report="report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "a part of 1 gold span readable" in page and "<mark>House &lt;9&gt;</mark>" in page
    assert "Coverage by threshold" not in page
