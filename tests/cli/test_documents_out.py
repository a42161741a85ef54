"""What `neurotag predict` writes for records, for folders, and for a person to read."""

import csv
import os
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import records, toy_sentences, train_small, write, write_records

import neurotag
from neurotag.inference import annotator, results
from neurotag.system.threads import torch_threads
from neurotag.tags.schemes import Scheme

REVIEW = " Ada left Lima.\n\nZoé left Köln. "


@pytest.fixture
def predict(cli, ner_run):
    return lambda *settings, **status: cli("predict", f"checkpoint={ner_run}", *settings, **status)


def files_in(folder):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def test_a_record_of_several_sentences_has_one_result(predict, ner_run):
    write_records("in.jsonl", {"id": "a", "text": REVIEW}, {"id": "b", "text": " "})
    first, blank = records(predict("input=in.jsonl", "nbest=2").out)
    assert list(first) == [
        *["id", "tokens", "tags", "confidences", "spans", "text", "offsets", "nbest"]
    ]
    assert [REVIEW[start:end] for start, end in first["offsets"]] == first["tokens"]
    assert (first["text"], first["tags"]) == (REVIEW, ["B-PER", "O", "B-LOC", "O"] * 2)
    assert [(span["start"], span["end"]) for span in first["spans"]][2:] == [(4, 5), (6, 7)]
    a, b = (own.nbest(1)[0].probability for own in neurotag.load(ner_run).predict_text(REVIEW))
    assert first["nbest"][0] == {"tags": first["tags"], "probability": pytest.approx(a * b, 1e-4)}
    assert (blank["id"], blank["text"], blank["tokens"], blank["spans"]) == ("b", " ", [], [])
    assert [record["id"] for record in records(predict("input=in.jsonl", "top=1").out)] == ["a"]


@pytest.mark.parametrize("output", ["out.jsonl", "out.parquet"])
@pytest.mark.parametrize("source", ["in.jsonl", "in.parquet"])
def test_a_setting_keeps_records_whole(predict, source, output):
    rows = [{"text": "we met Omar\nHaddad today"}] * 3
    write_records("in.jsonl", *rows)
    pq.write_table(pa.Table.from_pylist(rows), "in.parquet")

    def span_texts(*settings):
        predict(f"input={source}", f"output={output}", *settings)
        is_text = output.endswith("jsonl")
        found = records(Path(output).read_text()) if is_text else pq.read_table(output).to_pylist()
        return [span["text"] for span in found[0]["spans"]]

    assert rows[0]["text"][7:18] in span_texts("data.keep_whole=true")
    assert rows[0]["text"][7:18] not in span_texts()


@pytest.mark.slow
def test_the_tags_of_a_record_keep_the_spans_of_its_sentences_apart(cli):
    train = toy_sentences(120)
    for sentence in train:
        sentence.tags = Scheme("io").write(sentence.spans, len(sentence.tokens))
    train_small(model="linear_crf", train=train, dev=train[:20], output_dir="run")
    write_records("in.jsonl", {"text": "Lima welcomed Ada\nZoé left Köln"})
    [record] = records(cli("predict", "checkpoint=run", "input=in.jsonl").out)
    assert record["tags"] == ["I-LOC", "O", "I-PER", "B-PER", "O", "I-LOC"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "conllu", "pretty"])
def test_passages_and_workers_change_nothing(predict, monkeypatch, form):
    lines = (" ".join(s.tokens) + ". hello ." * (n % 3) for n, s in enumerate(toy_sentences(60)))
    settings = f"input={write('in.txt', '  ' + os.linesep.join(lines))}", f"format={form}"
    expected = predict(*settings, "threads=1").out
    monkeypatch.setattr(annotator, "_PASSAGE_TOKENS", 10)
    monkeypatch.setattr(results, "_BATCH_TOKENS", 50)
    with torch_threads(2):
        found = predict(*settings).out
    assert re.sub(r"\d\.\d+", "", found) == re.sub(r"\d\.\d+", "", expected)  # but for rounding


def test_a_folder_gives_a_file_for_each_of_its_files(predict):
    Path("in/2024/.cache").mkdir(parents=True)
    for name in ("a.txt", "a.md", "b.txt", "2024/c.v2.txt", ".hidden", "2024/.cache/d.txt"):
        write(f"in/{name}", f"Ada left Lima today, says {name}")
    write("in/empty.txt", "")
    for _ in range(2):  # the second time, the output is there, and is no input
        predict("input=in", "output=in/out/")
    written = ["2024/c.v2.jsonl", "a.md.jsonl", "a.txt.jsonl", "b.jsonl", "empty.jsonl"]
    assert files_in("in/out") == written and Path("in/out/empty.jsonl").read_text() == ""
    assert Path("in/out/b.jsonl").read_text() == predict("input=in/b.txt").out
    Path("there").mkdir()
    predict("input=in/2024", "output=there", "format=parquet")
    assert files_in("there") == ["c.v2.parquet"]
    predict("text=Ada left", "output=one/", "format=columns")
    assert files_in("one") == ["tagged.conll"]


def test_the_text_files_of_a_folder_are_running_text_whatever_they_look_like(predict):
    Path("in").mkdir()
    write("in/list.txt", "Ada\tLima\nZoé\tKöln\n")
    for settings, words in (([], "Ada Lima Zoé Köln"), (["data.format=columns"], "Ada Zoé")):
        found = records(predict("input=in", *settings).out)
        assert [token for record in found for token in record["tokens"]] == words.split()


def test_a_folder_may_go_into_one_file(predict):
    Path("in").mkdir()
    names = [write(f"in/{name}.txt", "Ada left Lima today.") for name in "ab"]
    predict("input=in", "output=all.csv")
    with open("all.csv", encoding="utf-8-sig") as file:
        assert [row["source"] for row in csv.DictReader(file)][::2] == [str(Path(n)) for n in names]


def test_a_folder_that_spark_wrote_keeps_its_partitions(predict):
    Path("in/year=2024").mkdir(parents=True)
    write("in/_SUCCESS", "")
    pq.write_table(pa.table({"text": [REVIEW]}), "in/year=2024/part-0.snappy.parquet")
    predict("input=in", "output=out/", "format=parquet")
    predict("input=in", "output=all.parquet")
    assert files_in("out") == ["year=2024/part-0.snappy.parquet"]
    assert pq.read_table("out")["year"].to_pylist() == [2024]
    assert pq.read_table("all.parquet")["year"].to_pylist() == [2024]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("input=in output=in/ format=pretty", "both the input and the output"),
        ("input=in/*.txt output=in format=pretty", "a.txt is an input"),
        ("input=in output=in/a.txt/", "is a file"),
        ("input=empty output=out/", "holds no files"),
    ],
)
def test_no_folder_loses_a_file(predict, settings, cause):
    Path("empty").mkdir()
    Path("in").mkdir()
    write("in/a.txt", REVIEW)
    assert cause in predict(*settings.split(), status=2).err
    assert files_in(".") == ["in/a.txt"] and Path("in/a.txt").read_text("utf-8") == REVIEW


def test_pretty_keeps_the_texts_own_spacing(predict):
    text = "\n  we met Omar  Haddad today.\thello \x1bc\n\n\nAda left Lima.  \n"
    shown = predict(f"input={write('a.txt', text)}", "data.format=text", "format=pretty").out
    assert re.sub(r"\[([^][]+)\](PER|LOC)", r"\1", shown) == text.replace("\x1b", "\\x1b")
    assert "met [Omar  Haddad]PER today." in shown and "[Ada]PER left [Lima]LOC.  \n" in shown
    best, alternative = predict("text=Ada  left Lima.", "format=pretty", "nbest=1").out.splitlines()
    assert best == "[Ada]PER  left [Lima]LOC." and alternative.endswith(f"%  {best}")


def test_pretty_puts_each_words_tag_after_it(cli, pos_run):
    shown = cli("predict", f"checkpoint={pos_run}", "text=They  can fish.", "format=pretty").out
    assert re.fullmatch(r"They/PRON  can/\w+ fish/\w+ \./PUNCT\n", shown)
