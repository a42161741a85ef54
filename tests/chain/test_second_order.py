import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from neurotag.chain import SecondOrderChain


@pytest.mark.slow
@given(st.integers(0, 1000), st.integers(1, 3), st.lists(st.integers(1, 4), min_size=1, max_size=2))
def test_every_query_matches_enumeration(seed, tags, lengths):
    torch.manual_seed(seed)
    emissions = torch.randn(len(lengths), max(lengths), tags)
    transitions = torch.randn(tags + 1, tags + 1, tags + 1)
    transitions[:, 1:tags, 0] = -math.inf
    mask = torch.arange(max(lengths)) < torch.tensor(lengths)[:, None]
    chain = SecondOrderChain(emissions, transitions, mask)
    best = chain.viterbi()
    for row, length in enumerate(lengths):
        weights = {}
        for path in itertools.product(range(tags), repeat=length):
            full = (tags, tags, *path, tags)
            score = sum(transitions[full[i : i + 3]] for i in range(length + 1))
            weights[path] = math.exp(score + emissions[row, range(length), path].sum())
        z, ranked = sum(weights.values()), sorted(weights, key=weights.get, reverse=True)
        top = ranked[0]
        assert tuple(best[row, :length].tolist()) == top
        assert torch.equal(chain.beam(tags * tags)[row], best[row])
        assert chain.log_partition()[row].item() == pytest.approx(math.log(z), abs=1e-5)
        assert chain.log_prob(best)[row].exp().item() == pytest.approx(weights[top] / z, abs=1e-5)
        legal = [list(path) for path in ranked[:3] if weights[path]]
        assert chain.nbest(3).tags[row, : len(legal), :length].tolist() == legal
        for t, size in itertools.product(range(length), range(3)):
            window = slice(max(t - size, 0), t + 1)
            mass = sum(w for path, w in weights.items() if path[window] == top[window])
            found = chain.window_marginals(best)[row, t, size].item()
            assert found == pytest.approx(mass / z, abs=1e-5)
