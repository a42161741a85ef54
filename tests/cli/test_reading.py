"""What the commands show, remember and write of the files that they read."""

import csv
import json
import re
from pathlib import Path

import pandas
import pytest
from support import advice_in, metrics_of, records, toy_sentences, write, write_columns

import neurotag
from neurotag.checkpoints.file import read_file, write_file
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.splits import read_splits

SENTENCES = toy_sentences(60)


def write_rows(name, row, encoding="utf-8", sentences=SENTENCES):
    """`row` is a template with the fields i, word, shout and tag."""
    blocks = (
        "".join(
            row.format(i=i, word=word, shout=f"{word[::-1]}x", tag=tag) + "\n"
            for i, (word, tag) in enumerate(zip(s.tokens, s.tags, strict=True), 1)
        )
        for s in sentences
    )
    return write(name, "\n".join(blocks), encoding)


def evaluated(cli, *arguments):
    printed = cli("evaluate", "checkpoint=run", "output=-", *arguments)
    return json.loads(printed.out), printed.err


def test_every_command_shows_the_first_sentence(cli):
    write("a", "Ana\x1b\tB-PER\nsang\tO\n\nYes\tO\n")
    for command in (
        "train model=hmm data.train=a output_dir=run",
        "evaluate checkpoint=run data.test=a",
        "score gold=a predicted=a",
        "inspect data.train=a",
    ):
        assert "First sentence: Ana\\x1b/B-PER sang/O\n" in cli(*command.split()).err


@pytest.mark.parametrize("shape_saved", [True, False])
def test_the_runs_settings_are_used_for_files_of_its_shape(cli, shape_saved):
    write_rows("a", "{shout}\t{word}\t{tag}\tO")
    cli("train", "model=hmm", "data.train=a", "data.token=2", "data.label=3", "output_dir=run")
    if not shape_saved:  # as in format 1
        content = read_file(Path("run/best.ckpt"))
        del content["reading"]["shape"]
        write_file(Path("run/best.ckpt"), content)
    metrics, said = evaluated(cli, "data.test=a")
    assert metrics["f1"] == 1 and "the run's data.token=2 data.label=3" in said
    for row in ("{word}\t{tag}", "{word} NN {tag}", "{i}\t{word}\tNN\t{tag}"):
        if shape_saved or "{i}" not in row:
            metrics, said = evaluated(cli, f"data.test={write_rows('b', row)}")
            assert metrics["f1"] == 1 and "not shaped as the training data" in said
    expected = [sentence.tokens for sentence in SENTENCES]
    for row in ("{shout}\t{word}\t{tag}\tO", "{shout}\t{word}", "{word}\t{tag}", "{word}"):
        tagged = records(cli("predict", "checkpoint=run", f"input={write_rows('c', row)}").out)
        assert [record["tokens"] for record in tagged] == expected
    tagged = records(
        cli("predict", "checkpoint=run", "input=" + write("d", "we met Ada today\n" * 2)).out
    )
    assert tagged[0]["tokens"] == ["we", "met", "Ada", "today"]
    write("e.csv", "shop,author,review\nx,Ada,we met Ada today\ny,Li,it rained in Lima\n")
    assert records(cli("predict", "checkpoint=run", "input=e.csv").out)[0]["tokens"][0] == "we"
    assert evaluated(cli, "data.test=a", "data.token=1")[0]["f1"] < 1  # the user's word is last


def test_the_runs_delimiter_and_encoding_are_remembered(cli):
    write_rows("a", "{word}ő:{tag}", "utf-8")
    Path("a").write_bytes(Path("a").read_text(encoding="utf-8").encode("cp1250"))
    cli(
        "train",
        "model=hmm",
        "data.train=a",
        "data.delimiter=:",
        "data.encoding=cp1250",
        "output_dir=run",
    )
    assert evaluated(cli, "data.test=a")[0]["f1"] == 1
    assert evaluated(cli, f"data.test={write_rows('b', '{word}ő {tag}')}")[0]["f1"] == 1


def test_suffix_tags_are_spans_and_come_back_as_they_were_spelled(cli):
    text = Path(write_columns("a", SENTENCES)).read_text(encoding="utf-8")
    write("a", re.sub(r"\t([BI])-(\w+)", r"\t\2-\1", text))
    cli("train", "model=hmm", "data.train=a", "output_dir=run")
    [record] = records(cli("predict", "checkpoint=run", "text=Omar Haddad left Lima.").out)
    assert record["tags"] == ["PER-B", "PER-I", "O", "LOC-B", "O"]
    assert evaluated(cli, f"data.test={write_columns('b', SENTENCES)}")[0]["f1"] == 1


def test_the_advice_on_a_dash_among_span_tags_keeps_the_spans(cli):
    text = Path(write_columns("a", SENTENCES)).read_text(encoding="utf-8")
    write("a", text.replace("today\tO", "today\t-"))
    command = (
        "train",
        "model=linear_crf",
        "trainer.max_epochs=1",
        "data.train=a",
        "output_dir=run",
    )
    [advice] = advice_in(cli(*command, status=2).err)
    assert "marking spans in the BIO scheme" in cli(*command, advice).err


@pytest.mark.parametrize(("documents", "whole"), [(20, True), (4, False)])
def test_dev_is_held_out_by_document_where_there_are_enough(documents, whole, tmp_path):
    sentences = [
        neurotag.Sentence([f"d{i % documents}"], ["X"], document=str(i % documents))
        for i in range(200)
    ]
    options = ReadOptions(tags=Tags.REQUIRED)
    for by_document in (True, False):
        scratch = tmp_path / str(by_document)
        scratch.mkdir()
        splits = read_splits({"train": sentences}, options, 0.1, 1, scratch, by_document)
        assert (len(splits.train), len(splits.dev)) == (180, 20)
        apart = not splits.train.word_counts.keys() & splits.dev.word_counts.keys()
        assert apart == (whole and by_document)


@pytest.mark.slow
def test_a_run_that_held_out_sentences_resumes_with_them(cli):
    text = "".join(f"-DOCSTART- O\n\nd{i} B-X\n\nd{i} O\n\n" for i in range(20))
    write("a", text)
    command = ("train", "model=linear_crf", "data.train=a", "output_dir=run")
    assert "whole documents" in cli(*command, "trainer.max_epochs=1").err
    assert "whole documents" in cli(*command, "trainer.max_epochs=2", "resume=true").err
    # Format 1 drew sentences, as is still done where there are no documents.
    write("a", text.replace("-DOCSTART- O\n\n", ""))
    cli(*command, "trainer.max_epochs=2", "overwrite=true")
    write("a", text)
    content = read_file(Path("run/last.ckpt"))
    del content["reading"]["dev_by_document"]
    for name in ("rows", "documents"):
        del content["TaggingDataModule"]["fingerprints"][name]
    write_file(Path("run/last.ckpt"), content)
    assert (
        "4 of 40 training sentences (" in cli(*command, "trainer.max_epochs=3", "resume=true").err
    )


def test_dataframes_train_and_score():
    rows = [
        (i, *pair) for i, s in enumerate(SENTENCES) for pair in zip(s.tokens, s.tags, strict=True)
    ]
    frame = pandas.DataFrame(rows, columns=["sentence_id", "words", "labels"])
    tagger = neurotag.train(train=frame, test=frame, model="hmm", output_dir="run")
    assert metrics_of("run")["test"]["sentences"] == 60
    assert neurotag.evaluate(tagger, frame)["f1"] == neurotag.score(frame, SENTENCES)["f1"] == 1


def test_a_spreadsheet_in_and_a_row_for_each_span_out(cli, ner_run):
    write("a.csv", 'id,review,stars\n=1+1,"Zoé left Köln.",5\nb,hello .,2\n')
    write("b.txt", "hello .\nAda left Lima.\n")
    cli("predict", f"checkpoint={ner_run}", "input=[a.csv,b.txt]", "output=out.csv")
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbfsource,")
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    keys = ("source", "id", "line", "type", "text", "start_char", "end_char")
    assert [" ".join(row[key] for key in keys) for row in rows] == [
        "a.csv '=1+1 2 PER Zoé 0 3",
        "a.csv '=1+1 2 LOC Köln 9 13",
        "b.txt  2 PER Ada 8 11",
        "b.txt  2 LOC Lima 17 21",
    ]
    assert all(0 < float(row["probability"]) <= 1 for row in rows)


def test_plain_tags_give_a_row_for_each_token(cli, pos_run):
    out = cli("predict", f"checkpoint={pos_run}", "text=@you + - = fine", "format=csv").out
    assert [row["text"] for row in csv.DictReader(out.splitlines())] == [
        "'@you",
        "'+",
        "'-",
        "'=",
        "fine",
    ]


def test_json_is_one_list_and_names_its_files(cli, ner_run):
    write("a.txt", "Ada left.\nhello .\n")
    write("b.txt", "")
    for name, sources in (("a.txt", [None] * 2), ("b.txt", []), ("*.txt", ["a.txt"] * 2)):
        cli("predict", f"checkpoint={ner_run}", f"input={name}", "output=out.json")
        assert [item.get("source") for item in json.loads(Path("out.json").read_text())] == sources


def test_conllu_from_text_numbers_its_sentences(cli, pos_run):
    write("a.txt", "One came.\n\nZoe\u0301 left.\n")
    out = cli(
        "predict", f"checkpoint={pos_run}", "input=a.txt", "data.format=lines", "format=conllu"
    ).out
    assert re.findall("# .*", out) == [
        "# sent_id = 1",
        "# text = One came.",
        "# sent_id = 3",
        "# text = Zoé left.",
    ]
    assert "\n\n\n" not in out


def test_output_never_replaces_the_text_of_a_brat_file(cli, ner_run):
    write("a.txt", "Ada left.")
    write("a.ann", "")
    refusal = cli("predict", f"checkpoint={ner_run}", "input=a.ann", "output=a.txt", status=2)
    assert "is also an input" in refusal.err


def test_advice_on_a_prediction_names_the_settings_that_reach_it(cli):
    write("gold", "1\tB-X\n2\tO\n3\tO\n4\tO\n")
    [advice] = advice_in(cli("score", "gold=gold", "predicted=gold", status=2).err)
    assert "100.00" in cli("score", "gold=gold", "predicted=gold", advice).out
    write("gold", "a\tB-X\nb\tO\n")
    write("layers", "a\tB-X\tO\nb\tO\tB-X\n")
    assert "predicted_label" in cli("score", "gold=gold", "predicted=layers", status=2).err
