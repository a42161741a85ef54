"""Text with no case: a truecaser, or copies of training sentences in lower case and capitals."""

import random
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Callback
from support import toy_sentences, train_small, weights_of, write_records
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import neurotag
from neurotag import Sentence

KEPT = Path(__file__).parent.parent / "checkpoints" / "format2"
SEEN = []


class Spy(Callback):
    def on_train_start(self, trainer, module):
        SEEN[:] = trainer.datamodule.splits.examples


class Interrupt(Callback):
    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 1:
            raise KeyboardInterrupt


def examples_of(*overrides, train, **settings):
    spy = f"+callbacks.spy._target_={__name__}.Spy"
    train_small(spy, "model.recase=0.4", *overrides, epochs=1, train=train, dev=train, **settings)
    return list(SEEN)


def text_of(sentence):
    return " ".join(sentence.tokens)


def invented(count, seed):
    """Sentences with new names, which a capital gives away more easily than their place does."""
    chance, sentences = random.Random(seed), []
    for _ in range(count):
        name, *others = ("".join(chance.choices("abcdefghij", k=5)) for _ in range(4))
        tokens = [*others[: chance.randint(1, 3)], chance.choice(["met", "saw"]), name.title()]
        tags = ["O"] * (len(tokens) - 1) + ["B-PER"]
        extra = others[: chance.randint(0, 2)]
        sentences.append(Sentence(["So", *tokens, *extra], ["O", *tags] + ["O"] * len(extra)))
    return sentences


@pytest.mark.slow
@pytest.mark.parametrize("recase", [str.lower, str.upper])
def test_names_are_found_without_their_capitals(recase):
    test = [replace(s, tokens=list(map(recase, s.tokens))) for s in invented(40, seed=1)]
    shapes = "model.features.templates=[bias,shape,'word[-1]']"

    def share_right(*overrides):
        tagger = train_small(shapes, *overrides, model="linear_crf", train=invented(200, seed=0))
        found = tagger.predict([s.tokens for s in test])
        return sum(p.tags == s.tags for p, s in zip(found, test, strict=True)) / len(test)

    assert min(share_right(), share_right("model.recase=0.4")) > 0.9
    assert share_right("model.recase=0") < 0.5


def test_the_copies_follow_the_sentences_and_keep_their_labels():
    train = invented(50, seed=0)
    examples = examples_of(train=train, model="linear_crf")
    assert examples[:50] == train
    cases = [(text_of(s).islower(), text_of(s).isupper()) for s in examples[50:]]
    assert cases == [(True, False)] * 14 + [(False, True)] * 6
    tags = {text_of(s).lower(): s.tags for s in train}
    assert all(s.tags == tags[text_of(s).lower()] for s in examples[50:])
    assert examples_of("seed=2", train=train, model="linear_crf") != examples


@pytest.mark.parametrize(
    ("overrides", "train"),
    [
        (["model.recase=0"], toy_sentences(20)),
        (["data.scheme=none"], toy_sentences(20)),
        ([], [Sentence(["Ada", "sings"], ["PROPN", "VERB"])] * 20),
        ([], [Sentence(["東京", "へ"], ["B-LOC", "O"])] * 20),
    ],
)
def test_when_there_are_no_copies(overrides, train):
    assert examples_of(*overrides, train=train, model="linear_crf") == train


def test_a_copy_reads_a_document_that_is_all_in_its_case():
    train = [replace(s, document=str(i // 8)) for i, s in enumerate(toy_sentences(96))]
    examples = examples_of(train=train)

    def cases_elsewhere(sentences):
        return {value.partition(" ")[0] for s in sentences for value in s.features[0]}

    assert {"upper", "lower"} <= cases_elsewhere(examples[:96])
    lower = [s for s in examples[96:] if text_of(s).islower()]
    assert cases_elsewhere(lower) == {"", "new", "lower"}


def test_copies_keep_nested_spans_and_other_tags_but_no_lemmas():
    record = {
        "tokens": ["Bank", "of", "Lima", "opened"],
        "spans": [[0, 3, "ORG"], [2, 3, "LOC"]],
        "pos": ["N", "P", "N", "V"],
        "lemma": ["Bank", "of", "Lima", "open"],
    }
    path = write_records("train.jsonl", *[record] * 10)
    first, *_, copy = examples_of("data.label=[spans,pos,lemma]", "data.overlaps=keep", train=path)
    assert text_of(copy) == "BANK OF LIMA OPENED" and list(copy.tasks) == ["spans", "pos"]
    assert copy.for_task("spans").spans == first.for_task("spans").spans
    assert len(copy.for_task("spans").spans) == 2 and copy.tasks["pos"] == record["pos"]


@pytest.mark.slow
def test_resuming_and_workers_give_the_same_weights():
    data = {"train": invented(40, seed=0), "epochs": 2, "model.recase": 0.4}
    train_small("data.workers=1", output_dir="whole", **data)
    with pytest.raises(KeyboardInterrupt):
        train_small(f"+callbacks.stop._target_={__name__}.Interrupt", output_dir="cut", **data)
    train_small("resume=true", "callbacks=default", output_dir="cut", **data)
    torch.testing.assert_close(weights_of("cut"), weights_of("whole"), rtol=0, atol=0)


def test_a_run_of_a_release_without_copies_resumes_without_them(cli):
    shutil.copytree(KEPT / "run", "run")
    printed = cli("train", "output_dir=run", "resume=true", "data.train=run/train.jsonl").err
    assert "epoch 4/4" in printed and "copies" not in printed


def test_fine_tuning_an_older_model_may_add_copies(cli):
    shutil.copytree(KEPT / "run", "run")
    options = ["init_from=run/last.ckpt", "data.train=run/train.jsonl", "trainer.max_epochs=1"]
    assert "Adding copies" in cli("train", *options, "model.recase=0.5").err


def test_spans_start_with_a_bonus_only_beside_copies():
    def offsets(*overrides):
        tagger = train_small(*overrides, model="linear_crf", epochs=1, train=invented(20, seed=0))
        task = tagger.network.task_heads["tags"]
        pairs = zip(task.tagset.states, task.ensemble.offsets.tolist(), strict=True)
        return {(state.first and state.type is not None, offset) for state, offset in pairs}

    assert offsets("model.recase=0.4") == {(True, 1), (False, 0)}
    assert (
        offsets() == offsets("model.recase=0.4", "trainer.balance=false") == {(True, 0), (False, 0)}
    )


def test_the_dev_score_of_an_epoch_that_tunes_is_that_of_its_saved_model():
    words, chance = [word for s in toy_sentences(20) for word in s.tokens], random.Random(0)
    dev = [Sentence(chance.choices(words, k=3), ["B-PER"] * 3) for _ in range(100)]  # no O at all
    data = {"train": toy_sentences(8), "dev": dev, "output_dir": "run"}
    tagger = train_small(
        "model.recase=0", "trainer.batch_tokens=40", model="linear_crf", epochs=2, **data
    )
    assert tagger.network.task_heads["tags"].ensemble.offsets.any()
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("dev/f1")
    assert max(each.value for each in logged) == pytest.approx(neurotag.evaluate("run", dev)["f1"])


def test_a_truecaser_changes_no_weight():
    train = [*invented(40, seed=0), *[Sentence(["so", "met", "ada"], ["O", "O", "B-PER"])] * 3]
    data = {"train": train, "model": "linear_crf", "epochs": 1}
    assert train_small(output_dir="with", **data).info.truecaser
    train_small("model.recase=0", output_dir="without", **data)
    torch.testing.assert_close(weights_of("with"), weights_of("without"), rtol=0, atol=0)


@pytest.mark.parametrize(
    "train",
    [
        [Sentence(["so", "Ada"], ["O", "B-PER"])] + [Sentence(["so", "ada"], ["O", "B-PER"])] * 9,
        [Sentence(["So", "Ada"], ["ADV", "PROPN"])] * 10,
        [Sentence(["東京", "へ"], ["B-LOC", "O"])] * 10,
    ],
)
def test_plain_tags_and_text_that_seldom_has_case_get_no_truecaser(train):
    assert train_small(model="linear_crf", epochs=1, train=train).info.truecaser is None


def test_text_that_is_not_in_sentence_case_gets_copies_in_place_of_a_truecaser():
    queries = [Sentence(s.tokens[1:], s.tags[1:]) for s in invented(50, seed=0)]
    spy = f"+callbacks.spy._target_={__name__}.Spy"
    tagger = train_small(spy, model="linear_crf", epochs=1, train=queries, dev=queries)
    assert tagger.info.truecaser is None and len(SEEN) == 70


def test_a_fine_tuned_model_keeps_its_truecaser():
    start = KEPT.parent / "format2_case" / "truecaser.ckpt"
    tuned = neurotag.train("trainer.max_epochs=1", init_from=start, train=invented(9, seed=3))
    assert tuned.engine.truecaser == neurotag.load(start).engine.truecaser
