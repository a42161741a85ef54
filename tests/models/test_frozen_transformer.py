"""A frozen transformer's layers, and the cache of their vectors."""

import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
import transformers
from support import (
    SMALL,
    metrics_of,
    save_tiny_bert,
    toy_sentences,
    weights_of,
    write_columns,
    write_records,
)
from test_transformer_families import NETWORKS, WORDS, byte_level, save
from torch.testing import assert_close

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.features.inputs.state_cache import StateCache
from neurotag.features.text_batch import text_batch
from neurotag.model import FrozenTransformer, Transformer
from neurotag.model.tensors import to_device
from neurotag.system.threads import choose_threads
from neurotag.training.callbacks import sparing_io
from neurotag.training.run_folder import RunFolder

CPU = torch.device("cpu")
TRAIN, DEV, TEST = toy_sentences(30), toy_sentences(8, 1), toy_sentences(8, 2)
OPTIONS = [*SMALL, "model=frozen_transformer", "model.transformer=bert", "logger=none"]


class StopInTheFourthEpoch(pl.Callback):
    """Stops a new run once its weights have moved on from the last checkpoint's."""

    def on_train_batch_end(self, trainer, *_):
        if trainer.current_epoch == 3 and trainer.ckpt_path is None:
            raise KeyboardInterrupt


@pytest.fixture
def bert():
    """A saved BERT of four layers."""
    config = save_tiny_bert("bert").config
    config.num_hidden_layers, config.initializer_range = 4, 0.5
    network = transformers.BertModel(config).eval()
    network.save_pretrained("bert")
    return network


@pytest.fixture
def encoded(monkeypatch):
    """The number of sentences in each batch that a transformer is run on."""
    counts, usual = [], FrozenTransformer._encode

    def encode(part, pieces):
        counts.append(len(pieces["offsets"]))
        return usual(part, pieces)

    monkeypatch.setattr(FrozenTransformer, "_encode", encode)
    monkeypatch.setattr("neurotag.training.card._speed", lambda *_: None)  # which shuns the cache
    return counts


def part_of(name="bert", layers=None, window=64):
    arguments = FrozenTransformer.config_from_corpus(None, {}, name, layers, 0.3, window)
    return FrozenTransformer(**arguments)


def vectors(part, sentences):
    text = text_batch(sentences)
    return part(**to_device(part.featurizer(text), CPU))[text.mask]


def train(*overrides, epochs=2, **settings):
    settings = {"train": TRAIN, "dev": DEV, "output_dir": "run", **settings}
    return neurotag.train(*OPTIONS, f"trainer.max_epochs={epochs}", *overrides, **settings)


def distinct(*corpora):
    return len({tuple(s.tokens) for corpus in corpora for s in corpus})


@pytest.mark.parametrize(("layers", "used"), [(1, 1), (None, 3), (4, 4)])
def test_vectors_are_one_layers_standardised_and_later_layers_are_not_kept(bert, layers, used):
    sentences = [Sentence(["ada", "left", "."]), Sentence(["we", "met"])]
    tokenizer, expected = transformers.AutoTokenizer.from_pretrained("bert"), []
    for sentence in sentences:
        pieces = tokenizer(sentence.tokens, is_split_into_words=True, return_tensors="pt")
        states = bert(**pieces, output_hidden_states=True).hidden_states[used][0]
        expected += [
            states[slice(*pieces.word_to_tokens(i))].mean(0) for i in range(len(sentence.tokens))
        ]
    expected = torch.stack(expected)
    expected = 0.3 * (expected - expected.mean(0)) / expected.std(0, correction=0)

    part = part_of(layers=layers)
    part.prepare([sentences], CPU)
    assert_close(vectors(part, sentences), expected, atol=0.03, rtol=0)
    kept = {name.split(".")[2] for name in part.weights if name.startswith("encoder.layer.")}
    assert kept == set(map(str, range(used)))


@pytest.mark.parametrize("kind", NETWORKS)
def test_each_kind_of_network_gives_the_same_vectors_with_and_without_the_cache(kind, monkeypatch):
    depth = "n_layer" if "n_layer" in NETWORKS[kind] else "num_hidden_layers"
    monkeypatch.setitem(NETWORKS[kind], depth, 2)
    save(kind, byte_level())
    part, sentences = part_of("model", layers=1), [Sentence(WORDS[:3]), Sentence(WORDS * 3)]
    part.prepare([sentences], CPU)
    cached = vectors(part, sentences)
    part.featurizer.cache = None
    assert_close(vectors(part, sentences), cached, atol=0.01, rtol=0)
    assert torch.equal(
        vectors(pickle.loads(pickle.dumps(part)), sentences), vectors(part, sentences)
    )


@pytest.mark.slow
def test_a_sentence_is_encoded_once_for_all_runs(bert, encoded):
    train(test=TEST)
    first = sum(encoded)
    assert first >= distinct(TRAIN, DEV, TEST)
    [cache] = Path("cache/states").iterdir()
    with StateCache(cache, 16)._open() as database:
        assert database.execute("SELECT count(*) FROM states").fetchone() == (first,)
    shutil.copytree("bert", "moved")
    train("model.transformer=moved", "model.dropout=0.1", test=TEST, output_dir="again")
    assert sum(encoded) == first


@pytest.mark.slow
def test_large_constants_are_written_seldom_and_no_checkpoint_differs_for_it(bert, monkeypatch):
    train(epochs=5, output_dir="usual")
    written, usual = [], RunFolder.write_checkpoint

    def write(folder, path, content):
        written.append((path.name, content["epoch"]))
        usual(folder, path, content)

    monkeypatch.setattr(RunFolder, "write_checkpoint", write)
    monkeypatch.setattr(sparing_io, "_LARGE", 1000)
    monkeypatch.setattr(sparing_io, "_PAUSE", 1e9)
    stop = f"+callbacks.stop._target_={__name__}.StopInTheFourthEpoch"
    with pytest.raises(KeyboardInterrupt):
        train(stop, epochs=5)
    assert [epoch for name, epoch in written if name == "last.ckpt"] == [0, 2]
    train(stop, epochs=5, resume=True)
    for name in ("best.ckpt", "last.ckpt"):
        assert_close(weights_of("run", name), weights_of("usual", name), atol=0, rtol=0)


def test_fine_tuning_can_keep_the_lowest_layers_too(bert):
    arguments = Transformer.config_from_corpus(None, {}, "bert", False, None, 64, layers=2)
    weights = arguments.pop("initial_weights")
    part = Transformer(**arguments)
    part.load_state_dict(weights)
    assert_close(part.network.encoder.layer.state_dict(), bert.encoder.layer[:2].state_dict())


def test_a_weight_that_the_library_does_not_find_is_never_drawn_at_random(bert):
    part = part_of()
    del part.weights["encoder.layer.0.output.dense.bias"]
    with pytest.raises(NeurotagError, match=r"looks for encoder\.layer\.0\.output"):
        vectors(part, DEV)


def test_only_tagging_needs_every_core(bert, monkeypatch):
    monkeypatch.setattr("neurotag.system.threads._LARGE", 1000)
    part = part_of()
    assert [choose_threads(part.train(mode), None, 4).for_torch for mode in (True, False)] == [1, 4]


def test_other_weights_layers_or_windows_share_no_vectors(bert, encoded):
    part_of().prepare([DEV], CPU)
    part_of(layers=2).prepare([DEV], CPU)
    part_of(window=8).prepare([DEV], CPU)
    bert.encoder.layer[0].output.dense.bias.data += 1
    bert.save_pretrained("bert")
    part_of().prepare([DEV], CPU)
    assert sum(encoded) == 4 * distinct(DEV)


def test_encoding_that_was_stopped_carries_on(bert, encoded, monkeypatch):
    sentences = [Sentence([*"abcdefghi", str(number)]) for number in range(300)]

    def write(cache, *batch, usual=StateCache.write):
        usual(cache, *batch)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StateCache, "write", write)
        part_of().prepare([sentences], CPU)
    assert 0 < sum(encoded) < 300
    part_of().prepare([sentences], CPU)
    assert sum(encoded) == 300


def test_writers_and_readers_may_share_a_cache():
    cache = StateCache(Path("new/states.sqlite").resolve(), width=2)

    def write_and_read(number):
        sentences = [Sentence([str(number // 2)]), Sentence(["a b"]), Sentence(["a", "b"])]
        cache.write(sentences, np.array([[[number // 2] * 2] * 2, [[-1] * 2] * 2, [[1e9] * 2] * 2]))
        return cache.read(sentences)[:, 0].tolist()

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(write_and_read, range(16)))
    assert found == [[number // 2, -1, 65504, 65504] for number in range(16)]


def test_a_cache_that_cannot_be_used_says_what_to_do(bert, monkeypatch):
    part = part_of()
    monkeypatch.setenv("NEUROTAG_CACHE", os.path.abspath("bert/config.json"))
    with pytest.raises(NeurotagError, match="NEUROTAG_CACHE"):
        part.prepare([DEV], CPU)


@pytest.mark.slow
def test_a_checkpoint_tags_alone_writes_no_cache_and_is_fine_tuned(bert):
    trained = train(epochs=8, test=TEST)
    assert metrics_of("run")["test"]["f1"] > 0.9
    assert trained.info.spec.sources == {"contextual": "bert"}
    expected = trained.predict(TEST)
    shutil.rmtree("bert")
    shutil.rmtree("cache")
    for ours, theirs in zip(neurotag.load("run").predict(TEST), expected, strict=True):
        assert ours.tags == theirs.tags
        assert ours.confidences == pytest.approx(theirs.confidences, abs=1e-3)
    assert not Path("cache").exists()

    more = [Sentence(["Acme", "left"], ["B-ORG", "O"]), *TRAIN[:4]]
    tuned = neurotag.train("trainer.max_epochs=1", train=more, dev=more, init_from="run")
    before, after = (t.network.parts()["contextual"] for t in (trained, tuned))
    assert "B-ORG" in tuned.tags
    assert_close(vectors(after, TRAIN[:4]), vectors(before, TRAIN[:4]), atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.transformer=bert model.contextual.layers=5", "has only 4"),
        ("model.transformer=bert model.contextual.layers=0", "at least 1"),
        ("model.contextual.frozen=false", "model=transformer_crf"),
        ("", "model.transformer=hf:"),
    ],
)
def test_settings_that_cannot_work_are_refused(bert, override, message):
    with pytest.raises(NeurotagError, match=message):
        neurotag.train(*OPTIONS[:-2], *override.split(), train=TRAIN)


@pytest.mark.slow
@pytest.mark.parametrize("label", ["data.label=[tags,lemma]", "data.label=spans"])
def test_several_tasks_and_nested_spans_train_and_export(bert, cli, label):
    def record(s):
        spans = [[span.start, span.end, span.type] for span in s.spans]
        spans += [[end - 1, end, "LAST"] for start, end, _ in spans if end - start > 1]
        lemmas = [word.removesuffix("ed") for word in s.tokens]
        return {"tokens": s.tokens, "tags": s.tags, "lemma": lemmas, "spans": spans}

    data = write_records("data.jsonl", *map(record, TRAIN))
    nested = ["data.overlaps=keep"] if label.endswith("spans") else []
    train(label, *nested, epochs=8, train=data, dev=data)
    cli("export", "checkpoint=run", "output=model.onnx")
    long = [["Omar", "Haddad", "left", "Port", "Ellen", "[SEP]"] * 4, ["Lima"]]
    exported, saved = (neurotag.load(name).predict(long) for name in ("model.onnx", "run"))
    for ours, theirs in zip(exported, saved, strict=True):
        assert ours.tags == theirs.tags
        assert ours.confidences == pytest.approx(theirs.confidences, abs=0.01)
    assert ("LAST" in {span.type for span in exported[0].spans}) == bool(nested)


@pytest.mark.slow
def test_two_processes_train_on_the_cache_and_resume(bert, cli, quick_processes):
    data = [f"data.{n}={write_columns(n, s)}" for n, s in (("train", TRAIN), ("dev", DEV))]
    command = ["train", *OPTIONS, *data, "trainer.devices=2", "trainer.accelerator=cpu"]
    assert cli(*command, "trainer.max_epochs=1", "output_dir=run").err.count("Encoding") == 1
    factor = weights_of("run")["network.backbone.embedders.contextual.factor"]
    printed = cli(*command, "trainer.max_epochs=2", "output_dir=run", "resume=true")
    assert "Encoding" not in printed.err and metrics_of("run")["epochs"] == 2
    assert factor.all()
    assert torch.equal(weights_of("run")["network.backbone.embedders.contextual.factor"], factor)
