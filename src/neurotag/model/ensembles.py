"""How the branches of a task head, each [batch, time, states], become one set of emissions."""

import torch
from torch import Tensor, nn


class SumEnsemble(nn.Module):
    """The branches are added up, and learn as one model."""

    offsets: Tensor  # [states], added when tagging; tuned on dev

    def __init__(self, states: int) -> None:
        super().__init__()
        self.register_buffer("offsets", torch.zeros(states))

    def forward(self, branches: list[Tensor]) -> Tensor:
        """Give the emissions to tag with."""
        return sum(branches, self.offsets)

    def members(self, branches: list[Tensor]) -> list[Tensor]:
        """Give the emissions of each model that is trained on its own."""
        return [sum(branches[1:], branches[0])]


class MeanEnsemble(SumEnsemble):
    """Each branch learns the task alone, and tagging takes their weighted mean.

    Learned as one, sparse features soon fit the data and leave the encoder little to learn. See
    Sutton, Sindelar and McCallum (2006), "Reducing Weight Undertraining in Structured
    Discriminative Learning".
    """

    share: Tensor  # the weight of the last branch, which is the encoder's; tuned on dev

    def __init__(self, states: int) -> None:
        super().__init__(states)
        self.register_buffer("share", torch.tensor(0.5))

    def forward(self, branches: list[Tensor]) -> Tensor:
        *others, last = branches
        if not others:
            return last + self.offsets
        mean_of_others = sum(others[1:], others[0]) / len(others)
        return torch.lerp(mean_of_others, last, self.share) + self.offsets

    def members(self, branches: list[Tensor]) -> list[Tensor]:
        return branches


ENSEMBLES = {"sum": SumEnsemble, "mean": MeanEnsemble}
