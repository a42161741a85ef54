"""The one form of a chain that every algorithm reads."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from neurotag.errors import NeurotagError


class NonFiniteScoresError(NeurotagError):
    """A search met a score that is NaN or +inf, as those of a model that has diverged are.

    A score of -inf is a constraint, so a row with no legal path raises a plain NeurotagError.
    """


class Scores(NamedTuple):
    """Real positions come first in each row, and start and end are part of the emissions."""

    emissions: Tensor  # [batch, time, tags], 0 where masked
    transitions: Tensor  # [from, to] or [batch, time - 1, from, to]
    mask: Tensor  # [batch, time]

    @property
    def static(self) -> bool:
        return self.transitions.dim() == 2

    def into(self, position: int) -> Tensor:
        """Give the transitions into `position`: [1 or batch, from, to]."""
        return self.transitions[None] if self.static else self.transitions[:, position - 1]

    def along(self, tags: Tensor) -> Tensor:
        """Give the transition scores, [batch, time - 1], of the paths `tags`, [batch, time]."""
        pairs = tags[:, :-1] * self.emissions.shape[2] + tags[:, 1:]
        if self.static:
            return self.transitions.flatten().gather(0, pairs.flatten()).view(pairs.shape)
        return pick(self.transitions.flatten(2), pairs)

    def of_path(self, tags: Tensor) -> Tensor:
        """Return the score of one path a row: [batch, time] -> [batch]."""
        steps = self.along(tags).where(self.mask[:, 1:], 0)
        return pick(self.emissions, tags).sum(1) + steps.sum(1)

    def to(self, dtype: torch.dtype) -> "Scores":
        return Scores(self.emissions.to(dtype), self.transitions.to(dtype), self.mask)

    def detach(self) -> "Scores":
        return Scores(self.emissions.detach(), self.transitions.detach(), self.mask)


def pick(values: Tensor, tags: Tensor) -> Tensor:
    """Take from `values`, [batch, time, tags], the entries of `tags`, [batch, time]."""
    return values.gather(2, tags[..., None]).squeeze(2)


def last_positions(mask: Tensor) -> Tensor:
    """Give a mask, [batch, time], that is true only at each row's last real position."""
    return mask != torch.cat([mask[:, 1:], torch.zeros_like(mask[:, :1])], 1)


def last_index(mask: Tensor) -> Tensor:
    """Return the index of each row's last real position, 0 if it has none: [batch, 1]."""
    return mask[:, 1:].sum(1, keepdim=True)


def known_true(condition: Tensor) -> bool:
    """Read a flag back from the device. Meta tensors have no values, so never."""
    return not condition.is_meta and bool(condition)


def require_paths(best: Tensor) -> None:
    """Refuse to decode rows whose best score, [batch], is not a finite number."""
    if best.is_meta or math.isfinite(best.sum()):
        return
    failed = ~best.isfinite()
    if failed.any():  # or else the sum overflowed
        row = int(failed.nonzero()[0])
        if best[row] == -torch.inf:
            raise NeurotagError(
                f"Row {row} of the batch has no legal path: every tag sequence meets a score "
                "of -inf. Loosen the constraints."
            )
        raise NonFiniteScoresError(f"Row {row} of the batch holds NaN or +inf scores.")
