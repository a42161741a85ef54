"""What training minimises. Each loss is summed over a batch."""

from typing import Protocol

import torch
from torch import Tensor

from neurotag.config.decoder import Decoder
from neurotag.config.rules import Amount, Text
from neurotag.features.targets import Targets
from neurotag.model.heads.chain import EncoderOutput, Head
from neurotag.model.heads.decoding import decode


class Loss(Protocol):
    """What a loss is: an object that can be called as below. It need not inherit from this.

    Examples:
        >>> class Focal:
        ...     def __init__(self, gamma):
        ...         self.gamma = gamma
        ...     def __call__(self, head, output, targets):
        ...         log_p = head.log_likelihood(output, targets)
        ...         return -((1 - log_p.exp()).detach() ** self.gamma * log_p).sum()
        >>> import torch
        >>> head, mask = neurotag.Head(0, neurotag.TagSet(["a", "b"])), torch.tensor([[True]])
        >>> output = neurotag.EncoderOutput(torch.zeros(1, 1, 2), torch.zeros(1, 1, 0), mask)
        >>> targets = neurotag.Targets(torch.tensor([[0]]), allowed=None)
        >>> round(Focal(gamma=1)(head, output, targets).item(), 3)
        0.347
    """

    def __call__(self, head: Head, output: EncoderOutput, targets: Targets[Tensor]) -> Tensor:
        """Compute the loss of a batch.

        Args:
            head: The model's head. `head(output)` is the distribution over tag sequences, and
                `head.log_likelihood(output, targets)` the log probability of each gold one.
            output: The emissions, the encoder's vectors and the mask.
            targets: The gold path, or with partial labels the states that may be right.

        Returns:
            One number, summed over the sentences.
        """


class Likelihood:
    """The negative log likelihood of the gold tags."""

    def __call__(self, head: Head, output: EncoderOutput, targets: Targets[Tensor]) -> Tensor:
        return -head.log_likelihood(output, targets).sum()


class Margin:
    """How far the best rival path outscores the gold one, with `cost` for each wrong tag.

    With no cost this is the loss of the structured perceptron: Collins (2002), "Discriminative
    Training Methods for Hidden Markov Models". With one it is the structured hinge loss: Taskar,
    Guestrin and Koller (2003), "Max-Margin Markov Networks". `search` names the decoder that finds
    the rival.
    """

    def __init__(self, cost: Amount, search: Text) -> None:
        self.cost = cost
        self.search = Decoder(search)

    def __call__(self, head: Head, output: EncoderOutput, targets: Targets[Tensor]) -> Tensor:
        gold = targets.states
        assert gold is not None  # partial labels are refused before training
        costs = torch.full_like(output.emissions, self.cost).scatter_(2, gold[..., None], 0)
        chain = head(output, costs)
        with torch.no_grad():
            rival = decode(chain, head, self.search)
        return (chain.score(rival) - chain.score(gold)).sum()
