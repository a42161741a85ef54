"""One command makes a fast student: from a bare encoder, or from a tagger and no labels."""

import random
from pathlib import Path

import pytest
import torch
import transformers
from support import (
    SMALL,
    metrics_of,
    stop_at,
    toy_sentences,
    train_small,
    weights_of,
    write,
    write_columns,
)

import neurotag
from neurotag import Sentence
from neurotag.tags.schemes import TagSpan
from neurotag.training.teaching import cache, student

QUICK = ["train", "model=linear_crf", "logger=none", "trainer.max_epochs=2"]
TEXT = "data.unlabelled=raw.txt"
RESUME = ["train", "output_dir=run", "resume=true", "+callbacks.stop=null"]


@pytest.fixture(autouse=True)
def files(own_folder):
    write_columns("train.conll", toy_sentences(30))
    write_columns("test.conll", toy_sentences(30, seed=2))
    write("raw.txt", "\n\n".join(" ".join(s.tokens) for s in toy_sentences(200, seed=5)))


@pytest.mark.slow
def test_an_encoder_is_trained_and_teaches_and_the_command_resumes_anywhere(cli, tiny_bert):
    command = ["train", *SMALL, "logger=none", "trainer.max_epochs=2", "data.train=train.conll"]
    command += ["data.test=test.conll", TEXT, "teacher=bert", "model.contextual.layers=1"]
    printed = cli(*command, "output_dir=whole")
    assert "has no effect" not in printed.err and "Better:" not in printed.out
    assert "contextual" in neurotag.load("whole/teacher").network.parts()
    parts = neurotag.load("whole").network.parts()
    assert "pieces" in parts and "contextual" not in parts
    theirs, ours = metrics_of("whole")["teaching"]
    assert theirs["scores"]["tags"] == neurotag.evaluate("whole/teacher", "test.conll")["f1"]
    assert ours["scores"]["tags"] == metrics_of("whole")["test"]["f1"] > 0.8

    cli(*command, "output_dir=run", stop_at("teacher", 2), status=130)
    cli(*RESUME[:-1], stop_at("run", 2), status=130)
    assert "of which 1 are done" in cli(*RESUME).err
    torch.testing.assert_close(weights_of("whole"), weights_of("run"), rtol=0, atol=0)
    cli(*QUICK, "output_dir=run", "overwrite=true")
    assert not Path("run/teacher").exists()


@pytest.mark.slow
def test_each_fold_has_a_teacher_that_has_not_seen_it(cli, tiny_bert):
    sentences = [Sentence([f"w{i}", "left"], ["B-PER", "O"]) for i in range(12)]
    data = [f"data.train={write_columns('own.conll', sentences)}", "data.dev=own.conll"]
    cli(*QUICK, "trainer.max_epochs=1", *data, TEXT, "teacher=bert", "folds=2", "output_dir=run")
    first, second = (neurotag.load(f"run/folds/{n}-of-2/teacher").info.known_words for n in (1, 2))
    assert first & second == {"left"} and len(first | second) == 13


def test_a_student_is_fine_tuned_in_place_although_its_teacher_trains_first(cli, tiny_bert):
    command = [*QUICK, "trainer.max_epochs=1", "data.train=train.conll", "output_dir=run"]
    cli(*command)
    old = Path("run/best.ckpt").read_bytes()
    cli(*command, TEXT, "teacher=bert", "init_from=run", "overwrite=true")
    assert Path("run/init_from.ckpt").read_bytes() == old != Path("run/best.ckpt").read_bytes()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("teacher=bert", "must first learn your tags"),
        ("teacher=[bert,bert] data.train=train.conll", "trains only one"),
        ("teacher=bert data.train=train.conll model.vectors=typo.txt", "typo.txt"),
    ],
)
def test_a_mistake_is_told_before_the_teacher_trains(cli, tiny_bert, settings, message):
    assert message in cli(*QUICK, TEXT, *settings.split(), "output_dir=run", status=2).err
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_tagger_needs_no_labels_to_teach(cli, ner_run):
    printed = cli(*QUICK, TEXT, f"teacher={ner_run}", "data.test=test.conll", "output_dir=run")
    metrics = metrics_of("run")
    assert metrics["agreement"]["sentences"] == metrics["dev"]["sentences"] == 10
    assert metrics["agreement"]["f1"] > 0.9 and metrics["test"]["f1"] > 0.9
    assert "Agreement with the teacher" in printed.out and "sample" not in printed.err
    assert "epoch 3/3" in cli(*RESUME, "trainer.max_epochs=3").err
    assert "needs labels" in cli(*QUICK, TEXT, f"teacher={ner_run}", "folds=2", status=2).err
    write("raw.txt", "Too short.")
    assert "only 1 sentence" in cli(*QUICK, TEXT, f"teacher={ner_run}", status=2).err


@pytest.mark.slow
def test_a_tagger_of_transformers_teaches_well_formed_spans_and_gives_its_table(cli, tiny_bert):
    labels = dict(enumerate(["O", "B-PER", "I-PER"]))
    config = transformers.AutoConfig.from_pretrained("bert", id2label=labels)
    torch.manual_seed(1)
    network = transformers.AutoModelForTokenClassification.from_config(config)
    torch.nn.init.normal_(network.classifier.weight, std=0.5)
    network.save_pretrained("bert")
    printed = cli(*QUICK, "trainer.max_epochs=6", TEXT, "teacher=bert", "output_dir=run")
    theirs, ours = metrics_of("run")["teaching"]
    assert theirs["scores"]["tags"] == 1 and ours["split"] == "agreement"
    assert ours["scores"]["tags"] == metrics_of("run")["agreement"]["f1"] > 0.6
    assert "not well formed" not in printed.err
    assert "pieces" in neurotag.load("run").network.parts()


def test_with_no_labels_a_student_takes_over_every_task_of_its_teacher(cli):
    tasks = {"ner": ["B-ORG", "I-ORG", "O"], "lemma": ["bank", "Ayr", "fail"]}
    inner = {"ner": [TagSpan("LOC", 1, 2)]}
    gold = [Sentence(["Bank", "Ayr", "failed"], tasks=tasks, task_spans=inner)] * 20
    settings = "data.label=[ner,lemma]", "data.overlaps=keep", "logger=none"
    train_small(*settings, train=gold, model="linear_crf", output_dir="teacher")
    text = {"unlabelled": [Sentence(["Bank", "Ayr", "failed"])] * 60}
    neurotag.train(*QUICK[1:], "teacher=teacher", data=text, output_dir="run")
    found = neurotag.evaluate("run", gold)["tasks"]
    assert found["ner"]["inner"]["f1"] == found["lemma"]["accuracy"] == 1


def test_tagging_that_is_killed_goes_on_where_it_was(cli, ner_run, monkeypatch):
    monkeypatch.setattr(cache, "_TOKENS_A_PART", 100)
    usual, counts = cache.teach, []

    def teach(teachers, tasks, sentences):
        if len(counts) == 3:
            counts.append(0)
            raise KeyboardInterrupt
        counts.append(len(sentences))
        return usual(teachers, tasks, sentences)

    monkeypatch.setattr(cache, "teach", teach)
    text = write_columns("raw.conll", toy_sentences(200, seed=5))
    command = *QUICK, f"data.unlabelled={text}", f"teacher={ner_run}", "output_dir=run"
    assert "resume=true" in cli(*command, status=130).err
    cli(*RESUME)
    assert len(counts) > 5 and sum(counts) == 200
    assert len(list(Path("cache/teachers").iterdir())) == 1


@pytest.mark.slow
def test_a_students_weights_do_not_grow_with_the_text(ner_run, monkeypatch):
    for name in ("_MOST_FEATURES", "_MOST_WORDS", "_MOST_LEARNED_WORDS"):
        monkeypatch.setattr(student, name, 30)
    chance, sizes = random.Random(0), []
    for count in (40, 120):
        words = ["".join(chance.choices("abcdef", k=6)) for _ in range(count)]
        text = [Sentence(chance.choices(words, k=8)) for _ in range(2 * count)]
        data = {"train": toy_sentences(30), "data": {"unlabelled": text}, "logger": "none"}
        parts = train_small(teacher=ner_run, epochs=1, **data).network.parts()
        tables = parts["features"].table.weight, parts["word"].table.weight
        sizes.append([len(table) for table in (*tables, parts["learned"].vectors)])
    assert sizes == [[31, 31, 31]] * 2


def test_a_default_run_on_few_entities_points_to_pretraining(cli):
    command = ["train", *SMALL, "logger=none", "trainer.max_epochs=1"]
    last_line = cli(*command, "data.train=train.conll", "output_dir=first").out.splitlines()[-1]
    assert last_line.startswith("Better:") and "model=frozen_transformer" in last_line
    tuning = [*command, "data.train=train.conll", "init_from=first"]
    assert "Better:" not in cli(*tuning).out
    refusal = cli(*tuning, "model=frozen_transformer", "model.transformer=bert", status=2).err
    assert "model.name was 'bilstm_crf'" in refusal
    write_columns("pos.conll", [Sentence(["The", "cat"], ["DT", "NN"])] * 5)
    assert "Better:" not in cli(*command, "data.train=pos.conll").out
