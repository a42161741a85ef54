"""A batch of chains whose states are vectors: the Kalman filter and smoother."""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from neurotag.chain.posterior import full_precision
from neurotag.errors import NeurotagError


class Gaussians(NamedTuple):
    """A distribution over the state at each position. Both are 0 where masked."""

    means: Tensor  # [batch, time, state]
    covariances: Tensor  # [batch, time, state, state]


class _Step(NamedTuple):
    """What the filter leaves at one position. Vectors are columns, [batch, size, 1]."""

    mean: Tensor
    covariance: Tensor
    log_density: Tensor  # [batch], of the observation given those before it
    transition: Tensor  # the matrix that led here
    kept: Tensor  # the share of the prediction that the observation left standing
    pull: Tensor  # the gradient of `log_density` in the predicted mean
    information: Tensor  # minus its second derivative


class GaussianChain:
    """A batch of linear Gaussian state-space models, with exact inference.

    It is the continuous twin of LinearChain: the filter is the forward algorithm, and the smoother
    is forward-backward. See Kalman (1960), "A New Approach to Linear Filtering and Prediction
    Problems", and for the smoother Durbin and Koopman (2012), "Time Series Analysis by State Space
    Methods". All results have gradients. The model is:

        state[0] ~ Normal(start_mean, start_covariance)
        state[t] ~ Normal(transition @ state[t - 1], transition_covariance)
        observations[t] ~ Normal(emission @ state[t], emission_covariance)

    Args:
        observations: [batch, time, size].
        transition: [state, state]. This and the next five may each have a leading batch dimension.
        transition_covariance: [state, state]. It may be singular.
        emission: [size, state].
        emission_covariance: [size, size].
        start_mean: [state].
        start_covariance: [state, state]. It may be singular.
        mask: [batch, time], true at real positions. The others are skipped wherever they stand.
        observed: [batch, time], false where time passes but nothing was measured.

    Raises:
        NeurotagError: If the shapes do not fit together, or, from a query, if an observation's
            predicted covariance is not positive definite.

    Examples:
        >>> one = torch.ones(1, 1)  # a random walk, seen through noise
        >>> observations = torch.tensor([[[1.0], [3.0]]])
        >>> chain = GaussianChain(observations, one, one, one, one, torch.zeros(1), one)
        >>> chain.smoothed().means.flatten()
        tensor([1., 2.])
    """

    def __init__(
        self,
        observations: Tensor,
        transition: Tensor,
        transition_covariance: Tensor,
        emission: Tensor,
        emission_covariance: Tensor,
        start_mean: Tensor,
        start_covariance: Tensor,
        mask: Tensor | None = None,
        observed: Tensor | None = None,
    ) -> None:
        if observations.dim() != 3 or start_mean.dim() == 0:
            raise NeurotagError(
                "observations must be [batch, time, size] and start_mean [state], but they are "
                f"{list(observations.shape)} and {list(start_mean.shape)}."
            )
        (batch, time, size), state = observations.shape, start_mean.shape[-1]
        given = observations, transition, transition_covariance, emission, emission_covariance
        dtypes = [each.dtype for each in (*given, start_mean, start_covariance)]
        self._dtype = torch.float64 if torch.float64 in dtypes else torch.float32  # of the results
        # With a vague start, covariances are small differences of large numbers.
        dtype = torch.float32 if observations.device.type == "mps" else torch.float64

        def batched(name: str, value: Tensor, *shape: int) -> Tensor:
            if value.shape not in (shape, (batch, *shape)):
                wanted = f"{list(shape)} or {[batch, *shape]}"
                raise NeurotagError(f"{name} must be {wanted}, but is {list(value.shape)}.")
            return value.to(dtype).expand(batch, *shape)

        def flags(name: str, value: Tensor | None) -> Tensor:
            if value is None:
                return observations.new_ones(batch, time, dtype=torch.bool)
            return batched(name, value, time) != 0

        self._transition = batched("transition", transition, state, state)
        self._drift = batched("transition_covariance", transition_covariance, state, state)
        self._emission = batched("emission", emission, size, state)
        self._noise = batched("emission_covariance", emission_covariance, size, size)
        self._start_mean = batched("start_mean", start_mean, state)[..., None]
        self._start_covariance = batched("start_covariance", start_covariance, state, state)
        self._mask = flags("mask", mask)
        self._observed = self._mask & flags("observed", observed)
        self._observations = observations.to(dtype).where(self._observed[..., None], 0)

    def log_likelihood(self) -> Tensor:
        """Compute the log density of the observations, the states integrated out.

        Returns:
            The log likelihood of each row, [batch]. It is 0 for a row with no observation.
        """
        nothing = self._observations[:, :0].sum((1, 2))
        return sum((step.log_density for step in self._steps), nothing).to(self._dtype)

    def filtered(self) -> Gaussians:
        """Compute each state's distribution given the observations up to it.

        Returns:
            The means, [batch, time, state], and the covariances, [batch, time, state, state].
        """
        return self._stacked([(step.mean, step.covariance) for step in self._steps])

    def smoothed(self) -> Gaussians:
        """Compute each state's distribution given all the observations of its row.

        Returns:
            The means, [batch, time, state], and the covariances, [batch, time, state, state].
        """
        # These two carry what the later observations say. No state's covariance is inverted.
        pull, information = torch.zeros_like(self._start_mean), torch.zeros_like(self._drift)
        found = []
        with full_precision(self._mask.device):
            for step in reversed(self._steps):
                spread = step.covariance
                found.append((step.mean + spread @ pull, spread - spread @ information @ spread))
                pull = step.transition.mT @ (step.pull + step.kept.mT @ pull)
                information = step.information + step.kept.mT @ information @ step.kept
                information = step.transition.mT @ information @ step.transition
        return self._stacked(found[::-1])

    @cached_property
    def _steps(self) -> list[_Step]:
        mean, covariance = self._start_mean, self._start_covariance
        identity = torch.eye(mean.shape[1], dtype=mean.dtype, device=mean.device)
        moves = self._mask & (self._mask.cumsum(1) > 1)  # a row's first position has the start
        steps = []
        with full_precision(mean.device):
            for t in range(moves.shape[1]):
                transition = self._transition.where(moves[:, t, None, None], identity)
                drift = self._drift.where(moves[:, t, None, None], 0)
                mean = transition @ mean
                covariance = transition @ covariance @ transition.mT + drift
                steps.append(self._update(t, mean, covariance, transition, identity))
                mean, covariance = steps[-1].mean, steps[-1].covariance
        return steps

    def _update(
        self, t: int, mean: Tensor, covariance: Tensor, transition: Tensor, identity: Tensor
    ) -> _Step:
        """Correct a predicted state by the observation at position t, where there is one."""
        seen = self._observed[:, t]
        emission = self._emission.where(seen[:, None, None], 0)
        size = emission.shape[1]
        noise = self._noise.where(seen[:, None, None], torch.eye(size).to(mean))
        try:
            root = torch.linalg.cholesky(emission @ covariance @ emission.mT + noise)
        except torch.linalg.LinAlgError:
            raise NeurotagError(
                f"The covariance of the observation at position {t} is not positive definite. "
                "Check the three covariances."
            ) from None
        error = self._observations[:, t, :, None] - emission @ mean
        weighted = torch.cholesky_solve(emission, root).mT  # [batch, state, size]
        gain = covariance @ weighted
        kept = identity - gain @ emission
        distance = (error * torch.cholesky_solve(error, root)).sum((1, 2))
        log_volume = root.diagonal(dim1=1, dim2=2).log().sum(1) + size * math.log(2 * math.pi) / 2
        return _Step(
            mean=mean + gain @ error,
            covariance=kept @ covariance @ kept.mT + gain @ noise @ gain.mT,  # Joseph's stable form
            log_density=(-distance / 2 - log_volume).where(seen, 0),
            transition=transition,
            kept=kept,
            pull=weighted @ error,
            information=weighted @ emission,
        )

    def _stacked(self, found: list[tuple[Tensor, Tensor]]) -> Gaussians:
        if found:
            means, covariances = (torch.stack(each, 1) for each in zip(*found, strict=True))
        else:
            means, covariances = self._start_mean[:, None][:, :0], self._drift[:, None][:, :0]
        real = self._mask[..., None, None]
        means, covariances = means.where(real, 0), (covariances + covariances.mT).where(real, 0) / 2
        return Gaussians(means[..., 0].to(self._dtype), covariances.to(self._dtype))
