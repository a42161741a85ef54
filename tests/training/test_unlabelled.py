"""Learning from text with no tags: word vectors and clusters, and self-training."""

import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from support import (
    metrics_of,
    stop_at,
    toy_sentences,
    train_small,
    weights_of,
    write,
    write_columns,
)

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.data import unlabelled as raw_text
from neurotag.data.corpus import Corpus
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.unlabelled import UnlabelledCorpus, read_unlabelled_corpus
from neurotag.training.teaching.text import choose_passages

ALONE = "student.self_training=false"
FRAMES = {"ANIMAL": ["the * barked loudly", "we fed a * today"], "CITY": ["we flew to * by night"]}


def made_words(seed):
    chance = random.Random(seed)
    return {kind: ["".join(chance.choices("abcdef", k=7)) for _ in range(30)] for kind in FRAMES}


def neutral(words):
    """Neither their spelling nor these sentences tell what kind the words are."""
    return [Sentence(["see", word], ["VERB", kind]) for kind in words for word in words[kind]]


def telling_text(seen, new):
    """With the training text, it shows the new words just as it shows those seen."""
    lines = [
        frame.replace("*", word)
        for words, more in ((seen, []), (new, ["see *"]))
        for kind in words
        for word in words[kind]
        for frame in (FRAMES[kind] + more) * 3
    ]
    return write("raw.txt", "\n\n".join(line.capitalize() for line in lines))


def toy_text(count=150):
    return write("raw.txt", "\n\n".join(" ".join(s.tokens) for s in toy_sentences(count, seed=5)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "without"),
    [
        ("bilstm_crf", "model/features=none"),  # so only the vectors can tell
        ("linear_crf", "model.learned=null"),  # and here only the clusters
    ],
)
def test_a_word_that_only_the_raw_text_explains_is_tagged(model, without):
    seen, new = made_words(1), made_words(2)
    data = {"train": neutral(seen) * 3, "dev": neutral(seen), "model": model, "epochs": 6}
    text = telling_text(seen, new)
    plain = train_small(without, **data)
    train_small(without, ALONE, f"data.unlabelled={text}", output_dir="run", **data)
    Path(text).unlink()
    shutil.rmtree("cache")  # the checkpoint needs neither
    assert neurotag.evaluate(plain, neutral(new))["accuracy"] < 0.85
    assert neurotag.evaluate("run", neutral(new))["accuracy"] > 0.97


@pytest.mark.slow
def test_the_run_says_what_it_read_and_warns_of_leaks(cli):
    long = Sentence(
        ["Ada", "does", "n't", "like", "Lima", ",", "she", "said", "."],
        ["B-PER", *"OOO", "B-LOC", *"OOOO"],
    )
    write_columns("train.conll", toy_sentences(40))
    write_columns("dev.conll", [Sentence(["Ada", "zzz"], ["B-PER", "O"])])
    write_columns("test.conll", [long, *toy_sentences(3)])
    write("raw.txt", "Ada doesn't like Lima, she said. Fine.")
    files = [f"data.{name}={name}.conll" for name in ("train", "dev", "test")]
    command = "train", *files, "model=hmm", "data.unlabelled=raw.txt"
    said = cli(*command).err
    assert "11 tokens in 2 sentences" in said and "50.0% of dev's tokens" in said
    assert "holds 1 of the 4 test sentences" in said and "dev sentence" not in said
    assert "has been read before" in cli(*command).err
    write("raw.txt", "Something else.")
    assert "3 tokens in 1 sentence" in cli(*command).err


@pytest.mark.slow
def test_the_tags_of_unlabelled_data_are_not_read():
    right = toy_sentences(60, seed=3)
    wrong = [Sentence(s.tokens, ["B-MISC"] * len(s.tokens)) for s in right]
    for name, sentences in (("a", right), ("b", wrong)):
        text = f"data.unlabelled={write_columns(f'{name}.conll', sentences)}"
        train_small(text, model="linear_crf", epochs=1, train=toy_sentences(30), output_dir=name)
    torch.testing.assert_close(weights_of("a"), weights_of("b"), rtol=0, atol=0)


def test_raw_text_gives_back_its_sentences_across_chunks_and_files(monkeypatch, tmp_path):
    monkeypatch.setattr(raw_text, "_CHUNK", 7)
    first, second = toy_sentences(20), toy_sentences(15, seed=1)
    files = [write_columns("a.conll", first), write_columns("b.conll", second)]
    text = read_unlabelled_corpus(files, ReadOptions(tags=Tags.IGNORED), tmp_path)
    wanted = [sentence.tokens for sentence in first + second]
    assert [sentence.tokens for sentence in text.take(0, 99)] == wanted
    assert [sentence.tokens for sentence in text.take(19, 22)] == wanted[19:22]
    assert text.counts[text.words.index(".")] == sum(tokens.count(".") for tokens in wanted)
    for path in Path("cache/text").glob("*.ids"):  # a damaged cache is made anew
        path.write_bytes(b"")
    again = read_unlabelled_corpus(files, ReadOptions(tags=Tags.IGNORED), tmp_path)
    assert again.fingerprint == text.fingerprint


def test_the_passages_most_like_the_training_data_are_tagged_first(tmp_path):
    other = [Sentence(["protein", "binds", "DNA"])] * 300
    text = UnlabelledCorpus.write([*other, *toy_sentences(100), *other], tmp_path / "text")
    train = Corpus.write(toy_sentences(20, seed=1), tmp_path / "train.arrow")
    assert choose_passages(text, train, tokens=10) == [range(300, 400)]
    assert sum(map(len, choose_passages(text, train, tokens=10**6))) == 700


@pytest.mark.parametrize(("scores", "kept"), [((0.9, 0.8), "first"), ((0.8, 0.9), "second")])
def test_self_training_keeps_the_better_model_on_dev(scores, kept, monkeypatch):
    scores = iter(scores)
    monkeypatch.setattr(
        "neurotag.training.recipes.self_training.mean_score", lambda _: next(scores)
    )
    data = {"train": toy_sentences(30), "model": "linear_crf", "epochs": 1}
    train_small(f"data.unlabelled={toy_text()}", output_dir="run", **data)
    ours, first = (torch.load(f"{folder}/best.ckpt") for folder in ("run", "run/first"))
    is_first = ours["settings"] == first["settings"]
    assert is_first == (kept == "first")


@pytest.mark.slow
@pytest.mark.parametrize("stopped_in", ["first", "broken"])
def test_a_run_resumes_from_within_either_model(stopped_in, cli):
    write_columns("train.conll", toy_sentences(40))
    command = ["train", "model=linear_crf", "data.train=train.conll", "trainer.max_epochs=3"]
    command.append(f"data.unlabelled={toy_text()}")
    cli(*command, "output_dir=whole")
    cli(*command, "output_dir=broken", stop_at(stopped_in, 2), status=130)
    assert "resume=true" in cli(*command, "output_dir=broken", status=2).err
    resume = "train", "output_dir=broken", "resume=true", "+callbacks.stop=null"
    assert "optimizer.lr was" in cli(*resume, "optimizer.lr=0.5", status=2).err
    assert "of which 1 are done" in cli(*resume).err
    torch.testing.assert_close(weights_of("whole"), weights_of("broken"), rtol=0, atol=0)
    assert metrics_of("whole")["dev"] == metrics_of("broken")["dev"]
    toy_text(20)
    refusal = cli(*resume, status=2).err
    assert "data.unlabelled has changed" in refusal


@pytest.mark.slow
def test_sentences_in_memory_folds_and_fine_tuning():
    text = {"unlabelled": toy_sentences(50, seed=2)}
    data = {"train": toy_sentences(40), "model": "linear_crf", "epochs": 1}
    train_small(data=text, folds=2, output_dir="run", **data)
    assert Path("run/folds/2-of-2/first/best.ckpt").exists()
    tuned = train_small(init_from="run", **data)
    assert "learned" in tuned.network.parts()
    assert neurotag.evaluate(tuned, toy_sentences(20, seed=9))["f1"] > 0.9


@pytest.mark.slow
def test_a_text_of_a_few_words_does_no_harm():
    data = {"train": [Sentence(["a", "b"], ["X", "Y"])], "epochs": 1}
    for text in ("c", "a a b b"):
        tagger = train_small(f"data.unlabelled={write('raw.txt', text)}", **data)
        assert np.isfinite(tagger.predict([["a", "q"]])[0].confidences).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("data.unlabelled=missing.txt", "missing.txt: no such file"),
        ("data.unlabelled=empty.txt", "empty.txt holds no sentences"),
        ("data.unlabelled=empty.txt model=hmm_em", "List the text in data.train"),
        ("teacher=somewhere", "Add data.unlabelled"),
    ],
)
def test_refusals(settings, message):
    write("empty.txt", "\n")
    with pytest.raises(NeurotagError, match=message):
        neurotag.train(*settings.split(), train=toy_sentences(10))
