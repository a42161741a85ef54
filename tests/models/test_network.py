"""The line between strings and tensors, and what a Lightning user assumes of `forward`."""

import copy
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
import torch
from support import batch_of, metrics_of, task_of, toy_sentences, train_small

import neurotag
from neurotag import Sentence
from neurotag.features.text_batch import text_batch


@pytest.mark.slow
def test_a_pickled_featurizer_runs_with_no_torch(ner_run):
    featurizer = neurotag.load(ner_run).network.featurizer()
    text = text_batch(toy_sentences(3))
    code = """
import pickle, sys
featurizer, text = pickle.load(sys.stdin.buffer)
result = featurizer(text).inputs, featurizer.targets(text), "torch" in sys.modules
pickle.dump(result, sys.stdout.buffer)
"""
    sent = pickle.dumps((featurizer, text))
    answer = subprocess.check_output([sys.executable, "-c", code], input=sent)
    inputs, targets, has_torch = pickle.loads(answer)
    assert not has_torch
    np.testing.assert_equal((inputs, targets), (featurizer(text).inputs, featurizer.targets(text)))


@pytest.mark.parametrize("model", ["bilstm_crf", "bilstm_history", "linear_crf"])
def test_two_passes_on_one_batch_give_the_same_gradient(model):
    tagger = train_small(model=model, epochs=1, train=toy_sentences(20))
    network = tagger.network.requires_grad_(True)
    batch = batch_of(network, toy_sentences(5))
    before = copy.deepcopy(network.state_dict())
    gradients = []
    for _ in range(2):
        network.zero_grad()
        task_of(tagger).loss(network(batch)["tags"], batch.targets["tags"]).backward()
        gradients.append({name: w.grad.to_dense() for name, w in network.named_parameters()})
    torch.testing.assert_close(*gradients, atol=0, rtol=0)
    assert all(gradient.abs().sum() > 0 for gradient in gradients[0].values())
    torch.testing.assert_close(network.state_dict(), before, atol=0, rtol=0)


def agreement(count, seed):
    """The last word's tag is told by a word three or four places before it, and by nothing else."""
    chance, sentences = random.Random(seed), []
    for _ in range(count):
        cue, gap = chance.choice(["one", "many"]), chance.randint(2, 3)
        tokens = [cue, *["very"] * gap, "fish"]
        sentences.append(Sentence(tokens, ["X"] * (gap + 1) + [cue.upper()]))
    return sentences


@pytest.mark.slow
@pytest.mark.parametrize("encoder", ["bilstm", "bigru", "cnn", "none"])
def test_only_an_encoder_solves_a_task_that_needs_context(encoder):
    options = [
        "trainer.patience=20",
        f"model/encoder={encoder}",
        "model.dropout=0",
        "model/features=none",
    ]
    if encoder != "none":
        options += ["optimizer.lr=0.007", "model.encoder.hidden=32"]
    if encoder == "cnn":
        options.append("model.encoder.window=5")
    data = {"train": agreement(120, 0), "dev": agreement(20, 1), "test": agreement(60, 2)}
    train_small(*options, epochs=15, output_dir="run", **data)
    right = metrics_of("run")["test"]["sentence_accuracy"]
    if encoder == "none":
        assert right < 0.7
    else:
        assert right == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "floor"),
    [(["trainer.max_epochs=2"], 0.845), (["model/features=none", "trainer.max_epochs=2"], 0.8)],
)
def test_a_floor_on_a_real_corpus(corpora, overrides, floor):
    neurotag.train("data=ud_vi_vtb", *overrides, output_dir="run")
    assert metrics_of("run")["dev"]["accuracy"] > floor


def word_lengths(words):
    return {"lengths": np.array([[len(word) / 10] for word in words])}


class Length(neurotag.WordEmbedder):
    def __init__(self):
        super().__init__()
        self.width, self.featurizer, self.layer = 2, word_lengths, torch.nn.Linear(1, 2)

    def forward(self, lengths):
        return self.layer(lengths)


def test_an_embedder_may_give_numpys_usual_floats():
    tagger = train_small(f"+model.length._target_={__name__}.Length", train=toy_sentences(60))
    assert tagger.predict([["Ada", "left"]])[0].tags == ["B-PER", "O"]
