import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest
import torch
from hmmlearn.hmm import CategoricalHMM
from support import metrics_of, records, toy_sentences, train_small, write, write_columns
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.model.hmm.tables import Hmm, Tables, path_counts

WORDS = torch.tensor([[0, 1, 2, 1], [2, 2, 0, 0], [1, 0, 0, 0]])
MASK = torch.arange(4) < torch.tensor([4, 3, 1])[:, None]


def ones(states, symbols):
    return Tables(
        *(torch.ones(shape).double() for shape in [(states,), (states, states), (states, symbols)])
    )


@pytest.mark.parametrize("prior", [0, 0.5])
def test_baum_welch_matches_hmmlearn(prior):
    legal = ones(2, 3)
    tables = legal.dirichlet(np.random.default_rng(0), legal)
    priors = dict.fromkeys(("startprob_prior", "transmat_prior", "emissionprob_prior"), 1 + prior)
    theirs = CategoricalHMM(2, n_iter=8, tol=-math.inf, init_params="", **priors)
    theirs.startprob_, theirs.transmat_, theirs.emissionprob_ = (t.numpy().copy() for t in tables)
    theirs.fit(WORDS[MASK][:, None].numpy(), MASK.sum(1).tolist())
    for expected in theirs.monitor_.history:
        counts, log_likelihood = Hmm(tables, torch.zeros(2)).expected_counts((WORDS, MASK))
        assert log_likelihood == pytest.approx(expected)
        tables = counts.plus(legal, prior).normalised(legal)
    for ours, other in zip(
        tables, (theirs.startprob_, theirs.transmat_, theirs.emissionprob_), strict=True
    ):
        np.testing.assert_allclose(ours, other, atol=1e-10)


def test_an_unused_state_gives_no_nan():
    legal = ones(3, 3)
    counts = path_counts([((WORDS, MASK), WORDS % 2)], 3, 3)
    counts, log_likelihood = Hmm(counts.normalised(legal), torch.zeros(3)).expected_counts(
        (WORDS, MASK)
    )
    assert math.isfinite(log_likelihood) and counts.emissions[2].sum() == 0
    assert all(table.isfinite().all() for table in counts.normalised(legal))


@pytest.mark.slow
def test_gibbs_samples_the_exact_posterior():
    batch, legal, prior = (
        (torch.tensor([[0, 1, 0]]), torch.ones(1, 3, dtype=torch.bool)),
        ones(2, 2),
        0.5,
    )

    def key(counts):
        return tuple(torch.cat([table.flatten() for table in counts]).tolist())

    exact = Counter()
    for path in itertools.product(range(2), repeat=3):
        counts = path_counts([(batch, torch.tensor([path]))], 2, 2)
        # Each Dirichlet integrated out.
        logs = [(t + prior).lgamma().sum() - (t + prior).sum(-1).lgamma().sum() for t in counts]
        exact[key(counts)] += math.exp(sum(logs))
    torch.manual_seed(0)
    chance, seen = np.random.default_rng(0), Counter()
    for _ in range(3000):
        hmm = Hmm(counts.plus(legal, prior).dirichlet(chance, legal), torch.zeros(2))
        counts, _ = hmm.sampled_counts(batch)
        seen[key(counts)] += 1 / 3000
    assert sum(abs(seen[k] - p / exact.total()) for k, p in exact.items()) / 2 < 0.05


def grammar(count):
    chance = random.Random(0)
    words = {"D": ["the", "a"], "N": ["dog", "cat", "bird"], "V": ["sees", "hears"]}
    return [
        Sentence([chance.choice(words[t]) for t in "DNVDN"], list("DNVDN")) for _ in range(count)
    ]


@pytest.mark.parametrize(
    ("model", "start"), [("hmm_em", "spectral"), ("hmm_em", "random"), ("hmm_gibbs", "spectral")]
)
def test_states_are_found_in_raw_text(cli, model, start):
    write("raw.txt", "".join(" ".join(s.tokens) + "\n" for s in grammar(60)))
    write_columns("test", grammar(10))
    options = [f"model={model}", f"model.start={start}", "model.states=3", "model.restarts=2"]
    data = ["data.train=raw.txt", "data.test=test", "model.emissions.min_count=2"]
    printed = cli("train", *options, *data, "model.iterations=15", "output_dir=run").out
    assert "likeliest words" in printed and "many-to-one" in printed
    assert metrics_of("run")["test"]["one_to_one"] == 1
    board = EventAccumulator("run/tensorboard").Reload()
    assert len(board.Scalars("train/log_likelihood")) == 30
    objective = np.array([event.value for event in board.Scalars("train/objective")]).reshape(2, 15)
    assert model == "hmm_gibbs" or np.diff(objective).min() > -1e-6
    assert len(neurotag.load("run").predict([["the", "ꙮ", "sees"]])[0].confidences) == 3


@pytest.mark.slow
def test_a_dictionary_or_a_few_labels_name_the_states():
    raw = [Sentence(s.tokens) for s in grammar(60)]
    write("dictionary", "the D\ndog\tN V\ncat N\nsees V\nnever-seen N\n")
    write_columns("few", grammar(1))
    for guide in ("model.dictionary=dictionary", "model.labelled=few"):
        options = [guide, "model.emissions.min_count=2", "model.restarts=2"]
        tagger = train_small(*options, model="hmm_em", epochs=15, train=raw)
        assert tagger.predict([["a", "bird", "hears", "a", "dog"]])[0].tags == list("DNVDN")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["bilstm_crf", "linear_crf"])
def test_training_on_partial_labels(model):
    chance = random.Random(0)
    hidden = [
        Sentence(s.tokens, [chance.choice([t, "?"]) for t in s.tags]) for s in toy_sentences(200)
    ]
    hidden.append(Sentence(["left", "Ellen", "today"], ["O", "I-LOC", "?"]))  # ill formed
    write_columns("train", hidden)
    train_small(
        "data.unknown_tag='?'",
        model=model,
        train="train",
        test=toy_sentences(30, 3),
        output_dir="run",
    )
    assert metrics_of("run")["test"]["f1"] > 0.9 and metrics_of("run")["dev"]["unscored_tokens"] > 0


def test_pins(cli, ner_run):
    write("in", "Ada\t?\nleft\tI-LOC\nLima\t?\n")
    [free] = records(cli("predict", f"checkpoint={ner_run}", "input=in").out)
    [pinned] = records(
        cli("predict", f"checkpoint={ner_run}", "input=in", "data.unknown_tag=?").out
    )
    assert free["tags"] == ["B-PER", "O", "B-LOC"] and pinned["tags"][:2] == ["B-LOC", "I-LOC"]
    assert pinned["confidences"][1] == 1
    tagger = neurotag.load(ner_run)
    assert tagger.predict([["Ada"]], pins=[[["O", "B-LOC"]]])[0].tags != ["B-PER"]
    for pins, message in [
        (["O", "I-PER"], "no well-formed"),
        (["X", None], "does not have"),
        (["O"], "2 tokens"),
    ]:
        with pytest.raises(NeurotagError, match=f"sentence 1: .*{message}"):
            tagger.predict([["Ada", "left"]], pins=[pins])


def test_the_least_sure_sentences_come_first(cli, ner_run):
    write("in.txt", "Ada left Lima.\nQwerty Uiop Zxc\n\nhello.\nit rained in Lima\n")
    options = [f"checkpoint={ner_run}", "input=in.txt", "data.format=lines"]
    everything, top = (records(cli("predict", *options, f"top={n}").out) for n in (9, 2))
    ranks = [record["uncertainty"] for record in everything]
    assert top == everything[:2] and ranks == sorted(ranks, reverse=True) and top[0]["line"] == 2
