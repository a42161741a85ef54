"""How alternative paths are summed. Scores along one path always add.

One recurrence serves both the best path and the sum of all, as in Goodman (1999), "Semiring
parsing".
"""

from collections.abc import Callable

import torch
from torch import Tensor

Semiring = Callable[[Tensor, int], Tensor]


def log_sum(scores: Tensor, dim: int) -> Tensor:
    """Do as logsumexp does, but with a gradient of 0 in place of NaN where all scores are -inf."""
    if not scores.requires_grad:
        return scores.logsumexp(dim)
    dead = scores.isneginf().all(dim, keepdim=True)
    return scores.masked_fill(dead, 0).logsumexp(dim).masked_fill(dead.squeeze(dim), -torch.inf)


def maximum(scores: Tensor, dim: int) -> Tensor:
    """Keep the best of the alternatives along `dim`, as Viterbi does."""
    return scores.amax(dim)


def widest(device: torch.device) -> torch.dtype:
    """Log scores grow with the length of a chain, so they want every digit there is."""
    if device.type == "mps":
        return torch.float32
    try:
        return torch.empty(0, dtype=torch.float64, device=device).dtype
    except (TypeError, RuntimeError):  # another device that has no float64
        return torch.float32
