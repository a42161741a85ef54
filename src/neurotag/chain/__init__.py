"""Inference on chains of scores. Knows nothing of words, files or training."""

from neurotag.chain.crf import CRF
from neurotag.chain.gaussian import GaussianChain
from neurotag.chain.independent import IndependentChain
from neurotag.chain.linear import LinearChain
from neurotag.chain.scores import NonFiniteScoresError
from neurotag.chain.search import Chain, Paths, beam_search
from neurotag.chain.second_order import SecondOrderChain
from neurotag.chain.temperature import tempered

__all__ = [
    "CRF",
    "Chain",
    "GaussianChain",
    "IndependentChain",
    "LinearChain",
    "NonFiniteScoresError",
    "Paths",
    "SecondOrderChain",
    "beam_search",
    "tempered",
]
