"""Optimisers whose step costs time only in the rows that have a gradient."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer


def _touched(gradient: Tensor) -> tuple[Tensor, Tensor]:
    """The rows that have a gradient, and that gradient: [n], [n, ...]."""
    if not gradient.is_sparse:
        return torch.arange(len(gradient), device=gradient.device), gradient.clone()
    rows, places = gradient._indices()[0].unique(return_inverse=True)
    values = gradient._values()
    return rows, values.new_zeros(len(rows), *values.shape[1:]).index_add_(0, places, values)


class RowSgd(Optimizer):
    """Gradient descent with L2 and weight averaging, both kept up lazily.

    Args:
        l2: each step is charged l2 / 2 * |weights|^2. A row pays what it owes when next touched.
        average: tag with the mean of the weights over all steps.
    """

    def __init__(self, params: Iterable[Any], lr: float, l2: float, average: bool) -> None:
        super().__init__(params, {"lr": lr, "l2": l2, "average": average, "steps": 0})

    def _rate(self, state: dict[str, Tensor], rows: Tensor, gradient: Tensor) -> Tensor | float:
        return 1.0

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            group["steps"] += 1
            for weights in group["params"]:
                if weights.grad is not None:
                    self._update(weights, self.state[weights], group)

    def _update(self, weights: Any, state: dict[str, Tensor], group: dict[str, Any]) -> None:
        rows, gradient = _touched(weights.grad)
        rate = group["lr"] * self._rate(state, rows, gradient)
        change = gradient.mul_(rate).neg_()
        if group["l2"]:
            paid = _slot(state, "paid", weights, len(weights))
            owed = (group["steps"] - paid[rows]).view(-1, *[1] * (weights.dim() - 1))
            paid[rows] = group["steps"]
            decay = owed * (group["l2"] * rate)  # taken implicitly, so it never overshoots zero
            change -= weights.index_select(0, rows) * (decay / (1 + decay))
        weights.index_add_(0, rows, change)
        if group["average"]:
            # The mean is the weights less each change, by the share of steps that came before it.
            lag = _slot(state, "lag", weights, *weights.shape)
            lag.index_add_(0, rows, change, alpha=group["steps"] - 1)

    @contextmanager
    def averaged(self) -> Iterator[None]:
        originals = []
        for group in self.param_groups:
            for weights in group["params"]:
                if "lag" in self.state[weights]:
                    originals.append((weights, weights.data))
                    weights.data = weights.data.sub(
                        self.state[weights]["lag"], alpha=1 / group["steps"]
                    )
        try:
            yield
        finally:
            for weights, data in originals:
                weights.data = data


class RowAdagrad(RowSgd):
    """Each weight's rate falls with the root of its squared gradients so far, plus `initial`."""

    def __init__(
        self, params: Iterable[Any], lr: float, l2: float, average: bool, initial: float
    ) -> None:
        super().__init__(params, lr, l2, average)
        self.initial = initial

    def _update(self, weights: Any, state: dict[str, Tensor], group: dict[str, Any]) -> None:
        _slot(state, "squares", weights, *weights.shape)
        super()._update(weights, state, group)

    def _rate(self, state: dict[str, Tensor], rows: Tensor, gradient: Tensor) -> Tensor:
        squares = state["squares"].index_select(0, rows).addcmul_(gradient, gradient)
        state["squares"].index_copy_(0, rows, squares)
        return squares.add_(self.initial).rsqrt_()


def _slot(state: dict[str, Tensor], name: str, like: Tensor, *shape: int) -> Tensor:
    if name not in state:
        state[name] = like.new_zeros(shape)
    return state[name]


class Joint(Optimizer):
    """Several optimisers, each with its own parameters, as the one that Lightning steps."""

    def __init__(self, members: list[Optimizer]) -> None:
        self.members = members
        super().__init__([p for m in members for g in m.param_groups for p in g["params"]], {})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        for member in self.members:
            member.step()
        return loss
