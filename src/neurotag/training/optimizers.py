"""Optimisers that take sparse gradients, and the pairing of optimisers with a network's weights."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from neurotag.config.rules import Amount, Flag, Positive, check_value
from neurotag.config.schema import Component
from neurotag.errors import NeurotagError
from neurotag.model.network import Network
from neurotag.training.components import create

Table = nn.Embedding | nn.EmbeddingBag


def _touched(gradient: Tensor) -> tuple[Tensor, Tensor]:
    """Give the rows that have a gradient, and that gradient: [n], [n, ...]."""
    if not gradient.is_sparse:
        return torch.arange(len(gradient), device=gradient.device), gradient.clone()
    rows, places = gradient._indices()[0].unique(return_inverse=True)
    values = gradient._values()
    return rows, values.new_zeros(len(rows), *values.shape[1:]).index_add_(0, places, values)


class RowSgd(Optimizer):
    """Gradient descent with L2 and weight averaging, both kept up lazily.

    A step costs time only in the rows that have a gradient. The averaging is that of Collins
    (2002), kept up as in Daumé (2006), "Practical Structured Learning Techniques for Natural
    Language Processing".

    Args:
        l2: each step is charged l2 / 2 * |weights|^2. A row pays what it owes when next touched.
        average: tag with the mean of the weights over all steps.
    """

    def __init__(self, params: Iterable[Any], lr: Positive, l2: Amount, average: Flag) -> None:
        super().__init__(params, {"lr": lr, "l2": l2, "average": average, "steps": 0})

    def _rate(
        self, weights: Tensor, state: dict[str, Tensor], rows: Tensor, gradient: Tensor
    ) -> Tensor | float:
        return 1.0

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            group["steps"] += 1
            for weights in group["params"]:
                if weights.grad is not None:
                    # A single number is one row.
                    rows, gradient = _touched(weights.grad if weights.dim() else weights.grad[None])
                    table = torch.atleast_1d(weights)
                    self._update(table, rows, gradient, self.state[weights], group)

    def _update(
        self,
        weights: Tensor,
        rows: Tensor,
        gradient: Tensor,
        state: dict[str, Tensor],
        group: dict[str, Any],
    ) -> None:
        rate = group["lr"] * self._rate(weights, state, rows, gradient)
        change = gradient.mul_(rate).neg_()
        if group["l2"]:
            paid = _slot(state, "paid", weights, len(weights))
            owed = (group["steps"] - paid[rows]).view(-1, *[1] * (weights.dim() - 1))
            paid.index_fill_(0, rows, group["steps"])
            decay = owed * (group["l2"] * rate)  # taken implicitly, so it never overshoots zero
            change -= weights.index_select(0, rows) * (decay / (1 + decay))
        weights.index_add_(0, rows, change)
        if group["average"]:
            # The mean is the weights less each change, by the share of steps that came before it.
            lag = _slot(state, "lag", weights, *weights.shape)
            lag.index_add_(0, rows, change, alpha=group["steps"] - 1)

    def averages(self) -> dict[Tensor, Tensor]:
        """Give the mean over all steps of each weight that is averaged."""
        return {
            weights: weights.detach().sub(
                self.state[weights]["lag"].view_as(weights), alpha=1 / group["steps"]
            )
            for group in self.param_groups
            for weights in group["params"]
            if "lag" in self.state.get(weights, {})
        }


class RowAdagrad(RowSgd):
    """Each weight's rate falls with the root of its squared gradients so far, plus `initial`.

    See Duchi, Hazan and Singer (2011), "Adaptive Subgradient Methods for Online Learning and
    Stochastic Optimization".
    """

    def __init__(
        self, params: Iterable[Any], lr: Positive, l2: Amount, average: Flag, initial: Positive
    ) -> None:
        super().__init__(params, lr, l2, average)
        self.initial = initial

    def _rate(
        self, weights: Tensor, state: dict[str, Tensor], rows: Tensor, gradient: Tensor
    ) -> Tensor:
        sums = _slot(state, "squares", weights, *weights.shape)
        squares = sums.index_select(0, rows).addcmul_(gradient, gradient)
        sums.index_copy_(0, rows, squares)
        return squares.add_(self.initial).rsqrt_()


def _slot(state: dict[str, Tensor], name: str, like: Tensor, *shape: int) -> Tensor:
    if name not in state:
        state[name] = like.new_zeros(shape)
    return state[name]


class JointOptimizer(Optimizer):
    """Several optimisers, each with its own weights, as the one that Lightning steps.

    It shares their parameter groups, so one scheduler sets the rates of all.
    """

    def __init__(self, members: list[Optimizer]) -> None:
        self.members = members
        super().__init__(self._groups(), {})

    def _groups(self) -> list[dict[str, Any]]:
        return [group for member in self.members for group in member.param_groups]

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        for member in self.members:
            member.step()
        return loss

    def averages(self) -> dict[Tensor, Tensor]:
        """Give the mean over all steps of each weight that a member averages."""
        averaging = (member for member in self.members if isinstance(member, RowSgd))
        return {
            weights: mean for member in averaging for weights, mean in member.averages().items()
        }

    def state_dict(self) -> dict[str, Any]:
        return {"members": [member.state_dict() for member in self.members]}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        for member, state in zip(self.members, state_dict["members"], strict=True):
            member.load_state_dict(state)
        self.param_groups = self._groups()  # loading makes new ones


def sparse_tables(network: Network) -> list[Table]:
    """List the tables whose gradient holds only the rows that a batch used."""
    return [module for module in network.modules() if isinstance(module, Table) and module.sparse]


def build_optimizer(
    network: Network,
    loss: nn.Module,
    tables: list[Table],
    optimizer: Component,
    sparse_optimizer: Component | None,
) -> JointOptimizer:
    """Give `tables` to `sparse_optimizer`, if there is one, and all other weights to `optimizer`.

    A part with an `lr` of its own, such as a transformer, learns at that rate. The weights of
    the loss, if it has any, get an optimiser of their own.
    """
    members, taken = [], set[Tensor]()
    if tables:
        _require_sparse_support(sparse_optimizer or optimizer)
    if tables and sparse_optimizer is not None:
        members.append(_create(sparse_optimizer, [table.weight for table in tables]))
        taken.update(table.weight for table in tables)
    groups = []
    with_own_rate = [part for part in network.parts().values() if hasattr(part, "lr")]
    for module in [*with_own_rate, network]:
        weights = [w for w in module.parameters() if w.requires_grad and w not in taken]
        taken.update(weights)
        if weights:
            own_rate = {} if module is network else {"lr": module.lr}
            groups.append({"params": weights, **own_rate})
    if groups:
        members.append(_create(optimizer, groups))
    if loss_weights := [weights for weights in loss.parameters() if weights.requires_grad]:
        members.append(_create(optimizer, loss_weights))
    return JointOptimizer(members)


def _create(optimizer: Component, weights: list[Any]) -> Optimizer:
    if optimizer.target.startswith("torch.optim.") and "lr" in optimizer.arguments:
        check_value(f"{optimizer.key}.lr", optimizer.arguments["lr"], Positive)
    return create(optimizer, weights)


def _require_sparse_support(optimizer: Component) -> None:
    """Try one step, since optimisers do not say whether they take sparse gradients."""
    table = nn.Embedding(2, 1, sparse=True, _weight=torch.zeros(2, 1))
    trial = _create(optimizer, [table.weight])
    with torch.enable_grad():
        table(torch.tensor([0])).sum().backward()
    try:
        trial.step()
    except (RuntimeError, NotImplementedError) as error:
        raise NeurotagError(
            f"{optimizer.key} is {optimizer.target}, which cannot update sparse features with "
            f"these settings ({str(error).splitlines()[0][:120]}). Set sparse_optimizer to one "
            "that can, such as the default or torch.optim.Adagrad."
        ) from None
