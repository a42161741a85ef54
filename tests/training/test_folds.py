import json
import statistics
from pathlib import Path

import pytest
from support import metrics_of, records, toy_sentences, train_small, write_columns

import neurotag
from neurotag import Sentence


@pytest.mark.slow
def test_folds_score_every_sentence_once_and_find_a_wrong_label(cli):
    sentences = toy_sentences(90)
    sentences[40] = Sentence(["Ada", "left", "Lima", "."], ["B-PER", "O", "O", "O"])
    write_columns("train.conll", sentences)
    options = ["model=linear_crf", "trainer.max_epochs=3", "data.train=train.conll"]
    printed = cli("train", *options, "folds=3", "output_dir=run")
    metrics = metrics_of("run")
    assert [fold["sentences"] for fold in metrics["folds"]] == [30, 30, 30]
    scores = [fold["f1"] for fold in metrics["folds"]]
    assert metrics["mean"]["f1"] == pytest.approx(statistics.mean(scores))
    assert metrics["deviation"]["f1"] == pytest.approx(statistics.stdev(scores)) and min(scores) < 1
    assert f"{100 * metrics['mean']['f1']:.2f}" in printed.out and "too small" not in printed.err

    first = records(Path("run/mislabelled.jsonl").read_text())[0]
    assert (first["file"], first["predicted"][first["position"]]) == ("train.conll", "B-LOC")
    assert first["line"] == 1 + sum(len(sentence.tokens) + 1 for sentence in sentences[:40])

    again = cli("train", "output_dir=run", "resume=true")
    assert "epoch 1/" not in again.err and metrics_of("run") == metrics
    cli("train", *options, "output_dir=run", "overwrite=true")
    assert not Path("run/folds").exists() and not Path("run/mislabelled.jsonl").exists()


def test_folds_keep_documents_whole():
    # Each document has a word of its own, which only a model that saw the document could know.
    sentences = [Sentence([f"w{i % 6}", "."], ["N", "P"], document=f"d{i % 6}") for i in range(60)]
    train_small("folds=3", model="hmm", train=sentences, dev=sentences[:1], output_dir="run")
    assert [fold["unknown_words"]["tokens"] for fold in metrics_of("run")["folds"]] == [20] * 3


@pytest.mark.slow
def test_a_sweep_compares_the_means_of_the_folds(cli):
    printed = cli("train", "-m", "model=unigram,hmm", "folds=2", "output_dir=sweep")
    mean = json.loads(Path("sweep/1-model=hmm/metrics.json").read_text())["mean"]["accuracy"]
    assert printed.out.splitlines()[2].split()[2] == f"{100 * mean:.2f}"


@pytest.mark.parametrize(
    ("options", "message"),
    [("folds=1", "at least 2"), ("folds=999", "300 sentences"), ("folds=2 model=hmm_em", "states")],
)
def test_folds_that_cannot_be_made(cli, options, message):
    assert message in cli("train", *options.split(), "output_dir=run", status=2).err
    assert not Path("run").exists()


@pytest.mark.parametrize(("dev", "is_small"), [(2, True), (120, False)])
def test_a_small_dev_set_is_pointed_out(capsys, dev, is_small):
    neurotag.train(model="hmm", train=toy_sentences(30), dev=toy_sentences(dev, 1))
    assert ("too small to trust" in capsys.readouterr().err) == is_small
