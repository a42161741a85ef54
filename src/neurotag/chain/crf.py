"""A CRF layer for any PyTorch model."""

import torch
from torch import Tensor, nn

from neurotag.chain.linear import LinearChain
from neurotag.errors import NeurotagError


class CRF(nn.Module):
    """Owns `transitions` [from, to], `start` and `end`; calling it gives a LinearChain."""

    def __init__(self, num_tags: int) -> None:
        super().__init__()
        if num_tags < 1:
            raise NeurotagError(f"num_tags must be at least 1, but is {num_tags}.")
        self.num_tags = num_tags
        self.transitions = nn.Parameter(torch.zeros(num_tags, num_tags))
        self.start = nn.Parameter(torch.zeros(num_tags))
        self.end = nn.Parameter(torch.zeros(num_tags))

    def forward(self, emissions: Tensor, mask: Tensor | None = None) -> LinearChain:
        """emissions: [batch, time, tags]; mask: [batch, time]."""
        return LinearChain(emissions, self.transitions, self.start, self.end, mask)

    def extra_repr(self) -> str:
        return f"num_tags={self.num_tags}"
