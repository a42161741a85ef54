"""A head for many tags, such as bundles of morphological features."""

import re
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from neurotag.chain import IndependentChain
from neurotag.config.rules import Flag, Whole
from neurotag.model.heads.chain import EncoderOutput, Head, with_bias
from neurotag.tags.tagset import TagSet

_SEPARATORS = re.compile(r"[|:.+;,]")
_SHORTEST_POSITIONAL = 5  # characters


def are_positional(tags: Sequence[str]) -> bool:
    """Tell whether each character of a tag is a feature of its own, as in NNFS1-----A----."""
    lengths = {len(tag) for tag in tags if len(tag) > 1}
    return len(lengths) == 1 and min(lengths) >= _SHORTEST_POSITIONAL and "=" not in "".join(tags)


def parts_of(tag: str, positional: bool) -> list[str]:
    """Split a tag such as Case=Nom|Number=Sing or subst:sg:nom. One such as NOUN is one part."""
    if positional:
        return [f"{place}{letter}" for place, letter in enumerate(tag)]
    parts = tag.split("|") if "=" in tag else _SEPARATORS.split(tag)
    return parts if all(parts) else [tag]


class BundleHead(Head):
    """Classifies each token alone. A tag's score is the sum of its parts' scores, and a bias.

    So a rare bundle learns from all that share a part with it, and only the bundles that training
    had can be given. The emissions that it takes are those of the parts. Scoring sub-labels follows
    Müller, Schmid and Schütze (2013), "Efficient Higher-Order CRFs for Morphological Tagging".

    Args:
        positional: Whether each character of a tag is a part.
        rank: The number of further parts, whose share in each tag is learned. They let a form be
            genitive singular or nominative plural without being nominative singular.
    """

    order = 0
    has_part: Tensor  # [parts, tags]

    def __init__(self, input_width: int, tagset: TagSet, positional: Flag, rank: Whole) -> None:
        super().__init__(input_width, tagset)
        bundles = [parts_of(tag, positional) for tag in tagset.tags]
        self.parts = list(dict.fromkeys(part for bundle in bundles for part in bundle))
        number = {part: i for i, part in enumerate(self.parts)}
        has_part = torch.zeros(len(self.parts), len(bundles))
        for column, bundle in enumerate(bundles):
            has_part[[number[part] for part in bundle], column] = 1
        self.register_buffer("has_part", has_part, persistent=False)
        self.bias = nn.Parameter(torch.zeros(len(bundles)))
        self.learned_parts = nn.Parameter(0.3 * torch.randn(rank, len(bundles)))
        self.emission_names = [f"(learned {i + 1})" for i in range(rank)] + self.parts

    def forward(self, output: EncoderOutput, bias: Tensor | None = None) -> IndependentChain:
        weights = torch.cat([self.learned_parts, self.has_part])  # [emissions, tags]
        scores = nn.functional.linear(output.emissions, weights.T, self.bias)
        return IndependentChain(with_bias(scores.float(), bias), output.mask)
