"""What training minimises. Each loss is summed over a batch."""

from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from neurotag.data.tags.tagset import TagSet
from neurotag.features.batch import Batch
from neurotag.model.decoders import Decoder
from neurotag.model.heads.chain import EncoderOutput, Head, Targets


class Loss(Protocol):
    def __call__(self, head: Head, output: EncoderOutput, gold: Targets) -> Tensor: ...


class Likelihood:
    def __call__(self, head: Head, output: EncoderOutput, gold: Targets) -> Tensor:
        return -head.log_likelihood(output, gold).sum()


class Margin:
    """How far the best rival path outscores the gold one, with `cost` for each wrong tag.

    With no cost this is the perceptron's loss, and with one the structured hinge loss.
    """

    def __init__(self, cost: float, search: str) -> None:
        self.cost, self.search = cost, Decoder(search)

    def __call__(self, head: Head, output: EncoderOutput, gold: Targets) -> Tensor:
        assert gold.states is not None  # partial labels are refused before training
        costs = torch.full_like(output.emissions, self.cost).scatter_(2, gold.states[..., None], 0)
        chain = head(output, costs)
        with torch.no_grad():
            rival = self.search(chain, head)
        return (chain.score(rival) - chain.score(gold.states)).sum()


def gold_of(batch: Batch, tagset: TagSet) -> Targets:
    labels = [sentence.tags or [] for sentence in batch.sentences]
    if all(type(label) is str for tags in labels for label in tags):
        states = np.array([state for tags in labels for state in tagset.encode(tags)])
        return Targets(batch.tensor(batch.padded(states)), None)
    allowed = np.concatenate([tagset.allowed(tagset.repaired(tags)) for tags in labels])
    return Targets(None, batch.tensor(batch.padded(allowed, True)).float().log())
