"""A student learns from the tags that other models give to unlabelled text."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import metrics_of, toy_sentences, train_small, write_columns

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.tags.schemes import Scheme, TagSpan
from neurotag.training.teaching import cache
from neurotag.training.teaching.labels import TeacherEnsemble
from neurotag.training.teaching.teachers import open_teacher

LINEAR = {"model": "linear_crf", "epochs": 4}
# The student's own data has only these names, and never shows where a longer one ends.
FEW = [
    Sentence(["Ada", "left", "Lima", "."], ["B-PER", "O", "B-LOC", "O"]),
    Sentence(["hello", "Ada", "Ada"], ["O", "B-PER", "I-PER"]),
] * 5


def respelled(sentences, scheme):
    return [Sentence(s.tokens, Scheme(scheme).write(s.spans, len(s.tokens))) for s in sentences]


def raw(sentences):
    return {"unlabelled": [Sentence(sentence.tokens) for sentence in sentences]}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "scheme"), [("linear_crf", "bioes"), ("hmm", "bio")])
def test_a_student_learns_what_only_the_teacher_knows(model, scheme, cli, monkeypatch):
    train_small(train=respelled(toy_sentences(150), scheme), output_dir="teacher", **LINEAR)
    write_columns("few.conll", FEW)
    write_columns("test.conll", toy_sentences(40, seed=2))
    write_columns("raw.conll", toy_sentences(200, seed=1))
    command = ["train", f"model={model}", "data.train=few.conll", "data.dev=test.conll"]
    command += ["data.test=test.conll", "trainer.max_epochs=3"]
    cli(*command, "output_dir=alone")
    command += ["data.unlabelled=raw.conll", "teacher=teacher"]
    printed = cli(*command, "output_dir=taught").out
    assert metrics_of("alone")["test"]["f1"] < 0.8 < 0.97 < metrics_of("taught")["test"]["f1"]
    assert set(neurotag.load("taught").tags) == {"O", "B-PER", "I-PER", "B-LOC", "I-LOC"}

    first, second = metrics_of("taught")["teaching"]
    assert first["scores"]["tags"] == neurotag.evaluate("teacher", "test.conll")["f1"]
    assert second["scores"]["tags"] == metrics_of("taught")["test"]["f1"]
    assert second["megabytes"] == Path("taught/best.ckpt").stat().st_size / 1e6
    assert "tokens/s" in printed and "teacher " in printed and "student " in printed

    monkeypatch.setattr(cache, "teach", None)  # it must not be called again
    cli(*command, "seed=2")


def test_teachers_are_averaged_and_not_counted():
    """One teacher who is sure outweighs two who are not, whatever their schemes."""
    for scheme in ("bio", "bioes"):
        train = respelled(toy_sentences(30), scheme)
        tasks = train_small(train=train, model="hmm", output_dir=scheme).info.spec.tasks
    paths = [Path(name, "best.ckpt") for name in ("bio", "bio", "bioes")]
    teachers = [open_teacher(path, tasks, None, "cpu", False) for path in paths]

    def opinion(teacher, person):
        states = teacher.tagger.info.spec.main_task.tagset.states
        shares = {"S-PER": person, "S-LOC": 1 - person}
        probabilities = np.array([[shares.get(state.name, 0) for state in states]])
        tags = [states[probabilities.argmax()].tag]
        task = SimpleNamespace(tags=tags, state_probabilities=probabilities, bare_spans=[])
        return SimpleNamespace(tasks={"tags": task})

    ensemble = TeacherEnsemble("tags", tasks["tags"], teachers)
    assert ensemble.labels(list(map(opinion, teachers, (0.4, 0.4, 0.9)))).tags == ["S-PER"]
    assert ensemble.labels(list(map(opinion, teachers, (0.1, 0.4, 0.9)))).tags == ["S-LOC"]


@pytest.mark.slow
def test_several_tasks_lemmas_and_nested_spans_are_taught():
    def sentence(name, verb):
        tasks = {"ner": ["B-ORG", "I-ORG", "O"], "lemma": ["bank", name, verb[:-2]]}
        inner = {"ner": [TagSpan(*(("LOC" if name < "M" else "PER"), 1, 2))]}
        return Sentence(["Bank", name, verb], tasks=tasks, task_spans=inner)

    names = ["Ayr", "Bern", "Cork", "Dover", "Nina", "Omar", "Pia", "Rui"]
    everything = [sentence(name, verb) for name in names for verb in ("failed", "opened")] * 4
    few = [sentence("Ayr", "failed"), sentence("Nina", "opened")] * 4
    settings = "data.label=[ner,lemma]", "data.overlaps=keep"
    train_small(*settings, train=everything, dev=everything, output_dir="teacher", **LINEAR)
    for teacher in ("teacher", "[teacher,teacher]"):
        data = {"train": few, "dev": everything, "data": raw(everything)}
        tagger = train_small(*settings, f"teacher={teacher}", **data, **LINEAR)
        tasks = neurotag.evaluate(tagger, everything)["tasks"]
        assert tasks["ner"]["inner"]["f1"] == tasks["lemma"]["accuracy"] == 1


@pytest.mark.parametrize(
    "tags", [["B-PER", "O", "B-ORG", "O"], ["B-PER", "O", "O", "O"], ["N", "V", "N", "P"]]
)
def test_a_teacher_with_other_types_is_refused(tags):
    other = [Sentence(FEW[0].tokens, tags)] * 5
    train_small(train=other, model="hmm", output_dir="teacher")
    with pytest.raises(NeurotagError, match=r"other types.*only data.train has \['LOC'"):
        train_small(train=FEW, data=raw(FEW), teacher="teacher", output_dir="run", **LINEAR)
    assert not Path("run").exists()


def test_plain_tags_must_agree_and_the_teacher_is_never_overwritten(pos_run):
    mine = [Sentence(["The", "cat"], ["DT", "NN"])] * 5
    with pytest.raises(NeurotagError, match="other types"):
        train_small(train=mine, data=raw(mine), teacher=pos_run, **LINEAR)
    with pytest.raises(NeurotagError, match="would be lost"):
        train_small(data=raw(mine), teacher=pos_run, output_dir=pos_run, overwrite=True, **LINEAR)


def test_a_rare_type_may_be_missing_from_a_fold():
    rare = [Sentence(["Acme", "left"], ["B-ORG", "O"])]
    train_small(train=FEW + 5 * rare, dev=FEW, model="hmm", output_dir="teacher")
    settings = {"data": raw(FEW + rare), "teacher": "teacher", "model": "hmm"}
    train_small(train=FEW + rare, dev=FEW, folds=2, output_dir="folds", **settings)
    assert len(metrics_of("folds")["folds"]) == 2
    assert "B-ORG" not in train_small(train=FEW, dev=FEW + rare, **settings).tags


def test_an_exported_model_cannot_teach(ner_onnx):
    with pytest.raises(NeurotagError, match="cannot teach"):
        train_small(train=FEW, data=raw(FEW), teacher=ner_onnx, **LINEAR)


@pytest.mark.slow
def test_a_transformer_hands_on_its_table_of_pieces(tiny_bert):
    options = {"train": FEW, "dev": FEW, "epochs": 1}
    train_small("model.transformer=bert", model="transformer_crf", output_dir="big", **options)
    shutil.rmtree("bert")  # the teacher's checkpoint is enough
    options |= {"data": raw(FEW), "teacher": "big"}
    student = train_small(**options)
    assert student.info.settings["model"]["pieces"]["name"] == str(Path("big/best.ckpt"))
    table = student.network.parts()["pieces"]
    assert len(table.featurizer.cut("quiz")) == 4
    assert "pieces" not in train_small("model.pretrained=null", **options).network.parts()
