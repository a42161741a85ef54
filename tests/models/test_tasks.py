"""One model for several columns, and for lemmas."""

import csv
import io
import itertools
import json
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import (
    metrics_of,
    records,
    toy_sentences,
    train_small,
    weights_of,
    write,
    write_columns,
)
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close
from udtools import udeval

import neurotag
from neurotag import LinearChain, NeurotagError, Sentence
from neurotag.chain import IndependentChain
from neurotag.model import BundleHead, CrfHead
from neurotag.tags.edit_scripts import find_script

LABELS = ["upos", "xpos", "feats", "lemma"]
FOUR = f"data.label=[{','.join(LABELS)}]"
STEMS = ["kot", "dom", "las", "sad", "nos", "most", "plac", "mur", "ton", "pas", "ser", "lot"]
ENDINGS = {"": "Nom|Number=Sing", "em": "Ins|Number=Sing", "ami": "Ins|Number=Plur"}


def treebank(stems):
    """Sentences of a made-up language with three noun endings and an irregular verb."""
    blocks = []
    for number, (stem, ending) in enumerate(itertools.product(stems, ENDINGS), 1):
        feats = f"Case={ENDINGS[ending]}"
        rows = [
            [(stem + ending).title(), stem, "NOUN", f"n:{ending or 'nom'}", feats],
            ["jest", "być", "VERB", "v", "Person=3|VerbType=Quasi"],
            [".", ".", "PUNCT", "p", "_"],
        ]
        lines = [
            "\t".join([str(i), *row, str(i - 1), "dep" if i > 1 else "root", "_", "K=v"])
            for i, row in enumerate(rows, 1)
        ]
        blocks.append(f"# sent_id = {number}\n" + "\n".join(lines) + "\n\n")
    return "".join(blocks)


@pytest.fixture(scope="module", params=["bilstm_crf", "linear_crf"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tasks")
    train = write(folder / "train.conllu", treebank(STEMS) * 2)
    test = write(folder / "test.conllu", treebank(["port", "kran"]))
    options = {"train": train, "dev": test, "test": test, "output_dir": folder / "run"}
    train_small(FOUR, "trainer.patience=99", model=request.param, epochs=12, **options)
    return folder / "run"


@pytest.mark.slow
def test_every_column_is_learned_and_new_words_get_lemmas(run):
    metrics = metrics_of(run)["test"]
    assert {name: task["accuracy"] for name, task in metrics["tasks"].items()} == dict.fromkeys(
        LABELS, 1
    )
    assert metrics["per_type"] == metrics["tasks"]["upos"]["per_type"]
    empty, found = neurotag.load(run).predict([[], ["Filmami", "jest", "."]])
    assert found.tags == found.tasks["upos"].tags == ["NOUN", "VERB", "PUNCT"]
    assert found.tasks["lemma"].tags == ["film", "być", "."]
    assert found.tasks["feats"].tags[0] == "Case=Ins|Number=Plur"
    assert all(0.3 < p <= 1 for task in found.tasks.values() for p in task.confidences)
    assert [task.tags for task in empty.tasks.values()] == [[]] * 4
    logged = EventAccumulator(str(run / "tensorboard")).Reload().Tags()
    assert {"dev/accuracy", *(f"dev/{name}/accuracy" for name in LABELS)} <= set(logged["scalars"])
    assert "dev/feats/confusion" in logged["images"]


@pytest.mark.slow
def test_predict_fills_the_columns_and_leaves_the_rest(cli, run):
    gold = treebank(["port"])
    rows = [line.split("\t") for line in gold.split("\n")]
    bare = [row[:2] + ["_"] * 4 + row[6:] if len(row) == 10 else row for row in rows]
    write("in.conllu", "\n".join(map("\t".join, bare)))
    command = ["predict", f"checkpoint={run}", "input=in.conllu"]
    assert cli(*command, "format=conllu").out == gold
    first = records(cli(*command).out)[0]
    assert first["tags"] == first["tasks"]["upos"]["tags"] and list(first["tasks"]) == LABELS
    assert cli(*command, "format=columns").out.startswith(
        "Port\tNOUN\tn:nom\tCase=Nom|Number=Sing\tport\n"
    )
    table = list(csv.DictReader(io.StringIO(cli(*command, "format=csv").out)))
    assert [row["type"] for row in table if row["task"] == "lemma"][:2] == ["port", "być"]
    assert "jest/VERB/v/Person=3|VerbType=Quasi/być" in cli(*command, "format=pretty").out


def test_scores_are_those_of_the_conll_2018_scorer(cli, run):
    gold = treebank(["port", "kran"]).replace("Quasi", "Mod", 2).replace("Person=3", "Person=1", 1)
    gold = gold.replace("\tbyć\t", "\t_\t", 1).replace("\tkran\t", "\tkrana\t", 2)
    write("gold.conllu", gold.replace("\tp\t", "\tq\t", 3).replace("PUNCT", "SYM", 4))
    cli("predict", f"checkpoint={run}", "input=gold.conllu", "output=out.conllu")
    cli("predict", f"checkpoint={run}", "input=gold.conllu", "output=out.jsonl")
    files = [udeval.load_conllu_file(name, {}) for name in ("gold.conllu", "out.conllu")]
    official = udeval.evaluate(*files)
    expected = [official[name].f1 for name in ("UPOS", "XPOS", "UFeats", "Lemmas")]
    assert len(set(expected)) == 4 and max(expected) < 1
    tagger = neurotag.load(run)
    for metrics in (
        neurotag.evaluate(run, "gold.conllu", report="report.html"),
        neurotag.score("gold.conllu", "out.conllu", label=LABELS),
        neurotag.score("gold.conllu", "out.jsonl", label=LABELS),
        neurotag.score("gold.conllu", tagger.predict(neurotag.read("gold.conllu")), label=LABELS),
    ):
        assert [metrics["tasks"][name]["accuracy"] for name in LABELS] == pytest.approx(expected)
    assert Path("report.html").read_text().count('class="task"') == 4
    assert neurotag.evaluate(run, "gold.conllu", label="lemma")["accuracy"] == pytest.approx(
        expected[3]
    )
    assert "lemma: 6 sentences" in cli("evaluate", f"checkpoint={run}", "data.test=gold.conllu").out


def test_fine_tuning_keeps_each_task_and_adds_to_it(run):
    new = (
        treebank(["sen"]).replace("\tbyć\t", "\tżyć\t").replace("jest", "żyje").replace("=3", "=2")
    )
    options = [f"init_from={run}", FOUR, "trainer.max_epochs=1", "optimizer.lr=1e-9"]
    if "bilstm" in neurotag.load(run).info.settings["model"]["name"]:
        options.append("sparse_optimizer.lr=1e-9")
    tuned = neurotag.train(*options, train=write("new.conllu", new * 3))
    sentence = [["Filmami", "jest", "."]]
    assert tuned.predict(sentence) == neurotag.load(run).predict(sentence)
    assert tuned.predict([["żyje"]])[0].tasks["lemma"].tags == ["żyć"]


@pytest.mark.slow
def test_a_treebank_and_an_entity_corpus_train_together(cli):
    files = [write("a.conllu", treebank(STEMS)), write_columns("b.conll", toy_sentences(80))]
    tagger = train_small("data.label=[upos,ner]", epochs=10, train=files, output_dir="run")
    noun, names = tagger.predict([["Domem", "jest", "."], ["Ada", "left", "Lima", "."]])
    assert noun.tags == ["NOUN", "VERB", "PUNCT"]
    assert [(s.text, s.type) for s in names.tasks["ner"].spans] == [("Ada", "PER"), ("Lima", "LOC")]
    dev = metrics_of("run")["dev"]["tasks"]
    assert dev["upos"]["sentences"] + dev["ner"]["sentences"] == 12
    alone = neurotag.evaluate(tagger, "b.conll")
    assert list(alone["tasks"]) == ["ner"] and alone["f1"] > 0.9
    assert "ner:" in cli("inspect", "data.train=[a.conllu,b.conll]", "data.label=[upos,ner]").out


def test_any_columns_of_a_table_or_a_record():
    rows = [{"tokens": ["a", "b"], "type": ["X", "Y"], "my.col": ["B-P", "O"]}] * 20
    table = write("t.csv", "word,type,my.col\n" + "a,X,B-P\nb,Y,O\n\n" * 20)
    objects = [Sentence(["a", "b"], tasks={"type": ["X", "Y"], "my.col": ["B-P", "O"]})] * 20
    for source in (rows, iter(rows), table, objects):
        [first, *_] = neurotag.read(source, label=["type", "my.col"])
        assert (first.tags, first.tasks) == (["X", "Y"], objects[0].tasks)
    tagger = train_small(model="linear_crf", train=table, data={"label": ["type", "my.col"]})
    assert tagger.predict([["a", "b"]])[0].tasks["my.col"].tags == ["B-P", "O"]


def test_a_skipped_record_is_skipped_for_every_task():
    rows = [{"tokens": [w], "a": [w.upper()], "b": [w * 2]} for w in "xyz"]
    rows[1]["b"] = []
    found = neurotag.read(rows, label=["a", "b"], bad_records="skip")
    assert [s.tasks for s in found] == [{"a": ["X"], "b": ["xx"]}, {"a": ["Z"], "b": ["zz"]}]


def test_a_tasks_weight_scales_its_loss():
    train = write("a.conllu", treebank(STEMS))
    options = ["data.label=[upos,lemma]", "optimizer=averaged_sgd", "optimizer.lr=1e-4"]
    for weight in (1, 3):
        weights = f"tasks.weights=[1,{weight}]"
        train_small(
            *options, weights, model="linear_crf", epochs=1, train=train, output_dir=str(weight)
        )
    one, three = (weights_of(folder)["network.tasks.lemma.bias"] for folder in "13")
    assert one.abs().max() > 0
    assert_close(three, 3 * one, rtol=0.01, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("data.label=[upos,upso]", "No file of data.train has the label upso"),
        ("data.label=[upos,UPOS]", "twice"),
        ("data.label=[upos,NER] model=hmm", "neither several labels"),
        ("data.label=[upos,NER] tasks.weights=[1]", "for each of the 2 tasks"),
        ("data.label=[]", "a column's name or number"),
    ],
)
def test_mistakes(cli, options, message):
    assert message in cli("train", *options.split(), status=2).err


@pytest.mark.slow
def test_lemmas_alone_with_no_limit_and_what_they_cannot_do():
    words = ["".join(letters) for letters in itertools.product("bcdfghjklmnpr", repeat=3)]
    rows = [{"tokens": [w + "ed", w + "s"], "lemma": [w, w]} for w in words]
    tagger = train_small("data.label=lemma", model="linear_crf", epochs=1, train=rows)
    [found] = tagger.predict([["walked", "talks", "ed", "ꙮ"]])
    assert len(words) > 2000 and found.tags == ["walk", "talk", "ed", "ꙮ"]
    with pytest.raises(NeurotagError, match="no n-best list"):
        found.nbest(2)
    with pytest.raises(NeurotagError, match="cannot be pinned"):
        tagger.predict([["walked"]], pins=[["walk"]])


@pytest.mark.slow
@given(st.text(min_size=1, max_size=8), st.text(min_size=1, max_size=8), st.text(max_size=4))
def test_a_script_gives_its_own_lemma(word, lemma, shared):
    for pair in ((word, lemma), (word + shared, shared + lemma)):
        assert find_script(*pair).apply(pair[0]) == pair[1]


@pytest.mark.parametrize(
    ("word", "lemma", "other", "expected"),
    [
        ("Studies", "study", "FLIES", "fly"),
        ("Studies", "study", "walks", None),
        ("gesagt", "sagen", "gemacht", "machen"),
        ("went", "go", "sent", None),
        ("PARISS", "Paris", "LIMAS", "Lima"),
        ("cats", "cat", "s", None),
    ],
)
def test_a_script_applies_only_where_it_fits(word, lemma, other, expected):
    assert find_script(word, lemma).apply(other) == expected


@pytest.mark.slow
def test_many_bundles_share_their_parts_and_are_all_valid():
    cases, numbers = [f"c{i}" for i in range(12)], [f"n{i}" for i in range(12)]
    pairs = [(c, n) for c in cases for n in numbers if (c, n) != ("c0", "n0")]
    rows = [{"tokens": [c + "x" + n], "feats": [f"Case={c}|Number={n}"]} for c, n in pairs] * 3
    tagger = train_small("data.label=feats", model="linear_crf", train=rows, dev=rows)
    head = tagger.network.task_heads["tags"].head
    assert type(head) is BundleHead and len(head.parts) == 24
    [found] = tagger.predict([["c0xn0", "c3xn4"]])
    assert found.tags[0] in tagger.tags and found.tags[1] == "Case=c3|Number=n4"
    assert found.nbest(2)[0].tags == found.tags
    assert tagger.predict([["c3xn4"]], pins=[[found.tags[0]]])[0].tags == found.tags[:1]
    chain = train_small(
        "data.label=feats", "tasks.most_chain_tags=null", model="linear_crf", epochs=1, train=rows
    )
    assert type(chain.network.task_heads["tags"].head) is CrfHead


def test_an_independent_chain_is_a_linear_one_with_no_transitions():
    torch.manual_seed(0)
    emissions, mask = torch.randn(3, 4, 3), torch.arange(4) < torch.tensor([[4], [1], [2]])
    ours, theirs = (
        IndependentChain(emissions, mask),
        LinearChain(emissions, torch.zeros(3, 3), mask=mask),
    )
    path = theirs.viterbi()
    assert torch.equal(ours.viterbi(), path)
    assert_close(ours.marginals(), theirs.marginals())
    assert_close(ours.log_partition(), theirs.log_partition())
    assert_close(ours.log_prob(path), theirs.log_prob(path))
    assert_close(ours.score(path), theirs.score(path))
    assert_close(ours.nbest(5).scores, theirs.nbest(5).scores, check_dtype=False)
    assert torch.equal(ours.nbest(3).tags, theirs.nbest(3).tags)


@pytest.mark.slow
def test_folds_of_several_tasks():
    train = write("a.conllu", treebank(STEMS))
    train_small(
        "data.label=[upos,lemma]", "folds=2", model="linear_crf", train=train, output_dir="run"
    )
    metrics = json.loads(Path("run/metrics.json").read_text())
    each = [fold["tasks"]["lemma"]["accuracy"] for fold in metrics["folds"]]
    assert metrics["mean"]["tasks"]["lemma"]["accuracy"] == pytest.approx(sum(each) / 2)
