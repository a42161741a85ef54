"""Small loops run on NumPy's views of the tensors, and nothing that a caller sees may change."""

import math

import pytest
import torch
from torch.testing import assert_close

from neurotag import LinearChain, NeurotagError
from neurotag.chain.reference import LogSpacePass
from neurotag.chain.scaled import ScaledPass


@pytest.mark.parametrize(("batch", "tags"), [(0, 3), (1, 1), (1, 17), (32, 17), (32, 100)])
@pytest.mark.parametrize("per_position", [False, True])
def test_small_and_large_steps_agree_with_the_reference(batch, tags, per_position):
    torch.manual_seed(0)
    steps = (batch, 6) if per_position else ()
    emissions, transitions = torch.randn(batch, 7, tags), torch.randn(*steps, tags, tags)
    mask = torch.arange(7) < torch.randint(1, 8, (batch, 1))
    chain = LinearChain(emissions, transitions, torch.randn(tags), torch.randn(tags), mask)
    plain = LogSpacePass(chain._scores)
    assert isinstance(chain._pass, ScaledPass)
    assert_close(chain.log_partition(), plain.log_partition.float())
    assert_close(chain.marginals(), plain.marginals().float())
    assert torch.equal(chain.viterbi(), chain.nbest(1).tags[:, 0])


def test_a_sentence_alone_breaks_ties_as_it_does_in_a_batch():
    torch.manual_seed(0)
    emissions, transitions = torch.randint(2, (20, 9, 4)).float(), torch.randint(2, (4, 4)).float()
    alone = [LinearChain(row[None], transitions).viterbi() for row in emissions]
    assert torch.equal(torch.cat(alone), LinearChain(emissions, transitions).viterbi())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("score", "message"), [(-math.inf, "no legal path"), (math.inf, "NaN"), (math.nan, "NaN")]
)
def test_scores_that_are_not_finite_give_an_error_and_no_warning(score, message):
    emissions = torch.zeros(1, 3, 2)
    emissions[0, 1] = score
    chain = LinearChain(emissions, torch.tensor([[0, -math.inf], [0, 0]]))
    assert not chain.log_partition().isfinite()
    with pytest.raises(NeurotagError, match=message):
        chain.viterbi()


def test_finite_scores_whose_sum_over_the_batch_overflows_are_decoded():
    emissions = torch.tensor([-3e38, -2e38]).expand(2, 1, 2)
    assert LinearChain(emissions, torch.zeros(2, 2)).viterbi().tolist() == [[1], [1]]


def decode(emissions):
    return LinearChain(emissions, torch.zeros(3, 3)).viterbi()


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*jit.trace")
def test_a_trace_of_viterbi_follows_its_input():
    torch.manual_seed(0)
    example, emissions = torch.randn(2, 2, 5, 3)
    traced = torch.jit.trace(decode, example, check_trace=False)
    assert torch.equal(traced(emissions), emissions.argmax(2))


def test_viterbi_works_inside_a_function_transform():
    torch.manual_seed(0)
    emissions = torch.randn(2, 5, 3)
    gradient = torch.func.grad(lambda x: x.gather(2, decode(x)[..., None]).sum())(emissions)
    assert torch.equal(gradient.argmax(2), emissions.argmax(2))
