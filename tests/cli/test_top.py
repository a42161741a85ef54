"""`predict top=` lists what to label next."""

import csv
import io
import math

import pytest
from support import ROOT, records, train_small, write, write_records

import neurotag

LINES = ["Qw", "Zxc Vbn saw Asd and Fgh near Jkl today", "hello hello", "it rained in Qw ."]


def top(cli, run, *options):
    return cli("predict", f"checkpoint={run}", "input=in.txt", "data.format=lines", *options)


def test_doubt_is_weighed_by_the_square_root_of_the_length(cli, ner_run):
    write("in.txt", "\n".join(LINES))
    found = neurotag.load(ner_run).predict([line.split() for line in LINES])
    doubts = [-math.log(p.nbest(1)[0][1]) / math.sqrt(len(p.tags)) for p in found]
    expected = sorted(zip(doubts, LINES, strict=True), reverse=True)
    listed = records(top(cli, ner_run, "top=9").out)
    assert [record["text"] for record in listed] == [line for _, line in expected]
    assert [r["uncertainty"] for r in listed] == pytest.approx([d for d, _ in expected], abs=1e-4)


def test_sentences_and_records_that_the_run_had_labels_for_are_left_out(cli):
    span = {"start": 0, "end": 3, "label": "PER"}
    texts = ["Ada left. It rained.", "Zoé came.", "Ada sang."]
    write_records("train.jsonl", *({"text": text, "spans": [span]} for text in texts[:2]))
    write_records("dev.jsonl", {"text": texts[2], "spans": [span]})
    train_small(model="linear_crf", epochs=1, train="train.jsonl", dev="dev.jsonl", output_dir="a")
    write("in.txt", "\n".join([*texts, "It  rained .", "Zoé left."]))
    done = top(cli, "a", "top=9")
    assert [record["line"] for record in records(done.out)] == [5] and "4 texts" in done.err


def test_a_sentence_with_unknown_tags_is_still_to_be_labelled(cli):
    train = [neurotag.Sentence(["Ada", "left"], ["B-PER", "O"])]
    train.append(neurotag.Sentence(["Zoé", "came"], ["B-PER", None]))
    train_small(model="linear_crf", epochs=1, train=train, dev=train, output_dir="a")
    write("in.txt", "Ada left\nZoé came\n")
    assert [record["text"] for record in records(top(cli, "a", "top=9").out)] == ["Zoé came"]


def test_csv_has_every_chosen_sentence_with_its_text_even_if_it_has_no_span(cli, ner_run):
    write("in.txt", "\n".join([*LINES, "=hello ."]))
    listed = records(top(cli, ner_run, "top=9").out)
    rows = list(csv.DictReader(io.StringIO(top(cli, ner_run, "top=9", "format=csv").out)))
    assert any(not record["spans"] for record in listed)
    assert [(r["sentence_text"].lstrip("'"), float(r["uncertainty"])) for r in rows] == [
        (record["text"], record["uncertainty"])
        for record in listed
        for _ in record["spans"] or [None]
    ]
    assert "'=hello ." in [row["sentence_text"] for row in rows]


@pytest.mark.parametrize(
    ("name", "listed"), [("format2_keys/labelled", 1), ("format2/logistic", 2)]
)
def test_a_kept_checkpoint_knows_its_labelled_sentences_unless_it_is_older(cli, name, listed):
    write("in.txt", "hello .\nZoé sang\n")
    kept = ROOT / "tests" / "checkpoints" / f"{name}.ckpt"
    assert len(records(top(cli, kept, "top=9").out)) == listed
