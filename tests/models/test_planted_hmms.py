"""The anchor HMM and the infinite HMM, on text from HMMs that are known."""

import itertools
from collections import Counter

import numpy as np
import pytest
import torch
from scipy.optimize import linear_sum_assignment
from support import metrics_of, toy_sentences

import neurotag
from neurotag import Sentence
from neurotag.model.hmm.anchors import anchor_counts
from neurotag.model.hmm.infinite import beam_sample, draw_state_weights
from neurotag.model.hmm.tables import Hmm, Tables


def planted(states, seed):
    """Each state has four words of its own, and all share four more."""
    rng = np.random.default_rng(seed)
    own = np.kron(np.eye(states), [0.35, 0.25, 0.15, 0.05])
    emissions = np.hstack([own, 0.2 * rng.dirichlet(np.ones(4), states)])
    transitions = 0.5 * rng.dirichlet(np.full(states, 0.5), states)
    transitions += 0.5 * np.roll(np.eye(states), 1, 1)
    return Tables(*map(torch.tensor, (np.full(states, 1 / states), transitions, emissions)))


def draw(tables, count, length=12):
    torch.manual_seed(0)
    path = [torch.multinomial(tables.start, count, replacement=True)]
    for _ in range(length - 1):
        path.append(torch.multinomial(tables.transitions[path[-1]], 1)[:, 0])
    path = torch.stack(path, 1)
    return torch.multinomial(tables.emissions[path.flatten()], 1).view_as(path), path


def as_sentences(words, path):
    spell = [a + b for a, b in itertools.product("abcdefgh", repeat=2)]
    rows = zip(words.tolist(), path.tolist(), strict=True)
    return [Sentence([spell[w] for w in row], [f"T{s}" for s in states]) for row, states in rows]


@pytest.mark.parametrize("states", [3, 6])
def test_the_anchor_hmm_nears_the_planted_one_as_the_sample_grows(states):
    truth, errors = planted(states, 1), []
    for count in (50, 1_000, 40_000):
        words = draw(truth, count)[0]
        counts = anchor_counts([(words, words >= 0)], *truth.emissions.shape)
        found = counts.normalised(Tables(*map(torch.ones_like, counts)))
        order = linear_sum_assignment(torch.cdist(truth.emissions, found.emissions))[1]
        tables = found.start[order], found.transitions[order][:, order], found.emissions[order]
        errors.append(max((a - b).abs().max() for a, b in zip(tables, truth, strict=True)))
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.02


def test_hmm_spectral_has_nothing_random():
    text = as_sentences(*draw(planted(4, 2), 400))
    for seed in (1, 2):
        options = "model=hmm_spectral", "model.states=4", f"seed={seed}"
        neurotag.train(*options, train=text, dev=text, output_dir=f"run{seed}")
    assert metrics_of("run1")["dev"] == metrics_of("run2")["dev"]
    assert metrics_of("run1")["dev"]["one_to_one"] > 0.9


@pytest.mark.parametrize("model", ["hmm_spectral", "hmm_em", "hmm_infinite"])
@pytest.mark.parametrize("text", [toy_sentences(9), [Sentence(["one"])] * 3], ids=["few", "one"])
def test_more_states_than_words(model, text):
    tagger = neurotag.train(model=model, train=text, dev=text, trainer={"max_epochs": 3})
    assert 0 < tagger.predict([["Ada", "left"]])[0].confidences[0] <= 1


@pytest.mark.parametrize(
    ("model", "setting", "cause"),
    [
        ("hmm_spectral", "model.iterations=5", "one step"),
        ("hmm_infinite", "model.restarts=2", "one long chain"),
        ("hmm_infinite", "model.emission_prior=0", "above 0"),
    ],
)
def test_settings_that_cannot_work(cli, model, setting, cause):
    assert cause in cli("train", f"model={model}", setting, status=2).err


def test_beam_sampling_keeps_to_the_exact_posterior():
    ones = Tables(torch.ones(3), torch.ones(3, 3), torch.ones(3, 2))
    tables = Tables(*(t.double() for t in ones)).dirichlet(np.random.default_rng(3), ones)
    words, mask = torch.tensor([[0, 1, 1, 0]]), torch.tensor([[True, True, True, False]])
    batch, paths = (words.repeat(8_000, 1), mask.repeat(8_000, 1)), torch.zeros(8_000, 4).long()
    torch.manual_seed(0)
    for _ in range(60):
        paths = beam_sample(tables, batch, paths)
    seen, chain = (
        Counter(map(tuple, paths.tolist())),
        Hmm(tables, torch.zeros(3)).chain((words, mask)),
    )
    every = itertools.product(range(3), range(3), range(3), [0])
    gaps = [abs(seen[p] / 8_000 - chain.log_prob(torch.tensor([p])).exp().item()) for p in every]
    assert sum(gaps) / 2 < 0.03


def test_unseen_states_share_the_weight_that_gamma_gives_them():
    """Three states that were each entered once have one table each."""
    counts = Tables(torch.tensor([1.0, 1, 1, 0, 0, 0]), torch.zeros(6, 6), torch.zeros(6, 1))
    rng, even = np.random.default_rng(0), torch.full((6,), 1 / 6)
    mean = torch.stack([draw_state_weights(counts, even, 4, 1, rng) for _ in range(2_000)]).mean(0)
    assert mean.tolist() == pytest.approx([1 / 4, 1 / 4, 1 / 4, 1 / 8, 1 / 16, 1 / 16], abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("states", [3, 8])
def test_the_infinite_hmm_finds_about_the_planted_number_of_states(states):
    text = as_sentences(*draw(planted(states, 3), 500))
    neurotag.train(model="hmm_infinite", train=text, dev=text, logger="none", output_dir="run")
    found = metrics_of("run")["dev"]
    assert abs(found["states"] - states) <= 1 and found["one_to_one"] > 0.85


@pytest.mark.slow
def test_one_pass_with_a_worker_and_a_run_made_longer(cli):
    cli("train", "model=hmm_em", "model.iterations=1", "data.workers=1", "output_dir=run")
    cli("train", "output_dir=run", "resume=true", "model.iterations=3")
    assert metrics_of("run")["epochs"] == 3
