"""Records as annotation tools wrap and review them, and the tables that hold them."""

import json
from pathlib import Path

import openpyxl
import pandas
import pytest
from support import pairs, read_as_advised, spans_of, write, write_records

import neurotag
from neurotag import NeurotagError

TEXT, SPANS = "Ana Ruiz saw Lima.", [[0, 8, "PER"], [13, 17, "LOC"]]
TOKENS, TAGS = ANA = (["Ana", "Ruiz", "saw", "Lima", "."], ["B-PER", "I-PER", "O", "B-LOC", "O"])
RECORD = {"tokens": TOKENS, "tags": TAGS}
OBJECTS = [{"start": start, "end": end, "label": kind} for start, end, kind in SPANS]
WORDS = [{"orth": token, "tag": "X", "ner": tag} for token, tag in zip(*ANA, strict=True)]
RASA = [{"start": start, "end": end, "entity": kind, "value": "x"} for start, end, kind in SPANS]
PIECES = [
    {"text": "Ana Ruiz", "entity": "PER"},
    {"text": " saw "},
    {"text": "Lima", "entity": "LOC"},
]


@pytest.mark.parametrize(
    "whole",
    [
        {"classes": ["PER"], "annotations": [None, [TEXT, {"entities": SPANS}]]},
        {"rasa_nlu_data": {"common_examples": [{"text": TEXT, "entities": RASA}], "x": [{"a": 1}]}},
        [{"id": 0, "paragraphs": [{"raw": TEXT, "sentences": [{"tokens": WORDS}], "cats": []}]}],
        {"version": "1", "data": [RECORD]},
        {"7": RECORD},
        {"train": [RECORD], "test": [RECORD, RECORD]},
        {"id": 1, "doc": RECORD},
        {"text": TEXT, "annotation": {"entities": SPANS}},
        {"text": TEXT, "sentences": [RECORD]},
        {"tokens": [TOKENS], "tags": [TAGS]},
        {"tokens": [{"text": token, "label": tag} for token, tag in zip(*ANA, strict=True)]},
        [[{"word": token, "tag": tag} for token, tag in zip(*ANA, strict=True)]],
        [
            {"sentence_id": 0, "words": token, "labels": tag}
            for token, tag in zip(*ANA, strict=True)
        ],
        {"text": " ".join(TOKENS), "labels": " ".join(TAGS)},
        {
            "review": TEXT,
            "id": "a",
            "entities": [{**s, "text": TEXT[s["start"] : s["end"]]} for s in OBJECTS],
        },
        {"text": TEXT, "spans": [[0.0, 8.0, "PER"], ["13", "17", "LOC"]]},
        {"tokens": {"0": TOKENS}, "tags": {"0": TAGS}},
        {"items": [{"review": TEXT, "entities": SPANS}]},
        {"data": {"ner": TEXT}, "annotations": [{"result": [{"value": span} for span in OBJECTS]}]},
        {"Tell": [{"data": [*PIECES, {"text": "."}]}]},
        {
            "text": TEXT,
            "spans": [[0, 3, "B-PER"], [4, 8, "I-PER"], [9, 12, "O"], [13, 17, "B-LOC"]],
        },
    ],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_records_in_wrappers(whole, indent):
    assert pairs(write("a.json", json.dumps(whole, indent=indent))) == [ANA]


def test_advice_on_fields_leads_to_the_right_reading():
    write_records("a", {"item": {"seq": TOKENS, "tags": TAGS}})
    assert read_as_advised("a") == [ANA]
    write_records("b", {"title": "A day in Peru", "review": TEXT, "spans": SPANS})
    assert read_as_advised("b") == [ANA]  # the title is not offered, since the spans miss it
    write_records("c", {"items": [{"seq": TOKENS, "gold": TAGS}]})
    assert read_as_advised("c", label="gold") == [ANA]
    write_records("c", {"doc": RECORD})
    assert read_as_advised("c", token="doc") == [ANA]
    with pytest.raises(NeurotagError, match="found no tokens") as refusal:
        pairs(write_records("d", {"a": {"b": 1}}))
    assert "data.token" not in str(refusal.value)  # no value of it would help


def test_a_type_that_only_looks_like_a_tag_is_kept():
    assert spans_of([{"text": "a@b.org", "spans": [[0, 7, "E-MAIL"]]}]) == ["E-MAIL a@b.org"]
    cells = [{"text": "x y", "spans": [[0, 1, "B-cell"], [2, 3, "T-cell"]]}]
    assert spans_of(cells) == ["B-cell x", "T-cell y"]


def test_prodigy_answers(caplog):
    verb = {"start": 9, "end": 12, "label": "PER"}
    record = {"text": TEXT, "answer": "accept", "spans": [*OBJECTS, {**verb, "answer": "reject"}]}
    assert pairs([record]) == [ANA]
    answers = zip([OBJECTS[0], verb, OBJECTS[1]], ["accept", "reject", "accept"], strict=True)
    binary = [{"text": TEXT, "spans": [span], "answer": answer} for span, answer in answers]
    binary.insert(
        1, {"text": "Bo", "spans": [{"start": 0, "end": 2, "label": "X"}], "answer": "accept"}
    )
    assert pairs(binary) == [ANA, (["Bo"], ["B-X"])]
    assert "yes-or-no" in caplog.text
    assert pairs(binary, unknown_tag="_")[0][1] == ["B-PER", "I-PER", None, "B-LOC", None]


@pytest.mark.parametrize("key", ["annotations", "completions"])
def test_label_studio_tasks(key, caplog):
    values = [{"value": {"start": a, "end": b, "labels": [kind]}} for a, b, kind in SPANS]
    done, other = {"result": values}, {"result": values[:1]}
    skipped = {"result": [], "was_cancelled": True}
    tasks = [[skipped], [skipped, done], [done, done], [other, {**done, "ground_truth": True}]]
    assert pairs([{"data": {"text": TEXT}, key: passes} for passes in tasks]) == [ANA] * 3
    assert "1 tasks that were skipped" in caplog.text
    with pytest.raises(NeurotagError, match="2 finished annotations that differ"):
        pairs([{"data": {"text": TEXT}, key: [done, other]}])


def test_offsets_after_an_emoji(caplog):
    record = {"text": "😀😀 Ana ran far", "label": [[5, 8, "PER"]]}
    assert spans_of([record], offsets="utf16") == ["PER Ana"]
    assert spans_of([{"text": "Ana 😀", "label": [[0, 3, "PER"]]}]) == ["PER Ana"]
    assert "data.offsets" not in caplog.text
    assert spans_of([record]) != ["PER Ana"]
    assert "data.offsets=utf16" in caplog.text
    assert read_as_advised([{**record, "text": "😀😀 Ana"}])[0][1] == ["O", "O", "B-PER"]


def test_bad_records_are_listed_together_and_can_be_skipped(caplog):
    lines = [json.dumps({"text": TEXT, "spans": SPANS})] * 300
    lines[2] = json.dumps({"text": TEXT, "spans": [[0, 99, "PER"]]})
    lines[250], lines[299] = "{broken", "7"
    write("a.jsonl", "\n".join(lines))
    with pytest.raises(NeurotagError, match=r"(?s)line 3: .*line 251: .*line 300: .*3 bad records"):
        pairs("a.jsonl")
    assert read_as_advised("a.jsonl", -1) == [ANA] * 297
    assert "Skipped 3 bad records of 300" in caplog.text
    assert pairs(write("b", "a\tO\nb\n\nc\tO\nd\tO\n"), bad_records="skip") == [
        (["c", "d"], ["O", "O"])
    ]
    with pytest.raises(NeurotagError, match="line 1"):
        pairs(write("c.jsonl", lines[2]), bad_records="skip")


TABLE = [
    ["sentence_id", "words", "labels"],
    *([1, token, tag] for token, tag in zip(*ANA, strict=True)),
    [2, 1984, "O"],
    [2, 'a,"b', "O"],
]
TABLE_READ = [ANA, (["1984", 'a,"b'], ["O", "O"])]


def write_workbook(name, **sheets):
    workbook = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(name)
    return name


def test_workbooks():
    assert pairs(write_workbook("a.xlsx", one=[["My data"], [], *TABLE])) == TABLE_READ
    assert pairs(write_workbook("a.xlsx", notes=[["Read me"]], one=TABLE)) == TABLE_READ
    write_workbook("b.xlsx", one=[["x", "O"], [], ["y", "B-X"]], two=TABLE)
    assert read_as_advised("b.xlsx", 0) == [(["x"], ["O"]), (["y"], ["B-X"])]
    assert read_as_advised("b.xlsx", 1) == pairs("b.xlsx", sheet="two") == TABLE_READ
    with pytest.raises(NeurotagError, match=r"line 5: .*no tag"):
        pairs(write_workbook("c.xlsx", one=[[], [], *TABLE[:2], [1, "x"]]))
    Path("d.xlsx").write_bytes(Path("a.xlsx").read_bytes()[:200])
    with pytest.raises(NeurotagError, match="cannot be opened"):
        pairs("d.xlsx")
    assert pairs(write("e.xls", "x\tO\ny\tB-X\n")) == [(["x", "y"], ["O", "B-X"])]


def test_a_stray_cell_in_the_far_corner_is_named_as_the_cause():
    workbook = openpyxl.load_workbook(write_workbook("a.xlsx", one=TABLE))
    workbook["one"]["XFD1048576"] = "x"
    workbook.save("a.xlsx")
    with pytest.raises(NeurotagError, match=r"a\.xlsx.*stray cell"):
        pairs("a.xlsx")


def test_a_dataframe_reads_as_its_file_does():
    frame = pandas.DataFrame(TABLE[1:], columns=TABLE[0])
    frame.to_csv("a.csv")
    frame.astype({"words": str}).to_parquet("a.parquet")
    sparse = frame.assign(sentence_id=frame.sentence_id.mask(frame.sentence_id.duplicated()))
    nameless = pandas.DataFrame(TABLE[1:])
    for source in (frame, frame.set_index("sentence_id"), sparse, nameless, "a.csv", "a.parquet"):
        assert pairs(source) == TABLE_READ
    pandas.DataFrame([RECORD]).to_parquet("b.parquet")
    assert pairs(pandas.read_parquet("b.parquet")) == [ANA]  # its cells are arrays
    assert pairs(pandas.DataFrame({"text": [TEXT], "spans": [SPANS]})) == [ANA]


@pytest.mark.parametrize(
    "text",
    [
        'id,review,stars\n7,Ana Ruiz saw Lima.,5\n8,"Cold, wet and grey",2\n',
        "Review ID;Date;Author;What they said\n7;2024-01-02;Bo Li;Ana Ruiz saw Lima.\n"
        "8;2024-01-03;Al;Too far\n",
        "#,words,text\n7,4,Ana Ruiz saw Lima.\n8,4,It was too far\n",
        "7,Ana Ruiz saw Lima.\n8,It was too far\n",
        'id,comment\n7,"Ana Ruiz\nsaw\nLima."\n8,"It\nwas\ntoo\nfar"\n',
    ],
)
def test_the_text_column_is_found(text):
    found = list(neurotag.read(write("a.csv", text)))
    assert (found[0].tokens, found[0].tags) == (TOKENS, None)
    assert [sentence.id for sentence in found] == ["7", "8"]


def test_a_count_of_tokens_is_not_the_tokens():
    assert pairs([{"tokens": 5, "text": TEXT}]) == [(TOKENS, None)]
    with pytest.raises(NeurotagError, match="row numbers or ids"):
        pairs(write("a.csv", "id,stars\n7,5\n3,2\n"))


def test_two_text_columns_are_asked_about():
    write("a.csv", f"id,title,review\n1,A day in Peru,{TEXT}\n2,Not for me,It was too far.\n")
    assert read_as_advised("a.csv", 1)[0] == (TOKENS, None)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exports", "more"])
def test_the_shared_exports(corpora, kind):
    folder = corpora.parent / "inputs" / kind
    if not folder.exists():
        pytest.skip(f"no inputs/{kind}/ beside NEUROTAG_DATA")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        options = expected.pop("options", {})
        if expected.get("refused") or name == "ls-hypertext.json":
            with pytest.raises(NeurotagError, match=r"row numbers or ids|only points|HyperText"):
                pairs(folder / name)
            continue
        read = pairs(folder / name, **options)
        spans = [span.split(" ", 1) for span in spans_of(folder / name, **options)]
        found = {
            "first": read[0][0],
            "first_tags": read[0][1],
            "sentences": len(read),
            "spans": spans,
        }
        keys = expected.keys() - {"check", "or_refused"}
        assert {key: found[key] for key in keys} == {key: expected[key] for key in keys}, name
