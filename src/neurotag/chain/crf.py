"""A CRF layer for any PyTorch model."""

import torch
from torch import Tensor, nn

from neurotag.chain.linear import LinearChain
from neurotag.errors import NeurotagError


class CRF(nn.Module):
    """A linear-chain conditional random field, as the last layer of a network.

    The model is that of Lafferty, McCallum and Pereira (2001), "Conditional random fields:
    probabilistic models for segmenting and labeling sequence data". Calling the layer on
    emission scores gives a `LinearChain`, which has the loss and the decoders.

    Args:
        num_tags: The number of tags.

    Attributes:
        transitions: The learned score of each pair of tags, [from, to].
        start: The learned score of each tag as the first, [tags].
        end: The learned score of each tag as the last, [tags].

    Examples:
        >>> crf = CRF(num_tags=5)
        >>> emissions, tags = torch.randn(2, 7, 5), torch.randint(5, (2, 7))
        >>> loss = -crf(emissions).log_prob(tags).mean()
        >>> loss.backward()
        >>> crf.transitions.grad.shape
        torch.Size([5, 5])
    """

    def __init__(self, num_tags: int) -> None:
        super().__init__()
        if num_tags < 1:
            raise NeurotagError(f"num_tags must be at least 1, but is {num_tags}.")
        self.num_tags = num_tags
        self.transitions = nn.Parameter(torch.zeros(num_tags, num_tags))
        self.start = nn.Parameter(torch.zeros(num_tags))
        self.end = nn.Parameter(torch.zeros(num_tags))

    def forward(self, emissions: Tensor, mask: Tensor | None = None) -> LinearChain:
        """Combine emission scores with the layer's own.

        Args:
            emissions: The score of each tag at each position, [batch, time, tags].
            mask: True at real positions, [batch, time]. By default all are real.

        Returns:
            The distribution over each row's tag sequences.

        Examples:
            >>> emissions = torch.tensor([[[0.0, 1.0], [1.0, 0.0], [0.0, 0.0]]])
            >>> CRF(2)(emissions, mask=torch.tensor([[True, True, False]])).viterbi()
            tensor([[ 1,  0, -1]])
        """
        return LinearChain(emissions, self.transitions, self.start, self.end, mask)

    def extra_repr(self) -> str:
        return f"num_tags={self.num_tags}"
