import json

import datasets
import pytest
from support import pairs, write, write_records

from neurotag import NeurotagError, Sentence

TEXT = "😀 Ana-Bel ran."
TAGGED = [(["😀", "Ana", "-", "Bel", "ran", "."], ["O", "B-PER", "I-PER", "I-PER", "O", "O"])]
ROW = {"tokens": ["Ana", "ran"], "ner_tags": [1, 0]}
READ = [(["Ana", "ran"], ["B-PER", "O"])]


@pytest.mark.parametrize(
    "record",
    [
        {"text": TEXT, "label": [[2, 9, "PER"]]},
        {"text": TEXT, "entities": [{"start_offset": 1, "end_offset": 10, "label": "PER"}]},
        {"text": TEXT, "spans": [{"start": 2, "end": 9, "label": "PER"}], "answer": "accept"},
        [TEXT, {"entities": [[2, 9, "PER"]]}],
        {
            "data": {"text": TEXT},  # offsets in UTF-16 units
            "annotations": [
                {
                    "result": [
                        {"value": {"start": 3, "end": 10, "text": "Ana-Bel", "labels": ["PER"]}}
                    ]
                }
            ],
        },
    ],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_span_exports(record, indent):
    assert pairs(write("a.json", json.dumps([record], indent=indent))) == TAGGED
    assert pairs(write_records("a.jsonl", record, record)) == TAGGED * 2


def test_given_tokens_are_kept_and_others_split_at_span_edges():
    record = {"text": "Ana-Bel ranaway", "spans": [{"start": 0, "end": 7, "label": "P"}]}
    tokens = [{"text": "Ana-Bel", "start": 0, "end": 7}, {"text": "ranaway", "start": 8, "end": 15}]
    assert pairs([{**record, "tokens": tokens}]) == [(["Ana-Bel", "ranaway"], ["B-P", "O"])]
    record["spans"][0].update(start=8, end=11)
    assert pairs([record])[0] == (["Ana", "-", "Bel", "ran", "away"], ["O", "O", "O", "B-P", "O"])
    with pytest.raises(NeurotagError, match="inside one of the tokens"):
        pairs([{**record, "tokens": ["Ana-Bel", "ranaway"]}])


def test_overlaps_need_a_policy(caplog):
    write_records("a", {"text": "Bank of Peru", "label": [[0, 12, "ORG"], [8, 12, "LOC"]]})
    with pytest.raises(NeurotagError, match=r"line 1: .*data\.overlaps"):
        pairs("a")
    assert pairs("a", overlaps="longest")[0][1] == ["B-ORG", "I-ORG", "I-ORG"]
    assert pairs("a", overlaps="shortest")[0][1] == ["O", "O", "B-LOC"]
    assert "1 overlapping spans were left out" in caplog.text


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ('{"tokens": ["a"], "tags": ["O", "O"]}', "1 tokens but 2 tags"),
        ('{"tokens": ["a"]}', "missing"),
        ('{"tokens": [1], "tags": ["O"]}', "not a string"),
        ('{"tokens": ["\\ud800"], "tags": ["O"]}', "surrogate"),
        ('{"tokens": ["a"], "tags": [null]}', "null"),
        ('{"tokens": ["a"], "tags": [3]}', "tag_names"),
        ('{"tokens": ["a"], ', "not valid JSON"),
    ],
)
def test_mistakes_name_their_line(second, message):
    with pytest.raises(NeurotagError, match=f"line 2: .*{message}"):
        pairs(write("a", '{"tokens": ["a"], "tags": ["O"]}\n' + second))


def test_several_tag_fields_are_asked_about():
    write_records("a", {**ROW, "pos_tags": ["N", "V"]})
    with pytest.raises(NeurotagError, match="ner_tags or pos_tags"):
        pairs("a")
    assert pairs("a", label="ner_tags", tag_names=["O", "B-PER"]) == READ


def test_datasets_in_every_form(monkeypatch):
    labels = datasets.List(datasets.ClassLabel(names=["O", "B-PER"]))
    dataset = datasets.Dataset.from_list([ROW]).cast_column("ner_tags", labels)
    splits = datasets.DatasetDict(train=dataset, validation=dataset.repeat(2))
    dataset.to_parquet("a.parquet")
    splits.save_to_disk("saved")
    monkeypatch.setattr(datasets, "load_dataset", lambda name, subset: {"owner/ner": splits}[name])
    for source in (
        dataset,
        dataset.with_format("numpy"),
        "a.parquet",
        "saved/train",
        "saved",
        "hf:owner/ner",
    ):
        assert pairs(source) == READ
    assert pairs("hf:owner/ner", split="validation") == READ * 2
    with pytest.raises(NeurotagError, match="could not be loaded"):
        pairs("hf:owner/other")


def test_python_objects():
    tokens, tags = READ[0]
    for item in (Sentence(tokens, tags), (tokens, tags), list(zip(tokens, tags, strict=True))):
        assert pairs([item]) == READ


def test_partial_labels():
    write_records("a", {"tokens": ["a", "b", "c"], "tags": ["?", ["N", "V"], "N"]})
    assert pairs("a", unknown_tag="?")[0][1] == [None, ("N", "V"), "N"]


def test_tasks_that_nobody_has_labelled_are_not_gold(caplog):
    done = {"data": {"text": "Hi"}, "annotations": [{"result": []}]}
    assert pairs([done, {"data": {"text": "Ana"}, "annotations": []}]) == [(["Hi"], ["O"])]
    assert "1 tasks that have no annotation" in caplog.text
