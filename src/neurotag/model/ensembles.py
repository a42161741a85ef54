"""How several sources of emissions, each [batch, time, states], become one."""

import torch
from torch import Tensor, nn


class SumEnsemble(nn.Module):
    """The sum, learned as one."""

    offsets: Tensor  # [states], added when tagging; see training/balance.py

    def __init__(self, states: int) -> None:
        super().__init__()
        self.register_buffer("offsets", torch.zeros(states))

    def forward(self, scores: list[Tensor]) -> Tensor:
        return sum(scores, self.offsets)

    def to_train(self, scores: list[Tensor]) -> list[Tensor]:
        return [sum(scores[1:], scores[0])]


class MeanEnsemble(SumEnsemble):
    """Each source learns the task alone, and they vote.

    Learned as one, sparse features soon fit the data, and leave the encoder little to learn.
    """

    share: Tensor  # of the vote, for the last source: the encoder

    def __init__(self, states: int) -> None:
        super().__init__(states)
        self.register_buffer("share", torch.tensor(0.5))

    def forward(self, scores: list[Tensor]) -> Tensor:
        *others, last = scores
        if others:
            last = torch.lerp(sum(others[1:], others[0]) / len(others), last, self.share)
        return last + self.offsets

    def to_train(self, scores: list[Tensor]) -> list[Tensor]:
        return scores


ENSEMBLES = {"sum": SumEnsemble, "mean": MeanEnsemble}
