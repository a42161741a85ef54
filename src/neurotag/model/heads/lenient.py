"""The head of a tagger that was trained elsewhere, and that chooses each word's tag alone."""

import torch
from torch import Tensor

from neurotag.chain import Chain
from neurotag.model.heads.chain import EncoderOutput, SoftmaxHead
from neurotag.tags.tagset import TagSet


class LenientHead(SoftmaxHead):
    """Scores the further states of a LenientTagSet as it does the usual states of their tags.

    It has only the usual emissions, so that fine-tuning can carry them over to a SoftmaxHead.
    """

    emission_of: Tensor  # [states]

    def __init__(self, input_width: int, tagset: TagSet) -> None:
        super().__init__(input_width, tagset)
        usual = TagSet(tagset.classes, tagset.scheme).states
        self.emission_names = self.emission_names[: len(usual)]
        of_tag = {state.tag: i for i, state in enumerate(usual)}
        further = [of_tag[state.tag] for state in tagset.states[len(usual) :]]
        emission_of = torch.tensor([*range(len(usual)), *further])
        self.register_buffer("emission_of", emission_of, persistent=False)

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> Chain:
        emissions = output.emissions.index_select(2, self.emission_of)
        return super().forward(output._replace(emissions=emissions), bias)
