"""The Kalman filter and smoother, against conditioning the dense joint Gaussian."""

import pytest
import torch
from torch.distributions import MultivariateNormal
from torch.testing import assert_close

from neurotag import GaussianChain, NeurotagError

STATE, SIZE = 3, 2
MASK = torch.tensor([[1, 1, 1, 1, 1], [0, 1, 0, 1, 1], [1, 0, 0, 0, 0], [0, 0, 0, 0, 0]]).bool()
OBSERVED = torch.tensor([[1, 1, 0, 1, 1], [1, 0, 1, 1, 1], [1] * 5, [1] * 5]).bool()


def factors(*batch, rank=STATE):
    torch.manual_seed(0)
    shapes = [(STATE, STATE), (STATE, rank), (SIZE, STATE), (SIZE, SIZE), (STATE,), (STATE, rank)]
    return [0.7 * torch.randn(*batch, *shape, dtype=torch.float64) for shape in shapes]


def model_of(a, q, c, r, mean, p):
    return a, q @ q.mT, c, r @ r.mT + 0.1 * torch.eye(SIZE), mean, p @ p.mT


def dense(observations, seen, a, q, c, r, mean, p):
    """Give the log likelihood, and each state's mean and covariance given what was `seen`."""
    time = len(observations)
    powers = [[a.matrix_power(max(t - s, 0)) * (t >= s) for s in range(time)] for t in range(time)]
    mixing = torch.cat([torch.cat(row, 1) for row in powers])
    means = mixing[:, :STATE] @ mean
    joint = mixing @ torch.block_diag(p, *[q] * (time - 1)) @ mixing.T
    rows, log_likelihood = seen.repeat_interleave(SIZE), torch.zeros((), dtype=torch.float64)
    if seen.any():
        reads, y = torch.block_diag(*[c] * time)[rows], observations.flatten()[rows]
        spread = reads @ joint @ reads.T + torch.block_diag(*[r] * time)[rows][:, rows]
        log_likelihood = MultivariateNormal(reads @ means, spread).log_prob(y)
        gain = joint @ reads.T @ spread.inverse()
        means, joint = means + gain @ (y - reads @ means), joint - gain @ reads @ joint
    blocks = joint.view(time, STATE, time, STATE).diagonal(dim1=0, dim2=2).permute(2, 0, 1)
    return log_likelihood, means.view(time, STATE), blocks


@pytest.mark.parametrize(("batch", "rank"), [((), STATE), ((4,), STATE), ((), 1), ((), 0)])
def test_it_matches_the_dense_joint_gaussian(batch, rank):
    model = model_of(*factors(*batch, rank=rank))
    observations = torch.randn(4, 5, SIZE, dtype=torch.float64)
    observations[~(MASK & OBSERVED)] = torch.nan
    chain = GaussianChain(observations, *model, MASK, OBSERVED)
    for row, real in enumerate(MASK[:3]):
        own = [each[row] for each in model] if batch else model
        y, seen = observations[row, real], OBSERVED[row, real]
        smoothed = [each[row, real] for each in chain.smoothed()]
        assert_close([chain.log_likelihood()[row], *smoothed], dense(y, seen, *own))
        for t in range(len(y)):
            expected = dense(y[: t + 1], seen[: t + 1], *own)[1:]
            assert_close([x[row, real][t] for x in chain.filtered()], [x[t] for x in expected])
    assert chain.log_likelihood()[3] == 0
    assert not any(each[~MASK].any() for each in (*chain.filtered(), *chain.smoothed()))


def test_gradients():
    def results(observations, *given):
        chain = GaussianChain(observations, *model_of(*given), MASK, OBSERVED)
        return chain.log_likelihood(), *chain.smoothed(), *chain.filtered()

    inputs = [*factors(), torch.randn(4, 5, SIZE, dtype=torch.float64)]
    leaves = [each.requires_grad_() for each in (inputs[-1], *inputs[:-1])]
    assert torch.autograd.gradcheck(results, leaves, fast_mode=True)


def test_a_long_row_stays_accurate_in_float32_and_under_autocast():
    model, observations = model_of(*factors()), torch.randn(1, 500, SIZE)
    exact = GaussianChain(observations.double(), *model)
    with torch.autocast("cpu"):
        found = GaussianChain(observations, *(each.float() for each in model)).smoothed()
    assert_close(found, exact.smoothed(), check_dtype=False, atol=1e-3, rtol=1e-3)


def test_no_positions_and_bad_input():
    a, q, c, r, mean, p = model_of(*factors())
    empty = GaussianChain(torch.zeros(2, 0, SIZE), a, q, c, r, mean, p)
    assert empty.log_likelihood().tolist() == [0, 0]
    assert [x.shape for x in empty.smoothed()] == [(2, 0, STATE), (2, 0, STATE, STATE)]
    with pytest.raises(NeurotagError, match=r"emission must be \[2, 3\]"):
        GaussianChain(torch.zeros(1, 4, SIZE), a, q, c.T, r, mean, p)
    with pytest.raises(NeurotagError, match="position 0 is not positive definite"):
        GaussianChain(torch.zeros(1, 4, SIZE), a, q, c, -100 * r, mean, p).log_likelihood()


def test_a_vague_start_in_float32():
    moves, reads = torch.tensor([[1.0, 1.0], [0.0, 1.0]]), torch.tensor([[1.0, 0.0]])
    model = moves, 0.01 * torch.eye(2), reads, 0.1 * torch.eye(1), torch.zeros(2)
    observations = torch.tensor([[[0.1], [0.9], [2.1], [2.9]]])
    vague, wide = (GaussianChain(observations, *model, n * torch.eye(2)) for n in (1e5, 1e2))
    assert_close(vague.smoothed(), wide.smoothed(), atol=2e-3, rtol=0)
