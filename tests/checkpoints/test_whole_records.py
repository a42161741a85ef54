"""A release wrote format2_records, and kept each record whole. Its runs resume with those tokens.

`records` learned from records of several sentences, and `student` also from unlabelled ones.
`affixes` and `documents` learned to cut words, the latter from brat files, of which one looks
tokenised. All hold out their dev.
"""

import shutil
from pathlib import Path

import pytest
import torch
from support import metrics_of, records

import neurotag

KEPT = Path(__file__).parent / "format2_records"


def digests(folder):
    return torch.load(Path(folder, "last.ckpt"))["TaggingDataModule"]["fingerprints"]


@pytest.fixture(autouse=True)
def copied():
    shutil.copytree(KEPT, ".", dirs_exist_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["records", "affixes", "documents", "student"])
def test_a_released_run_resumes_with_the_tokens_that_it_had(cli, name):
    for epochs in (3, 4):  # the second time, from a checkpoint that this code wrote
        printed = cli("train", f"output_dir={name}", "resume=true", f"trainer.max_epochs={epochs}")
        assert f"epoch {epochs}/{epochs}" in printed.err and "other rules" not in printed.err
        assert digests(name) == digests(KEPT / name)


@pytest.mark.slow
def test_a_released_run_that_was_stopped_in_its_first_model_resumes(cli):
    for name in ("last.ckpt", "best.ckpt", "metrics.json"):
        Path("student", name).unlink()
    printed = cli("train", "output_dir=student", "resume=true")
    assert "other rules" not in printed.err
    assert digests("student") == digests(KEPT / "student")


@pytest.mark.slow
def test_a_resumed_model_divides_the_records_that_it_is_scored_on(cli):
    cli(
        "train",
        "output_dir=records",
        "resume=true",
        "trainer.max_epochs=3",
        "data.test=train.jsonl",
    )
    tagger = neurotag.load("records")
    texts = [record["text"] for record in records(Path("train.jsonl").read_text("utf-8"))]
    count = sum(len(tagger.predict_text(text)) for text in texts)
    assert count > len(texts)
    assert metrics_of("records")["test"]["sentences"] == count
    assert neurotag.evaluate(tagger, "train.jsonl")["sentences"] == count
