"""Choose the fastest pass that is right, and give its answers gradients."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from neurotag.chain.reference import LogSpacePass
from neurotag.chain.scaled import ScaledPass
from neurotag.chain.scores import Scores

Pass = ScaledPass | LogSpacePass


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Turn autocast off, since mixed precision must not round products of probabilities."""
    if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


def forward_backward(scores: Scores) -> Pass:
    """Run the scaled pass if it does not underflow, and else the slower one in log space."""
    scores = scores.detach()
    device = scores.emissions.device
    dtypes = [scores.emissions.dtype]
    # Each attempt ends in a check that the host waits for, so other devices get one attempt.
    if device.type == "cpu" and torch.float64 not in dtypes:
        dtypes.append(torch.float64)
    with full_precision(device):
        for dtype in dtypes:
            scaled = ScaledPass(scores.to(dtype))
            if not scaled.underflowed():
                return scaled
    return LogSpacePass(scores)


class LogPartition(torch.autograd.Function):
    """The gradient of log Z is the marginals, so no step of the recurrence is recorded."""

    @staticmethod
    def forward(ctx: Any, emissions: Tensor, transitions: Tensor, done: Pass) -> Tensor:
        ctx.done = done
        ctx.save_for_backward(emissions, transitions)
        return done.log_partition.to(emissions.dtype, copy=True)

    @staticmethod
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor, Tensor | None, None]:
        done: Pass = ctx.done
        if torch.is_grad_enabled():  # a second derivative is wanted
            emissions, transitions = ctx.saved_tensors
            done = LogSpacePass(Scores(emissions, transitions, done.scores.mask))
        with full_precision(weights.device):
            by_emission = done.marginals() * weights.view(-1, 1, 1)
            if not ctx.needs_input_grad[1]:
                return by_emission, None, None
            if done.scores.static:
                return by_emission, done.transition_counts(weights), None
            return by_emission, done.pair_marginals() * weights.view(-1, 1, 1, 1), None


class Query(torch.autograd.Function):
    """Any other answer of a pass. Its gradient, seldom wanted, comes from the reference."""

    @staticmethod
    def forward(
        ctx: Any, emissions: Tensor, transitions: Tensor, done: Pass, ask: Callable[[Pass], Tensor]
    ) -> Tensor:
        ctx.mask, ctx.ask = done.scores.mask, ask
        ctx.save_for_backward(emissions, transitions)
        with full_precision(emissions.device):
            return ask(done).to(emissions.dtype).contiguous()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        emissions, transitions = (saved.detach().requires_grad_() for saved in ctx.saved_tensors)
        with torch.enable_grad():
            answer = ctx.ask(LogSpacePass(Scores(emissions, transitions, ctx.mask)))
        inputs = (emissions, transitions)
        return *torch.autograd.grad(answer, inputs, weights, allow_unused=True), None, None
