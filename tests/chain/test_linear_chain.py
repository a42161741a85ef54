import itertools
import math
from collections import Counter

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from neurotag import CRF, LinearChain, NeurotagError
from neurotag.chain import reference
from neurotag.chain.reference import LogSpacePass
from neurotag.chain.scaled import ScaledPass
from neurotag.chain.semiring import maximum

INF = math.inf


@st.composite
def chains(draw):
    """Small chains with holes, forbidden scores, and scales that force each fallback."""
    batch, time, tags = draw(st.integers(1, 3)), draw(st.integers(0, 4)), draw(st.integers(1, 3))
    generator = torch.Generator().manual_seed(draw(st.integers(0, 10_000)))
    scale, forbid = draw(st.sampled_from([1, 1, 40, 900])), draw(st.sampled_from([0, 0.15, 0.3]))
    dtype = draw(st.sampled_from([torch.float32, torch.float64]))

    def scores(*shape):
        values = torch.randn(shape, generator=generator).mul(scale * 64).round().div(64).to(dtype)
        return values.masked_fill(torch.rand(shape, generator=generator) < forbid, -INF)

    steps = () if draw(st.booleans()) else (batch, max(time - 1, 0))
    mask = torch.rand(batch, time, generator=generator) < draw(st.sampled_from([0.6, 1.1]))
    emissions = scores(batch, time, tags).masked_fill(~mask[..., None], math.nan)
    return LinearChain(emissions, scores(*steps, tags, tags), scores(tags), scores(tags), mask)


def enumerate_paths(chain, row):
    """Every legal path of one row, with -1 at masked positions, and its score."""
    places = chain.mask[row].nonzero().flatten().tolist()
    paths = {}
    for tags in itertools.product(range(chain.emissions.shape[2]), repeat=len(places)):
        score = float(chain.start[tags[0]]) + float(chain.end[tags[-1]]) if tags else 0.0
        path = [-1] * chain.mask.shape[1]
        for i, (t, tag) in enumerate(zip(places, tags, strict=True)):
            path[t] = tag
            score += float(chain.emissions[row, t, tag])
            if i:
                static = chain.transitions.dim() == 2
                moves = chain.transitions if static else chain.transitions[row, t - 1]
                score += float(moves[tags[i - 1], tag])
        if score > -INF:
            paths[tuple(path)] = score
    return paths


def normalise(paths):
    log_z = torch.tensor(list(paths.values()), dtype=torch.float64).logsumexp(0).item()
    return log_z, {path: math.exp(score - log_z) for path, score in paths.items()}


@pytest.mark.slow
@given(chains())
def test_sums_match_enumeration(chain):
    batch, time, tags = chain.emissions.shape
    for row in range(batch):
        log_z, probabilities = normalise(enumerate_paths(chain, row))
        singles, pairs = torch.zeros(time, tags), torch.zeros(max(time - 1, 0), tags, tags)
        for path, p in probabilities.items():
            real = [(t, tag) for t, tag in enumerate(path) if tag >= 0]
            for t, tag in real:
                singles[t, tag] += p
            for (_, before), (t, tag) in itertools.pairwise(real):
                pairs[t - 1, before, tag] += p
        entropy = -sum(p * math.log(p) for p in probabilities.values() if p)
        assert chain.log_partition()[row].item() == pytest.approx(log_z, abs=1e-4, rel=1e-6)
        assert chain.entropy()[row].item() == pytest.approx(entropy, abs=1e-4)
        assert_close(chain.marginals()[row].float(), singles, atol=1e-4, rtol=0)
        assert_close(chain.pair_marginals()[row].float(), pairs, atol=1e-4, rtol=0)


@pytest.mark.slow
@given(chains())
def test_decoding_matches_enumeration(chain):
    rows = [enumerate_paths(chain, row) for row in range(len(chain.mask))]
    if not all(rows):
        for decode in (chain.viterbi, lambda: chain.nbest(2), lambda: chain.sample(1)):
            with pytest.raises(NeurotagError, match="no legal path"):
                decode()
        return
    best, beam, drawn = chain.viterbi(), chain.beam(3), chain.sample(4)
    windows = chain.window_marginals(best)
    log_prob = chain.log_prob(best.masked_fill(~chain.mask, -100))
    plain = reference.prefix_scores(chain._scores, maximum)
    for row, paths in enumerate(rows):
        top = max(paths.values())
        assert paths[tuple(best[row].tolist())] == top == paths[tuple(beam[row].tolist())]
        assert reference.total(plain, chain._scores.mask, maximum)[row] == top
        assert log_prob[row].item() == pytest.approx(top - normalise(paths)[0], abs=2e-3)
        assert all(tuple(path) in paths for path in drawn[row].tolist())
        places = chain.mask[row].nonzero().flatten().tolist()
        for s, t in itertools.pairwise(places):
            expected = chain.pair_marginals()[row, t - 1, best[row, s], best[row, t]]
            assert_close(windows[row, t, 1], expected)
    for n in (2, 100):
        found, scores = chain.nbest(n)
        assert found.shape[1] == min(n, max(map(len, rows)))
        for row, paths in enumerate(rows):
            count = min(n, len(paths))
            listed = [tuple(path) for path in found[row, :count].tolist()]
            assert len(set(listed)) == count
            assert [paths[path] for path in listed] == sorted(paths.values())[::-1][:count]
            assert scores[row, :count].tolist() == [paths[path] for path in listed]
            assert scores[row, count:].isneginf().all() and (found[row, count:] == -1).all()


@pytest.mark.slow
@given(chains())
def test_gradients_are_finite_and_match_the_reference(chain):
    inputs = [x.requires_grad_() for x in (chain.emissions, chain.transitions, chain.start)]
    chain = LinearChain(*inputs, chain.end, chain.mask)
    weights = torch.arange(1.0, len(chain.mask) + 1)
    options = {"retain_graph": True, "materialize_grads": True}
    fast = torch.autograd.grad(chain.log_partition(), inputs, weights, **options)
    plain = torch.autograd.grad(
        LogSpacePass(chain._scores).log_partition, inputs, weights, **options
    )
    assert_close(fast, plain, atol=1e-4, rtol=1e-4)
    assert all(
        g.isfinite().all() for g in torch.autograd.grad(chain.entropy().sum(), inputs, **options)
    )


@pytest.mark.parametrize("steps", [(), (2, 3)])
@pytest.mark.parametrize("query", ["log_partition", "marginals", "pair_marginals", "entropy"])
def test_gradcheck(steps, query):
    torch.manual_seed(0)
    shapes = [(2, 4, 3), (*steps, 3, 3), (3,), (3,)]
    inputs = [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]
    mask = torch.tensor([[0, 1, 0, 1], [1, 1, 1, 0]])
    forbidden = torch.tensor([[0, -INF, 0], [0, 0, 0], [0, 0, 0]])

    def ask(emissions, transitions, start, end):
        return getattr(LinearChain(emissions, transitions + forbidden, start, end, mask), query)()

    assert torch.autograd.gradcheck(ask, inputs)
    if query == "log_partition":
        assert torch.autograd.gradgradcheck(ask, inputs)


def they_can_fish(**options):
    emissions = torch.tensor([[[-2.0, -10], [-3, -1], [-3, -3]]], **options)
    rest = [[-3.0, -1], [-1, -3]], [-1.0, -2], [-1.0, -1]
    return LinearChain(emissions, *(torch.tensor(values, **options) for values in rest))


def test_textbook_case():
    chain = they_can_fish()
    assert chain.viterbi().tolist() == [[0, 1, 0]]
    assert chain.score(chain.viterbi()).item() == chain.nbest(1).scores.item() == -10


def test_samples_follow_the_distribution():
    chain = they_can_fish()
    draws = Counter(map(tuple, chain.sample(20_000, torch.Generator().manual_seed(0))[0].tolist()))
    for path, p in normalise(enumerate_paths(chain, 0))[1].items():
        assert draws[path] / 20_000 == pytest.approx(p, abs=0.01)


@pytest.mark.parametrize(
    ("gap", "length", "kind"), [(120, 12, ScaledPass), (900, 51, LogSpacePass)]
)
def test_a_state_that_underflows_and_later_wins(gap, length, kind):
    transitions = torch.zeros(3, 3)
    transitions[0, 2] = -INF
    emissions = torch.tensor([0.0, -gap, 20]).expand(1, length, 3)
    chain = LinearChain(emissions, transitions, start=torch.tensor([0, 0, -INF]))
    assert chain.log_partition().item() == pytest.approx(100)
    assert isinstance(chain._pass, kind)
    assert chain.marginals()[0, 0, 1].item() == pytest.approx(1)


def test_constraints_alone_keep_the_fast_path():
    transitions = torch.tensor([[0, 0, -INF], [0, 0, 0], [0, 0, 0]])
    chain = LinearChain(torch.randn(2, 9, 3), transitions, start=torch.tensor([0, 0, -INF]))
    assert chain._pass.log_partition.dtype == torch.float32


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_finite(dtype):
    emissions = (torch.randn(2, 300, 5) * 300).to(dtype).requires_grad_()
    with torch.autocast("cpu", torch.bfloat16):
        chain = CRF(5).to(dtype)(emissions)
        loss = -chain.log_prob(torch.zeros(2, 300, dtype=torch.long)).sum()
    loss.backward()
    assert loss.isfinite() and emissions.grad.isfinite().all()
    assert_close(chain.marginals().sum(2), torch.ones(2, 300))


def test_viterbi_keeps_its_precision_on_long_chains_and_wide_batches():
    torch.manual_seed(0)
    emissions, transitions = torch.randn(17, 3000, 4).mul(1024).round() / 1024, torch.randn(4, 4)
    exact = LinearChain(emissions.double(), transitions.double())
    found = LinearChain(emissions + 30, transitions).viterbi()
    assert_close(exact.score(found), exact.nbest(1).scores[:, 0], atol=1e-3, rtol=0)


def test_training_keeps_no_tensor_of_tag_pairs_per_position():
    emissions, saved = torch.randn(4, 10, 30, requires_grad=True), []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: saved.append(x) or x, lambda x: x):
        chain = CRF(30)(emissions)
        chain.log_prob(torch.zeros(4, 10, dtype=torch.long))
    saved += [value for value in vars(chain._pass).values() if torch.is_tensor(value)]
    assert max(tensor.numel() for tensor in saved) == emissions.numel()


NO_CUDA = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")


@pytest.mark.parametrize("device", ["meta", pytest.param("cuda", marks=NO_CUDA)])
def test_results_stay_on_the_device(device):
    mask = torch.tensor([[1, 0, 1, 1], [1, 1, 0, 0]], device=device)
    chain = CRF(3).to(device)(torch.randn(2, 4, 3, device=device), mask)
    results = [chain.log_prob(chain.viterbi()), chain.marginals(), chain.pair_marginals()]
    results += [chain.entropy(), chain.sample(2), chain.beam(2), *chain.nbest(2)]
    results[0].sum().backward()
    assert {result.device.type for result in results} == {device}


@NO_CUDA
def test_cuda_agrees_with_the_cpu():
    assert_close(they_can_fish(device="cuda").marginals().cpu(), they_can_fish().marginals())
    assert they_can_fish(device="cuda").viterbi().tolist() == [[0, 1, 0]]


def test_mistakes_name_the_expected_and_the_actual():
    with pytest.raises(NeurotagError, match=r"\[3, 3\].*\[2, 2\]"):
        LinearChain(torch.zeros(1, 2, 3), torch.zeros(2, 2))
    with pytest.raises(NeurotagError, match=r"0 to 1.*-100"):
        they_can_fish().log_prob(torch.tensor([[0, -100, 0]]))
