"""The default model reads how a word appears elsewhere in its document."""

import random

import pytest
from support import metrics_of, records, train_small, write

import neurotag
from neurotag import Sentence
from neurotag.data.documents import with_document_columns
from neurotag.inference import engine


def documents(count, seed):
    """Only a name's first mention tells its type, and no name comes in two documents."""
    chance, sentences = random.Random(seed), []
    for number in range(count):
        name = "".join(chance.choices("abcdefgh", k=6)).title()
        cue, kind = chance.choice([("doctor", "PER"), ("near", "LOC")])
        sentences += [
            Sentence(
                ["Look", ",", cue, name, "."], [*"OOO", f"B-{kind}", "O"], document=str(number)
            ),
            Sentence(["We", "like", name, "."], ["O", "O", f"B-{kind}", "O"], document=str(number)),
            Sentence(["Yes", "."], ["O", "O"], document=str(number)),
        ]
    return sentences


DATA = {"train": documents(120, 1), "dev": documents(20, 2), "test": documents(40, 3), "epochs": 5}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("documents")
    train_small(output_dir=folder, **DATA)
    return folder


@pytest.mark.slow
def test_another_mention_decides(run):
    train_small("model.documents=false", output_dir="alone", **DATA)
    assert metrics_of("alone")["test"]["f1"] < 0.9 < 0.98 < metrics_of(run)["test"]["f1"]


def test_the_columns():
    first = Sentence(["Then", "Ada", "Byron", "wrote"], features=[["x"] * 4], document="a")
    second = Sentence(["Byron", "wrote", "then"], features=[["x"] * 3], document="a")
    other = Sentence(["Byron"])
    _, same, alone = (copy.features for _, copy in with_document_columns([first, second, other], 1))
    assert same == [
        ["x"] * 3,
        ["upper E", "lower -", "new -"],
        ["^", "-", "-"],
        ["wrote", "-", "-"],
    ]
    assert alone == [[""]] * 3


@pytest.mark.slow
def test_results_do_not_depend_on_batching(run, monkeypatch):
    tagger, test = neurotag.load(run), DATA["test"]
    together = tagger.predict(test)
    assert together[1].sentence is test[1]
    monkeypatch.setattr(engine, "_WINDOW_TOKENS", 7)
    by_document = [p for i in range(0, len(test), 3) for p in tagger.predict(test[i : i + 3])]
    for found in (tagger.predict(test), by_document):
        for a, b in zip(together, found, strict=True):
            assert a.tags == b.tags and a.confidences == pytest.approx(b.confidences, abs=1e-5)
    assert tagger.predict([test[0].tokens])[0].tags == test[0].tags  # with no document


@pytest.mark.slow
def test_a_text_is_a_document_also_when_exported(run, cli):
    cli("export", f"checkpoint={run}", "output=model.onnx")
    for cue, tag in (("doctor", "B-PER"), ("near", "B-LOC")):
        text = f"Look, {cue} Gahbed. We like Gahbed."
        for model in (run, "model.onnx"):
            assert neurotag.load(model).predict_text(text)[1].tags[2] == tag
            printed = cli("predict", f"checkpoint={model}", f"input={write('t.txt', text)}").out
            assert records(printed)[1]["tags"][2] == tag


@pytest.mark.slow
def test_it_goes_with_self_training_resuming_and_fine_tuning(run):
    text = {"unlabelled": documents(30, 4)}
    few = DATA | {"train": documents(30, 1), "epochs": 1, "data": text, "output_dir": "run"}
    assert train_small(**few).info.reading.document_columns
    train_small(**few | {"epochs": 2}, resume=True)
    bare = [Sentence(sentence.tokens, sentence.tags) for sentence in DATA["dev"]]
    tuned = neurotag.train(train=bare, init_from=run, trainer={"max_epochs": 1})
    assert tuned.info.reading.document_columns
    assert not train_small(train=bare, epochs=1).info.reading.document_columns
