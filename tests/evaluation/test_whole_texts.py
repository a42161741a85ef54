"""Records are divided like any text, so a text trains and scores alike in any form."""

import json
import random
import re
import shlex
from pathlib import Path

import pytest
import torch
from support import FRAMES, NAMES, metrics_of, train_small, weights_of, write, write_records

import neurotag

QUICK = {"model": "linear_crf", "epochs": 2, "logger": "none"}
# No tokens can spell "Adas", and "Ho! Bay" runs across the end of a sentence.
GOLD_NAMES = {"PER": [*NAMES["PER"], "Ada|s", "Xq"], "LOC": [*NAMES["LOC"], "Westward Ho! Bay"]}


def articles(count, seed, stop="."):
    """Make records of several sentences each."""
    chance, found = random.Random(seed), []
    for _ in range(count):
        text, spans = "", []
        for _ in range(chance.randint(3, 6)):
            frame = chance.choice(FRAMES).removesuffix(" .")
            for piece in re.split("(PER|LOC)", frame[0].upper() + frame[1:]):
                if piece in GOLD_NAMES:
                    name, _, suffix = chance.choice(GOLD_NAMES[piece]).partition("|")
                    if " " in stop:  # in a text that looks tokenised, the reader would mend it
                        name, suffix = name + suffix, ""
                    spans.append([len(text), len(text) + len(name), piece])
                    piece = name + suffix
                text += piece
            text += stop + chance.choice([" ", " ", "\n"])
        found.append({"text": text, "spans": spans})
    return found


def write_brat(folder, data):
    Path(folder).mkdir()
    for number, record in enumerate(data):
        text, spans = record["text"], enumerate(record["spans"])
        write(f"{folder}/{number:02}.txt", text)
        lines = [f"T{i}\t{kind} {a} {b}\t{text[a:b]}\n" for i, (a, b, kind) in spans]
        write(f"{folder}/{number:02}.ann", "".join(lines))
    return folder


def counts_in(metrics):
    each = metrics["per_type"].values()
    return [sum(scores[name] for scores in each) for name in ("gold", "predicted", "correct")]


def counts_earned(tagger, data):
    """Count the gold spans, those that the tagger finds in the bare texts, and those in common."""
    gold = {(i, *span) for i, record in enumerate(data) for span in record["spans"]}
    found = {
        (i, span.start_char, span.end_char, span.type)
        for i, record in enumerate(data)
        for span in tagger.annotate(record["text"]).spans
    }
    return [len(gold), len(found), len(gold & found)]


@pytest.mark.parametrize("stop", [".", " , hello Zoé-Ada ."], ids=["prose", "spaced stops"])
def test_every_form_of_a_text_scores_as_the_bare_text_does(ner_run, cli, stop):
    tagger, data = neurotag.load(ner_run), articles(12, 0, stop)
    expected = counts_earned(tagger, data)
    assert 0 < expected[2] < expected[0]
    sentences = [p for record in data for p in tagger.predict_text(record["text"])]
    for source in (write_records("a.jsonl", *data), write_brat("brat", data)):
        documents = list(neurotag.read_documents(source))
        assert counts_in(neurotag.score(source, list(tagger.annotate_many(documents)))) == expected
        for form in (source, list(neurotag.read(source)), documents):
            metrics = neurotag.evaluate(tagger, form)
            assert counts_in(metrics) == expected
            assert metrics["sentences"] == len(sentences)
            assert metrics["tokens"] == sum(len(sentence.tokens) for sentence in sentences)
        cli("predict", f"checkpoint={ner_run}", f"input={source}", "output=found.jsonl")
        assert counts_in(neurotag.score(source, "found.jsonl")) == expected


@pytest.mark.slow
def test_records_train_as_the_same_documents_do():
    train, test = articles(24, 0), articles(6, 1)
    file = write_records("train.jsonl", *train)
    forms = {"file": file, "folder": write_brat("brat", train), "list": list(neurotag.read(file))}
    for name, form in forms.items():
        tagger = train_small(train=form, test=test, output_dir=name, epochs=1, logger="none")
        assert tagger.info.reading.document_columns
        assert counts_in(metrics_of(name)["test"]) == counts_earned(tagger, test)
        torch.testing.assert_close(weights_of(name), weights_of("file"), rtol=0, atol=0)


@pytest.mark.slow
def test_a_model_that_kept_records_whole_is_scored_so_unless_told_otherwise():
    train, test = articles(10, 0), articles(4, 1)
    tagger = train_small("data.keep_whole=true", train=train, test=test, output_dir="run", **QUICK)
    metrics = metrics_of("run")
    assert (metrics["dev"]["sentences"], metrics["test"]["sentences"]) == (1, 4)
    assert neurotag.evaluate(tagger, test) == metrics["test"]
    assert neurotag.evaluate(tagger, test, keep_whole=False)["sentences"] >= 12


@pytest.mark.slow
def test_unlabelled_records_are_divided_too(capsys):
    text = write_records("raw.jsonl", *[{"text": "Ada left Lima. It rained."}] * 5)
    settings = {"data": {"unlabelled": text}, "student": {"self_training": False}}
    train_small(train=articles(4, 0), output_dir="run", **settings, **QUICK)
    assert "35 tokens in 10 sentences" in capsys.readouterr().err


@pytest.mark.slow
def test_the_folds_of_one_long_record_score_each_span_once():
    text, spans = "", []
    for record in articles(8, 0):
        spans += [[len(text) + a, len(text) + b, kind] for a, b, kind in record["spans"]]
        text += record["text"]
    train_small(train=[{"text": text, "spans": spans}], folds=2, output_dir="run", **QUICK)
    assert sum(counts_in(fold)[0] for fold in metrics_of("run")["folds"]) == len(spans)


def test_sentences_that_were_read_may_be_relabelled_and_shuffled(ner_run):
    data = articles(12, 0)
    sentences = list(neurotag.read(write_brat("brat", data)))
    random.Random(0).shuffle(sentences)
    for sentence in sentences:
        sentence.tags = ["O" if tag.endswith("LOC") else tag for tag in sentence.tags]
    metrics = neurotag.evaluate(ner_run, sentences[2:])
    assert metrics["per_type"]["LOC"]["gold"] == 0 and metrics["unreachable_spans"] > 0
    assert metrics["per_type"]["PER"]["gold"] == sum(len(s.spans) for s in sentences[2:])


def test_score_takes_a_list_of_tags_for_each_record_that_was_read():
    data = articles(3, 0)
    assert neurotag.score(data, [sentence.tags for sentence in neurotag.read(data)])["f1"] == 1


def test_score_takes_texts_in_which_there_is_nothing_to_find(ner_run, cli):
    gold = write_records("b.jsonl", {"text": "hello. hello.\n\nhello.", "spans": []})
    cli("predict", f"checkpoint={ner_run}", f"input={gold}", "output=found.jsonl")
    assert neurotag.score(gold, "found.jsonl")["accuracy"] == 1


def test_the_settings_of_score_do_not_apply_to_the_prediction():
    text = "😀 Ada left Lima."
    gold = [{"text": text, "spans": [[3, 6, "PERSON"], [12, 16, "PER"]]}]
    found = [{"text": text, "spans": [[2, 5, "PER"], [11, 15, "LOC"]]}]
    renaming = {"PERSON": "PER", "PER": "LOC"}
    assert neurotag.score(gold, found, offsets="utf16", rename=renaming)["f1"] == 1


OTHER_NAMES = {"text": "Ada left Lima.", "spans": [[0, 3, "PERSON"], [9, 13, "location"]]}


def renaming_in(message):
    [setting] = re.findall(r"'data\.rename=\S*'", message)
    return shlex.split(setting)[0]


def test_types_of_other_names_get_a_renaming_that_works(ner_run, cli):
    gold = write_records("gold.jsonl", OTHER_NAMES)
    cli("predict", f"checkpoint={ner_run}", f"input={gold}", "output=found.jsonl")
    for command in (
        ("evaluate", f"checkpoint={ner_run}", f"data.test={gold}"),
        ("score", f"gold={gold}", "predicted=found.jsonl"),
    ):
        warned = cli(*command).err
        assert "['PERSON', 'location']" in warned and "['LOC', 'PER']" in warned
        printed = cli(*command, renaming_in(warned), "output=-")
        assert json.loads(printed.out)["f1"] == 1 and "The types of" not in printed.err


@pytest.mark.slow
def test_fine_tuning_on_types_of_other_names_is_warned_of(ner_run, cli):
    train = write_records("train.jsonl", *[OTHER_NAMES] * 4)
    command = "train", f"init_from={ner_run}", f"data.train={train}", "trainer.max_epochs=1"
    warned = cli(*command, "logger=none", "output_dir=first").err
    printed = cli(*command, "logger=none", "output_dir=second", renaming_in(warned))
    assert "The types of" not in printed.err
    assert set(neurotag.load("second").tags) == set(neurotag.load(ner_run).tags)
