"""How many of a machine's cores a command uses, and in what way.

torch's threads spin while they wait for each other, so a run crawls if any other program holds a
core. A small model therefore gets one torch thread, and worker processes that sleep while they
wait. Only the products of a large model, such as a transformer, are worth sharing out.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import nn

from neurotag.system.cores import within_quota

_LARGE = 2_000_000  # weights outside any table

# GNU OpenMP's threads do not survive a fork, and a child would wait for them for ever. With one
# thread it never calls on them. The workers of torch's own DataLoader do the same.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


@dataclass(frozen=True)
class Threads:
    """How the cores are shared between torch and the processes that help it."""

    for_torch: int
    spare_cores: int  # for worker processes


def choose_threads(network: nn.Module, wanted: int | None, cores: int) -> Threads:
    """Share `cores` out. `wanted` is the user's number of torch threads, and leaves none spare."""
    if wanted is not None:
        return Threads(wanted, 0)
    layers = (m for m in network.modules() if isinstance(m, nn.Linear | nn.RNNBase | nn.Conv1d))
    size = sum(weights.numel() for layer in layers for weights in layer.parameters())
    size += sum(getattr(m, "outside_weights", 0) for m in network.modules())  # a frozen transformer
    if size >= _LARGE:
        return Threads(cores, 0)
    return Threads(1, cores - 1)


def available_cores(processes: int = 1) -> int:
    """Count the cores for each of so many processes. OMP_NUM_THREADS lowers the number."""
    return max(within_quota(torch.get_num_threads()) // processes, 1)


def keep_to_quota() -> None:
    """Lower torch's number of threads to a container's CPU quota, which torch does not know of."""
    cores = available_cores()
    if cores < torch.get_num_threads():
        torch.set_num_threads(cores)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Set torch's number of threads, and afterwards put it back."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
