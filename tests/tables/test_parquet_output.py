"""neurotag predict output=FILE.parquet."""

import datetime
import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import toy_sentences, write, write_columns, write_records

import neurotag
from neurotag import TableTagger
from neurotag.system.threads import torch_threads
from neurotag.tables import files, predicting, rows

REVIEW = "Ada left Lima. Zoé left Köln."
TAGS = ["B-PER", "O", "B-LOC", "O"] * 2


@pytest.fixture
def predict(cli, ner_run):
    """Give a function that runs the command, and gives the table that it wrote, or its error."""

    def run(*settings, status=0):
        command = "predict", f"checkpoint={ner_run}", "output=out.parquet"
        printed = cli(*command, *settings, status=status)
        return printed.err if status else pq.read_table("out.parquet")

    return run


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(files, "_ROWS_READ", 2)
    monkeypatch.setattr(rows, "_ROWS_AT_ONCE", 2)
    monkeypatch.setattr(predicting, "_PART_BYTES", 100)


def test_parquet_keeps_its_rows_columns_and_types(predict, ner_run):
    stars, days = pa.array([5, None, 1], pa.int8()), [datetime.date(2020, 1, 1)] * 3
    table = pa.table({"stars": stars, "review": [None, REVIEW, ""], "day": days})
    pq.write_table(table, "in.parquet")
    assert predict("input=in.parquet") == TableTagger(ner_run, "review")(table)


@pytest.mark.parametrize(
    "columns",
    [
        {"review": pa.array([], pa.string())},
        {"review": [None] * 300 + [REVIEW]},
        {"text": ["Ada left", "Lima"], "label": ["B", "O"]},  # which look like tags
    ],
)
def test_the_column_is_found_whatever_the_first_rows_hold(predict, ner_run, columns):
    name = next(iter(columns))
    table = pa.table({"id": pa.array(range(len(columns[name])), pa.int16()), **columns})
    pq.write_table(table, "in.parquet")
    assert predict("input=in.parquet") == TableTagger(ner_run, name)(table)


def test_other_columns_may_hold_what_python_cannot(predict):
    last_second = 253_402_300_799_000  # of the year 9999 in UTC, which in Tokyo is in the next
    until = pa.array([last_second] * 2, pa.timestamp("ms", "Asia/Tokyo"))
    others = {
        "event_id": until,
        "nested": pa.ListArray.from_arrays([0, 1, 2], pa.StructArray.from_arrays([until], ["at"])),
        "day": pa.array([2**31 - 1] * 2, pa.date32()),
        "wait": pa.array([2**62] * 2, pa.duration("ms")),
        "zone": pa.array([0, 1], pa.timestamp("ms", "Mars/Olympus")),
    }
    pq.write_table(pa.table({"text": [REVIEW, "a\0b"], **others}), "in.parquet")
    tagged = predict("input=in.parquet", "data.bad_records=skip")
    assert tagged["tags"].to_pylist() == [TAGS, None]
    assert tagged.select(list(others)).equals(pq.read_table("in.parquet").select(list(others)))
    assert "index 1 of in.parquet" in predict("input=in.parquet", status=2)


def test_beside_a_nested_text_the_columns_keep_their_types_too(predict):
    until = pa.array([253_402_300_799_000, 0], pa.timestamp("ms", "Asia/Tokyo"))
    table = pa.table(
        {"post": [{"body": REVIEW}] * 2, "until": until, "n": pa.array([1, 2], "int8")}
    )
    Path("year=2024").mkdir()
    pq.write_table(table, "year=2024/in.parquet")
    tagged = predict("input=year=2024/in.parquet")
    assert tagged.select(table.column_names).equals(table)
    assert (tagged["year"].to_pylist(), tagged["tags"].to_pylist()) == ([2024] * 2, [TAGS] * 2)


def test_a_fields_name_may_hold_half_an_emoji(predict):
    write_records("in.jsonl", {"text": REVIEW, "\ud83d": 1})
    assert predict("input=in.jsonl")["\\ud83d"].to_pylist() == [1]


def test_the_folders_of_partitions_become_columns(predict):
    for folder in ("in/year=2024/zip=007", "in/year=2025/zip=__HIVE_DEFAULT_PARTITION__"):
        Path(folder).mkdir(parents=True)
        pq.write_table(pa.table({"text": [REVIEW]}), f"{folder}/part-0.parquet")
    tagged = predict("input=in/**/*.parquet").select(["year", "zip"])
    assert tagged.to_pydict() == {"year": [2024, 2025], "zip": ["007", None]}


def test_sparks_copy_of_the_schema_covers_the_columns_of_all_files_or_goes(predict):
    def written(**kinds):
        fields = [{"name": name, "type": kind} for name, (kind, _) in kinds.items()]
        table = pa.table({name: [value] for name, (_, value) in kinds.items()})
        return table.replace_schema_metadata({key: json.dumps({"fields": fields})})

    key, text = b"org.apache.spark.sql.parquet.row.metadata", ("string", REVIEW)
    pq.write_table(written(text=text, n=("long", 1)), "a.parquet")
    pq.write_table(written(text=text, term=("interval day", 1)), "b.parquet")
    pq.write_table(written(text=text, n=("double", 0.5)), "c.parquet")
    copy = json.loads(predict("input=[a.parquet,b.parquet]").schema.metadata[key])["fields"]
    assert [field["name"] for field in copy] == ["text", "n", "term", "tokens", "tags", "spans"]
    assert copy[2]["type"] == "interval day"
    assert key not in (predict("input=[a.parquet,c.parquet]").schema.metadata or {})


@pytest.mark.slow
def test_workers_keep_the_order_of_several_files(predict, small_parts):
    texts = [" ".join(sentence.tokens) for sentence in toy_sentences(60)]
    pq.write_table(pa.table({"text": texts[:40]}), "part-1.parquet")
    pq.write_table(pa.table({"n": range(20), "text": texts[40:]}), "part-2.parquet")
    with torch_threads(2):
        tagged = predict("input=part-*.parquet")
    assert tagged["n"].to_pylist() == [None] * 40 + list(range(20))
    assert tagged["tokens"].to_pylist() == [text.split() for text in texts]


def test_a_bad_row_is_named_by_its_place_in_the_file(predict, small_parts):
    pq.write_table(pa.table({"text": [REVIEW] * 9 + ["a\0b"]}), "in.parquet")
    assert "index 9 of in.parquet" in predict("input=in.parquet", status=2)
    assert not list(Path().glob("*out.parquet*"))
    tagged = predict("input=in.parquet", "data.bad_records=skip")
    assert tagged["tags"].to_pylist() == [TAGS] * 9 + [None]
    assert "NUL" in tagged["error"][9].as_py()


def test_a_csv_file_keeps_its_cells_as_it_spells_them(predict):
    write("in.csv", f'zip,My review,note,note\n007,"{REVIEW}",a,b\n008,,c,d\n')
    first, second = predict("input=in.csv").to_pylist()
    assert list(first.items())[:4] == [
        *{"zip": "007", "My review": REVIEW, "note": "a", "note 4": "b"}.items()
    ]
    assert first["tags"] == TAGS and first["spans"][3]["start_char"] == REVIEW.index("Köln")
    assert (second["zip"], second["tags"]) == ("008", [])


def test_a_bad_record_keeps_its_row_and_spoils_no_type(predict, small_parts):
    good = [json.dumps({"id": number, "text": REVIEW}) for number in range(5)]
    bad = ['{"id": 7, "text": 5, "odd": [1]}', '{"id": 8, "text": "cut', '{"id": "x", "text": [1]}']
    write("in.jsonl", "\n".join([*good[:2], *bad, *good[2:]]))
    tagged = predict("input=in.jsonl", "data.bad_records=skip").to_pydict()
    assert tagged["id"] == [0, 1, 7, None, None, 2, 3, 4]
    assert tagged["text"] == [REVIEW] * 2 + [None] * 3 + [REVIEW] * 3
    assert tagged["tags"] == [TAGS] * 2 + [None] * 3 + [TAGS] * 3
    assert tagged["bad_record"] == [None] * 2 + bad + [None] * 3
    assert "line 4" in tagged["error"][3] and tagged["error"].count(None) == 5


def test_a_row_of_the_wrong_width_keeps_its_place(predict):
    good = f"1,{REVIEW}\n"
    write("in.csv", f"id,text\n{good * 5}2,Ada left, she said,twice\n{good * 5}")
    tagged = predict("input=in.csv", "data.bad_records=skip").to_pylist()
    assert len(tagged) == 11 and tagged[5]["error"] and "twice" in tagged[5]["bad_record"]


@pytest.mark.slow
def test_a_cell_may_have_any_number_of_sentences(predict):
    texts = [REVIEW, f"{REVIEW} " * 13_000, REVIEW]
    write("in.csv", "id,text\n" + "".join(f"{n},{text}\n" for n, text in enumerate(texts)))
    assert predict("input=in.csv")["tags"].to_pylist() == [TAGS, TAGS * 13_000, TAGS]
    kept_whole = predict("input=in.csv", "data.keep_whole=true", "data.bad_records=skip")
    before, error, after = kept_whole["error"].to_pylist()
    assert before is after is None and "100,000 tokens" in error


def test_records_keep_fields_that_come_late_or_have_no_one_type(predict, small_parts):
    plain = {"text": REVIEW, "score": 1, "meta": {}}
    null = {"text": None, "score": 1}
    last = {"text": REVIEW, "score": 0.5, "label": [[0, 3, "PER"]], "late": {"a": 1}}
    tagged = predict(f"input={write_records('in.jsonl', plain, null, last)}").to_pydict()
    assert tagged["score"] == [1, 1, 0.5] and tagged["late"] == [None, None, {"a": 1}]
    assert json.loads(tagged["label"][2]) == last["label"] and tagged["meta"][0] == "{}"
    assert tagged["tags"] == [TAGS, None, TAGS]


def test_a_late_field_with_the_name_of_a_new_column_is_kept(predict, small_parts):
    write_records("in.jsonl", *[{"text": REVIEW}] * 300, {"text": REVIEW, "Spans": "mine"})
    last = predict("input=in.jsonl", "data.token=text").to_pylist()[-1]
    assert (last["Spans"], last["predicted_tags"]) == ("mine", TAGS)


@pytest.mark.parametrize("name", ["in.jsonl", "in.parquet"])
def test_gold_tags_stay_beside_the_predicted_ones(predict, name):
    record = {"tokens": ["Ada", "left", "Lima"], "tags": ["O", "O", "O"]}
    write_records("in.jsonl", record)
    pq.write_table(pa.Table.from_pylist([record]), "in.parquet")
    [row] = predict(f"input={name}").to_pylist()
    assert (row["tags"], row["predicted_tags"]) == (record["tags"], TAGS[:3])


def test_other_inputs_give_a_row_for_each_sentence(predict):
    sentences = toy_sentences(5)
    tagged = predict(f"input={write_columns('in.conll', sentences)}")
    assert tagged["tags"].to_pylist() == [sentence.tags for sentence in sentences]
    unlabelled = write("new.txt", "Ada saw no one. Nobody left. It was late.")
    assert len(predict(f"input={unlabelled}", "top=2")) == 2
    assert predict(f"text={REVIEW}")["text"].to_pylist() == ["Ada left Lima.", "Zoé left Köln."]
    assert len(predict(f"input={write('empty.txt', '')}")) == 0


def test_a_table_with_a_token_in_each_row_is_read_as_sentences(predict):
    words = ["Ada", "left", "Lima", "we", "met", "Zoé"]
    pq.write_table(pa.table({"sentence_id": [1, 1, 1, 2, 2, 2], "word": words}), "in.parquet")
    assert predict("input=in.parquet")["tokens"].to_pylist() == [words[:3], words[3:]]


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (["text=Ada", "nbest=2"], "no place for nbest"),
        (["input=cut.parquet"], "damaged Parquet"),
        (["input=[a.parquet,b.parquet]"], "b.parquet: its columns do not fit"),
    ],
)
def test_what_cannot_be_written_is_refused(predict, settings, advice):
    pq.write_table(pa.table({"text": [REVIEW], "id": [1]}), "a.parquet")
    pq.write_table(pa.table({"text": [REVIEW], "id": ["x"]}), "b.parquet")
    Path("cut.parquet").write_bytes(Path("a.parquet").read_bytes()[:-20])
    assert advice in predict(*settings, status=2)


def test_score_reads_the_added_columns_and_not_the_gold_ones_beside_them(predict):
    gold = {"tokens": ["Ada", "left", "Lima"], "tags": ["B-PER", "O", "B-PER"]}
    write_records("gold.jsonl", [gold] * 3)
    assert "predicted_tags" in predict("input=gold.jsonl").column_names
    assert neurotag.score("gold.jsonl", "out.parquet")["f1"] == 0.5  # the model says LOC for Lima


def test_the_offsets_of_a_sentences_row_count_from_its_text(predict):
    second = predict(f"input={write('a.txt', REVIEW)}").to_pylist()[1]
    assert (second["text"], second["text_start"]) == ("Zoé left Köln.", 15)
    assert [(span["start_char"], span["end_char"]) for span in second["spans"]] == [(0, 3), (9, 13)]


@pytest.mark.parametrize(
    "gold",
    [
        {"text": "Bank of Lima fell.", "spans": [[0, 12, "ORG"], [8, 12, "LOC"]]},
        {"tokens": ["Bank", "of", "Lima", "fell"], "spans": [[0, 3, "ORG"], [2, 3, "LOC"]]},
    ],
)
def test_score_finds_the_inner_spans_of_each_output(cli, gold):
    write_records("gold.jsonl", *[gold] * 20)
    data = "data.train=gold.jsonl", "data.dev=gold.jsonl", "data.overlaps=keep"
    cli("train", *data, "model=linear_crf", "trainer.max_epochs=2", "logger=none", "output_dir=run")
    for output in ("out.parquet", "out.conllu"):
        cli("predict", "checkpoint=run", "input=gold.jsonl", f"output={output}")
        assert neurotag.score("gold.jsonl", output, overlaps="keep")["inner"]["f1"] == 1


def test_score_finds_the_column_of_a_further_task():
    table = {"tokens": [["Ada", "left"]], "tags": [["PROPN", "VERB"]], "xpos_tags": [["NNP", "NN"]]}
    pq.write_table(pa.table(table), "out.parquet")
    write_records("gold.jsonl", [{"tokens": ["Ada", "left"], "xpos": ["NNP", "VBD"]}])
    assert neurotag.score("gold.jsonl", "out.parquet", label="xpos")["accuracy"] == 0.5
