"""The fused training loss gives the reference's answers, or leaves the case to the general way."""

import math

import pytest
import torch
from hypothesis import given
from test_linear_chain import chains
from torch.testing import assert_close

from neurotag import LinearChain
from neurotag.chain.fused import fused_log_prob
from neurotag.chain.reference import LogSpacePass


def assert_matches_the_reference(chain, tags, inputs, tolerance=1e-4):
    score = chain.score(tags)
    legal = score.isfinite()
    plain = score - LogSpacePass(chain._scores).log_partition.to(score.dtype)
    fast = chain.log_prob(tags)
    assert_close(fast, plain.where(legal, -math.inf), atol=10 * tolerance, rtol=1e-5)
    weights = torch.arange(1.0, len(tags) + 1).where(legal, 0)
    options = {"retain_graph": True, "materialize_grads": True}
    gradients = [torch.autograd.grad(value, inputs, weights, **options) for value in (fast, plain)]
    assert_close(*gradients, atol=tolerance, rtol=1e-4)


@given(chains())
def test_any_small_chain_matches_the_reference(chain):
    inputs = [chain.emissions, chain.transitions, chain.start, chain.end]
    chain = LinearChain(*(values.requires_grad_() for values in inputs), chain.mask)
    tags = torch.arange(chain.mask.numel()).view(chain.mask.shape) // 2 % len(chain.start)
    assert_matches_the_reference(chain, tags, inputs)


@pytest.mark.parametrize("time_major", [False, True])
def test_a_padded_batch_under_constraints_is_fused(time_major):
    torch.manual_seed(0)
    emissions = torch.randn(9, 5, 4).transpose(0, 1) if time_major else torch.randn(5, 9, 4)
    inputs = [emissions, torch.randn(4, 4), torch.randn(4), torch.randn(4)]
    inputs[1][0, 3] = inputs[2][3] = -math.inf
    mask = torch.arange(9) < torch.tensor([[9], [4], [1], [0], [8]])
    chain = LinearChain(*(values.requires_grad_() for values in inputs), mask)
    tags = torch.randint(3, (5, 9))
    assert fused_log_prob(chain._scores, chain._path(tags)) is not None
    assert_matches_the_reference(chain, tags, inputs, tolerance=1e-5)


def test_a_state_that_underflows_and_later_wins_is_not_lost():
    transitions = torch.zeros(3, 3)
    transitions[0, 2] = -math.inf
    emissions = torch.tensor([0.0, -120, 20]).repeat(1, 12, 1).requires_grad_()
    chain = LinearChain(emissions, transitions, start=torch.tensor([0, 0, -math.inf]))
    assert_matches_the_reference(chain, torch.zeros(1, 12, dtype=torch.long), [emissions])


def test_one_token_needs_no_legal_transition():
    inputs = [torch.zeros(1, 1, 2), torch.full((2, 2), -math.inf)]
    chain = LinearChain(*(values.requires_grad_() for values in inputs))
    assert_matches_the_reference(chain, torch.tensor([[1]]), inputs)


def test_first_second_and_batched_derivatives():
    torch.manual_seed(0)
    shapes = [(2, 4, 3), (3, 3), (3,), (3,)]
    inputs = [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]
    mask, tags = torch.tensor([[0, 1, 0, 1], [1, 1, 1, 0]]), torch.randint(3, (2, 4))

    def log_prob(*scores):
        return LinearChain(*scores, mask).log_prob(tags)

    assert torch.autograd.gradcheck(log_prob, inputs, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(log_prob, inputs)
