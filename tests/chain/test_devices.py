"""Every query gives the CPU's answer on another device, with no float64, and under autocast."""

import math
from contextlib import nullcontext

import pytest
import torch
from simulated_device import DEVICE, count_synchronisations, without_float64
from torch.testing import assert_close

from neurotag import LinearChain, NeurotagError
from neurotag.chain import SecondOrderChain

PADDED = torch.arange(6) < torch.tensor([[6], [4], [1]])
WITH_HOLES = torch.tensor([[1, 0, 1, 1, 0, 1], [0, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0]]).bool()
TAGS = torch.tensor([[0, 1, 2, 3, 1, 0], [3, 3, 1, 2, 0, 0], [2, 0, 0, 0, 0, 0]])

per_position = pytest.mark.parametrize("steps", [(), (3, 5)], ids=["shared", "per_position"])
underflowing = pytest.mark.parametrize("scale", [1, 60], ids=["mild", "underflowing"])


def random_scores(steps, scale, device="cpu", dtype=torch.float32):
    """Emissions, transitions, start and end, with one transition forbidden."""
    generator = torch.Generator().manual_seed(0)
    shapes = [(3, 6, 4), (*steps, 4, 4), (4,), (4,)]
    scores = [torch.randn(shape, generator=generator) * scale for shape in shapes]
    scores[1][..., 0, 2] = -math.inf
    return [values.to(dtype).to(device).requires_grad_() for values in scores]


def answers(scores, mask, **options):
    """The answer to every query, and the gradients of those that have one, moved to the CPU."""
    device = scores[0].device
    chain, tags = LinearChain(*scores, mask.to(device), **options), TAGS.to(device)
    found = {
        "score": chain.score(tags),
        "log_prob": chain.log_prob(tags),
        "log_partition": chain.log_partition(),
        "marginals": chain.marginals(),
        "pair_marginals": chain.pair_marginals(),
        "window_marginals": chain.window_marginals(tags),
        "entropy": chain.entropy(),
    }
    for name, answer in list(found.items()):
        weights = torch.linspace(0, 1, answer.numel()).view(answer.shape).to(device)
        gradients = torch.autograd.grad(answer, scores, weights, retain_graph=True)
        found |= {f"{name} gradient {i}": gradient for i, gradient in enumerate(gradients)}
    torch.manual_seed(0)
    found["sample is legal"] = chain.score(chain.sample(2)[:, 1]).isfinite()
    found["viterbi"], found["beam"] = chain.viterbi(), chain.beam(2)
    found["nbest"], found["nbest scores"] = chain.nbest(3)
    assert {answer.device for answer in found.values()} == {device}
    return {name: answer.cpu() for name, answer in found.items()}


@per_position
@underflowing
@pytest.mark.parametrize("mask", [PADDED, WITH_HOLES], ids=["padded", "holes"])
@pytest.mark.parametrize("rules", [nullcontext, without_float64])
def test_another_device_agrees_with_the_cpu(steps, scale, mask, rules):
    with rules():
        found = answers(random_scores(steps, scale, DEVICE), mask)
    assert_close(found, answers(random_scores(steps, scale), mask), atol=2e-4, rtol=1e-5)


@per_position
@underflowing
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_autocast_changes_no_answer(steps, scale, dtype):
    scores = random_scores(steps, scale, dtype=dtype)
    with torch.autocast("cpu", torch.bfloat16):
        found = answers(scores, PADDED)
    assert_close(found, answers(scores, PADDED), atol=0, rtol=0)


@per_position
def test_skipping_validation_changes_no_answer(steps):
    scores = random_scores(steps, 1)
    assert_close(answers(scores, PADDED, validate_args=False), answers(scores, PADDED))


@per_position
@underflowing
@pytest.mark.parametrize(
    "query",
    [
        lambda chain, tags: chain.log_prob(tags).sum().backward(),
        lambda chain, tags: chain.log_partition().sum().backward(),
        lambda chain, tags: chain.viterbi(),
        lambda chain, tags: chain.beam(3),
    ],
    ids=["log_prob", "log_partition", "viterbi", "beam"],
)
def test_without_validation_the_host_waits_once(steps, scale, query):
    scores, mask, tags = random_scores(steps, scale, DEVICE), PADDED.to(DEVICE), TAGS.to(DEVICE)
    with count_synchronisations() as counts:
        query(LinearChain(*scores, mask, validate_args=False), tags)
    assert counts.total() == 1, counts


@pytest.mark.parametrize(("score", "message"), [(-math.inf, "no legal path"), (math.nan, "NaN")])
@pytest.mark.parametrize("device", ["cpu", DEVICE])
def test_without_validation_a_row_that_cannot_be_decoded_is_still_refused(score, message, device):
    emissions = torch.zeros(2, 3, 2)
    emissions[1, 1] = score
    transitions = torch.zeros(2, 2, device=device)
    chain = LinearChain(emissions.to(device), transitions, validate_args=False)
    for decode in (chain.viterbi, lambda: chain.beam(2)):
        with pytest.raises(NeurotagError, match=f"Row 1 .*{message}"):
            decode()


@pytest.mark.parametrize("rules", [nullcontext, without_float64])
def test_a_second_order_chain_agrees_with_the_cpu(rules):
    torch.manual_seed(0)
    inputs = torch.randn(3, 6, 4), torch.randn(5, 5, 5), PADDED

    def second_order_answers(device):
        chain, tags = SecondOrderChain(*(x.to(device) for x in inputs)), TAGS.to(device)
        found = [chain.log_prob(tags), chain.marginals(), chain.window_marginals(tags)]
        found += [chain.viterbi(), chain.beam(2), *chain.nbest(3)]
        return [answer.cpu() for answer in found]

    with rules():
        found = second_order_answers(DEVICE)
    assert_close(found, second_order_answers("cpu"), atol=1e-5, rtol=1e-5, check_dtype=False)
