"""The usual training loss, a small batch on the CPU with one transition matrix, in NumPy.

At this size the hundred or so calls of torch around the loops of `ScaledPass` and in autograd
cost more than the arithmetic. So here the same rescaled forward-backward, the path's score and
the gradient are one node of the graph. Any case that it cannot answer goes the general way.

Arrays are [time, tags, batch], since NumPy is fast only along a long innermost dimension.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.chain.arrays import numpy_views
from neurotag.chain.reference import LogSpacePass
from neurotag.chain.scaled import is_small, underflow_floor
from neurotag.chain.scores import Scores

_MAX_COUNTS = 2**18  # the gradient adds up a table of expected counts, [time, from, to]


def fused_log_prob(scores: Scores, path: Tensor) -> Tensor | None:
    """Return log P(path), [batch, time] -> [batch], or None where the general way is needed."""
    batch, time, tags = scores.emissions.shape
    if batch == 0 or not scores.static or not is_small(scores) or time * tags**2 > _MAX_COUNTS:
        return None
    views = numpy_views(*scores.detach(), path)
    if views is None or not np.isfinite(views[1].max()):
        return None
    with np.errstate(all="ignore"):
        loss = _Loss(*views)
        if not np.isfinite(loss.log_prob).all() or loss.underflowed(underflow_floor(scores)):
            return None
    return _LogProb.apply(scores.emissions, scores.transitions, scores.mask, path, loss)


class _Loss:
    """The forward pass over one batch, and what its backward pass needs."""

    def __init__(
        self, emissions: np.ndarray, transitions: np.ndarray, mask: np.ndarray, path: np.ndarray
    ) -> None:
        batch, time, tags = emissions.shape
        self._mask = mask.T  # [time, batch]
        self._emissions, self._transitions = emissions, transitions
        # Where the path is in the flat emissions, and its steps in the flat transitions.
        self._places = np.arange(0, emissions.size, tags).reshape(batch, time) + path
        self._pairs = path[:, :-1] * tags + path[:, 1:]
        steps = np.where(mask[:, 1:], transitions.take(self._pairs), 0)
        score = emissions.take(self._places).sum(1, np.float64) + steps.sum(1, np.float64)

        weights = emissions.transpose(1, 2, 0).copy()
        shifts, move_shift = weights.max(1, keepdims=True), transitions.max()
        weights -= shifts
        self._weights = np.exp(weights, out=weights)
        self._moves = np.exp(transitions - move_shift)
        self._alphas, self._sums = self._forward()
        gains = (np.log(self._sums) + shifts)[:, 0]  # [time, batch]
        gains[1:] += move_shift
        log_partition = (gains * self._mask).sum(0, np.float64)
        self.log_prob = (score - log_partition).astype(emissions.dtype)

    def _forward(self) -> tuple[np.ndarray, np.ndarray]:
        """Return P(tag | the scores so far), and the sums that scaled it, [time, 1, batch]."""
        time, tags, batch = self._weights.shape
        alphas = self._weights.copy()
        sums, ones = np.empty((time, 1, batch), alphas.dtype), np.ones((1, tags), alphas.dtype)
        into = self._moves.T.copy()  # [to, from]
        previous = None
        for alpha, total in zip(alphas, sums, strict=True):
            if previous is not None:
                alpha *= into.dot(previous)
            alpha /= ones.dot(alpha, out=total)
            previous = alpha
        return alphas, sums

    def underflowed(self, floor: float) -> bool:
        """Return whether a reachable state has too little mass, as `ScaledPass` does."""
        small = self._alphas * self._sums <= floor
        if not small.any():
            return False
        dtype = self._alphas.dtype
        allowed = (self._transitions > -np.inf).T.astype(dtype)  # [to, from]
        small[1:] &= allowed @ (self._alphas[:-1] > 0).astype(dtype) > 0
        return bool((small & (self._emissions > -np.inf).transpose(1, 2, 0)).any())

    def gradients(self, by_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the path's counts less the expected ones, for emissions and for transitions."""
        onward = self._weights / self._sums
        onward *= self._alphas > 0
        # A row's recurrence starts from ones at its last position, so its padding stays at 0.
        last = self._mask.astype(onward.dtype)
        last[:-1] -= self._mask[1:]
        betas = last[:, None].repeat(len(self._moves), 1)
        following = None
        for beta, weighted in zip(betas[::-1], onward[::-1], strict=True):
            if following is not None:
                beta += self._moves.dot(following)
            weighted *= beta
            following = weighted

        before = self._alphas * -by_row
        by_emission = (before * betas).transpose(2, 0, 1).copy()  # [batch, time, tags]
        by_transition = self._moves * (before[:-1] @ onward[1:].transpose(0, 2, 1)).sum(0)
        taken = (self._mask * by_row).T  # [batch, time]
        by_emission.reshape(-1)[self._places] += taken
        counts = np.bincount(self._pairs.ravel(), taken[:, 1:].ravel(), by_transition.size)
        by_transition += counts.reshape(by_transition.shape)
        return by_emission, by_transition


class _LogProb(torch.autograd.Function):
    """Put a finished `_Loss` into the graph."""

    @staticmethod
    def forward(
        ctx: Any, emissions: Tensor, transitions: Tensor, mask: Tensor, path: Tensor, loss: _Loss
    ) -> Tensor:
        ctx.loss = loss
        ctx.save_for_backward(emissions, transitions, mask, path)
        return torch.from_numpy(loss.log_prob)

    @staticmethod
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        emissions, transitions, mask, path = ctx.saved_tensors
        views = None if torch.is_grad_enabled() else numpy_views(weights)
        if views is None:  # a second derivative is wanted, or the weights are batched by vmap
            gradients = _by_autograd(Scores(emissions, transitions, mask), path, weights)
        else:
            with np.errstate(all="ignore"):
                gradients = tuple(map(torch.from_numpy, ctx.loss.gradients(views[0])))
        return *gradients, None, None, None


def _by_autograd(scores: Scores, path: Tensor, weights: Tensor) -> tuple[Tensor, ...]:
    """Return the gradients for emissions and transitions from the reference recurrence."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # Fresh nodes, so that a route from one input to the other is not followed here too.
        inputs = [values.clone().requires_grad_() for values in scores[:2]]
        scores = Scores(inputs[0], inputs[1], scores.mask)
        log_prob = scores.of_path(path) - LogSpacePass(scores).log_partition
    return torch.autograd.grad(log_prob, inputs, weights, create_graph=create_graph)
