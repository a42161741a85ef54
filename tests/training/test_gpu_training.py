"""Whole runs on the simulated device, which keeps the rules of a GPU."""

import re
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from simulated_device import DEVICE, as_lightning_gpu, count_synchronisations, without_float64
from support import (
    ROOT,
    metrics_of,
    save_tiny_bert,
    toy_sentences,
    train_small,
    weights_of,
    write_columns,
    write_records,
)
from torch.testing import assert_close

import neurotag
from neurotag import Sentence
from neurotag.training.modules import TaggerModule

pytestmark = pytest.mark.slow

PRESETS = sorted(path.stem for path in (ROOT / "configs/model").glob("[!_]*.yaml"))
COUNTED = [name for name in PRESETS if name.startswith("hmm") or name == "unigram"]
BY_GRADIENT = [(name,) for name in PRESETS if name not in COUNTED] + [
    ("bilstm_crf", "model/char=rnn", "model/encoder=bigru", "model.encoder.layers=2"),
    ("bilstm_crf", "model/head=dynamic_crf", "decoder=posterior"),
    ("perceptron", "loss=greedy_perceptron"),
]
VARIANTS = BY_GRADIENT + [(name,) for name in COUNTED]
TEXT = [["Omar", "Haddad", "left", "Lima", "."], [], ["unseen", ""], ["Ada"]]


def train_on_device(model, *overrides, epochs=1, **settings):
    if "transformer" in model:
        save_tiny_bert("bert")
        overrides = (*overrides, "model.transformer=bert")
    settings = {"train": toy_sentences(8), "dev": toy_sentences(3, 1), **settings}
    overrides = "trainer.accelerator=gpu", "trainer.batch_tokens=25", "logger=none", *overrides
    with as_lightning_gpu():
        return train_small(*overrides, model=model, epochs=epochs, **settings)


def assert_tags_alike(first, second):
    pins = [None, None, {0: first.tags[0]}, None]
    for ours, theirs in zip(first.predict(TEXT, pins), second.predict(TEXT, pins), strict=True):
        assert ours.tags == theirs.tags
        numbers = [
            [*p.confidences, p.uncertainty, p.nbest(2)[0][1], *(s.probability for s in p.spans)]
            for p in (ours, theirs)
        ]
        assert numbers[0] == pytest.approx(numbers[1], abs=1e-4)


@pytest.mark.parametrize("variant", VARIANTS, ids=" ".join)
def test_it_trains_resumes_fine_tunes_and_tags(variant):
    tagger = train_on_device(*variant, output_dir="run")
    assert tagger.network.device == DEVICE
    with without_float64():  # as on Apple's MPS, which can tag but not train
        assert_tags_alike(tagger, neurotag.load("run"))
    if variant[0] in ("unigram", "hmm", "hmm_trigram", "hmm_spectral"):
        return  # one pass leaves nothing to resume or to fine-tune

    epochs = metrics_of("run")["epochs"]
    train_on_device(*variant, epochs=2, output_dir="run", resume=True)
    assert metrics_of("run")["epochs"] == 2 * epochs
    if variant in BY_GRADIENT:
        more = [Sentence(["Acme", "left"], ["B-ORG", "O"]), *toy_sentences(1)]
        tuned = train_on_device(*variant, train=more, dev=more, init_from="run")
        assert tuned.network.device == DEVICE and "B-ORG" in tuned.tags


@pytest.mark.parametrize(
    "model", ["bilstm_softmax", "perceptron", "hmm_gibbs", "hmm_em", "hmm_infinite"]
)
def test_a_resumed_run_ends_as_an_unbroken_one(model, monkeypatch):
    usual = TaggerModule.on_train_epoch_start

    def interrupt_the_second(module):
        if module.current_epoch == 1:
            raise KeyboardInterrupt
        usual(module)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TaggerModule, "on_train_epoch_start", interrupt_the_second)
        train_on_device(model, epochs=2, output_dir="broken")
    train_on_device(model, epochs=2, output_dir="broken", resume=True)
    train_on_device(model, epochs=2, output_dir="whole")
    assert_close(weights_of("broken"), weights_of("whole"), atol=0, rtol=0)


class CountWaits(pl.Callback):
    """Counts from the end of one step to the end of the next, so that nothing is left out."""

    steps = []  # noqa: RUF012

    def on_train_epoch_start(self, trainer, pl_module):
        self._counting = None

    def on_train_batch_end(self, trainer, *_):
        if self._counting is not None:
            self._counting.__exit__(None, None, None)
        if not trainer.is_last_batch:
            self._counting = count_synchronisations()
            self.steps.append(self._counting.__enter__())


def waits_of_each_step(monkeypatch, *variant, **settings):
    monkeypatch.setattr(CountWaits, "steps", [])
    callback = f"+callbacks.waits._target_={__name__}.CountWaits"
    train_on_device(*variant, callback, "logger=csv", **settings)
    assert CountWaits.steps
    return CountWaits.steps


@pytest.mark.parametrize("variant", BY_GRADIENT, ids=" ".join)
def test_a_step_makes_the_host_wait_at_most_twice(variant, monkeypatch):
    for waits in waits_of_each_step(monkeypatch, *variant):
        assert waits.total() <= 2, waits


def test_with_partial_labels_and_weight_decay_it_waits_at_most_three_times(monkeypatch):
    sentences = toy_sentences(8)
    for sentence in sentences:
        sentence.tags[0] = None
    variant = "bilstm_crf", "sparse_optimizer.l2=0.01"
    for waits in waits_of_each_step(monkeypatch, *variant, train=sentences):
        assert waits.total() <= 3, waits


@pytest.mark.parametrize("model", ["linear_crf", "perceptron"])
def test_the_saved_checkpoint_is_the_model_that_was_scored(model):
    """Tuning on dev and averaging both change the weights between training and saving."""
    chance, train, dev = np.random.default_rng(0), toy_sentences(20), toy_sentences(150, 1)
    for sentence in train[::2] + dev[::2]:  # so that any other weights get another score
        sentence.tags = chance.choice(["O", "B-PER", "B-LOC"], len(sentence.tags)).tolist()
    train_on_device(model, train=train, dev=dev, output_dir="run")
    last = torch.load("run/last.ckpt")
    scored = last["callbacks"]["BestCheckpoint"]["best_score"]
    assert metrics_of("run")["dev"]["f1"] == pytest.approx(scored, abs=1e-6)
    assert neurotag.evaluate("run", dev)["f1"] == pytest.approx(scored, abs=1e-6)
    is_tuned = last["state_dict"]["network.tasks.tags.ensemble.offsets"].any()
    assert last["training"]["unaveraged_weights"] if model == "perceptron" else is_tuned
    assert_close(weights_of("run", "best.ckpt"), last["state_dict"], atol=0, rtol=0)


def test_the_final_scores_are_computed_on_the_device(monkeypatch):
    devices, stream = [], neurotag.Tagger.stream

    def record(tagger, *arguments):
        devices.append(tagger.network.device)
        return stream(tagger, *arguments)

    monkeypatch.setattr(neurotag.Tagger, "stream", record)
    train_on_device("logistic", test=toy_sentences(3, 2))
    assert len(devices) >= 2 and set(devices) == {DEVICE}  # dev, test, and the card's timing


def test_a_run_moves_between_the_device_and_the_cpu():
    data = {"train": toy_sentences(8), "dev": toy_sentences(3, 1), "output_dir": "run"}
    train_on_device("bilstm_crf", **data)
    train_small("trainer.accelerator=cpu", epochs=2, resume=True, **data)
    train_on_device("bilstm_crf", epochs=3, resume=True, **data)
    assert metrics_of("run")["epochs"] == 3


def test_every_kind_of_input_with_tensorboard_and_deterministic_algorithms():
    def with_inputs(sentence):
        frames = np.array([[len(token), 1] for token in sentence.tokens], np.float32)
        capitals = [str(token.istitle()) for token in sentence.tokens]
        return Sentence(sentence.tokens, sentence.tags, [capitals], frames)

    Path("vectors").write_text("left 1 2\nlima 3 4\n")
    sentences = [with_inputs(sentence) for sentence in toy_sentences(8)]
    options = "model.vectors=vectors", "logger=tensorboard", "trainer.deterministic=true"
    data = {"train": sentences, "dev": sentences[:3], "output_dir": "run"}
    tagger = train_on_device("bilstm_crf", *options, **data)
    assert {"pretrained", "columns", "frames"} <= set(tagger.network.parts())
    assert tagger.predict(sentences) == neurotag.load("run").predict(sentences)


@pytest.mark.parametrize("model", ["bilstm_crf", "hmm"])
def test_the_commands_print_the_same_on_the_device(cli, model):
    train_small(model=model, epochs=1, train=toy_sentences(20), output_dir="run")
    write_columns("test", toy_sentences(3, 1))
    for command in (
        ["inspect", *(["samples=2"] if model == "hmm" else [])],
        ["evaluate", "data.test=test"],
        ["predict", "input=test"],
    ):
        printed = [cli(*command, "checkpoint=run", f"device={d}").out for d in ("cpu", DEVICE)]
        # The CPU may tag in the kernel, whose probabilities can differ in their last digit.
        words = [re.sub(r"0\.\d{4,}", "", own) for own in printed]
        numbers = [list(map(float, re.findall(r"0\.\d{4,}", own))) for own in printed]
        assert words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], abs=1e-5)


def test_several_tasks_lemmas_and_nested_spans():
    rows = [
        {"tokens": ["Lima", "Banks", "fell"], "pos": ["N", "N", "V"], "shape": ["X", "X", "x"]}
        | {"lemma": ["Lima", "bank", "fall"], "spans": [[0, 2, "ORG"], [0, 1, "LOC"]]}
    ] * 6
    sources = [
        write_records("all.jsonl", *rows),
        write_records("pos.jsonl", {"tokens": ["a"], "pos": ["D"]}),
    ]
    options = ["data.label=[pos,shape,lemma,spans]", "data.overlaps=keep"]
    tagger = train_on_device(
        "bilstm_crf", *options, epochs=25, train=sources, dev=rows, output_dir="run"
    )
    assert tagger.network.device == DEVICE
    [ours], [theirs] = (t.predict([rows[0]["tokens"]]) for t in (tagger, neurotag.load("run")))
    assert ours == theirs and len(ours.tasks["spans"].spans) == 2
    for name, task in ours.tasks.items():
        assert task.confidences == pytest.approx(theirs.tasks[name].confidences, abs=1e-4)
