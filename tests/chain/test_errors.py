"""Training tells a model that has diverged from any other mistake by the class of the error."""

import math

import pytest
import torch

from neurotag import NeurotagError
from neurotag.chain import IndependentChain, LinearChain, NonFiniteScoresError

SEARCHES = {
    "viterbi": lambda scores: LinearChain(scores, torch.zeros(2, 2)).viterbi(),
    "one sentence": lambda scores: LinearChain(scores[1:], torch.zeros(2, 2)).viterbi(),
    "greedy": lambda scores: LinearChain(scores, torch.zeros(2, 2)).beam(1),
    "beam": lambda scores: LinearChain(scores, torch.zeros(2, 2)).beam(3),
    "nbest": lambda scores: LinearChain(scores, torch.zeros(2, 2)).nbest(2),
    "sample": lambda scores: LinearChain(scores, torch.zeros(2, 2)).sample(1),
    "independent": lambda scores: IndependentChain(scores, torch.ones(2, 3) > 0).viterbi(),
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    ("score", "kind"),
    [
        (math.nan, NonFiniteScoresError),
        (math.inf, NonFiniteScoresError),
        (-math.inf, NeurotagError),
    ],
)
def test_only_nan_and_plus_infinity_count_as_scores_that_are_not_finite(search, score, kind):
    scores = torch.zeros(2, 3, 2)
    scores[1, 1] = score
    with pytest.raises(NeurotagError) as caught:
        SEARCHES[search](scores)
    assert caught.type is kind
