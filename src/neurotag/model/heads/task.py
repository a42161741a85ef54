"""Task heads. Each owns all that is needed to predict one thing from the backbone's vectors."""

import math
from collections.abc import Mapping
from typing import Generic, NamedTuple, Self, TypeVar

import torch
from torch import Tensor, nn

from neurotag.errors import NeurotagError
from neurotag.features.featurizer import Batch, TargetFeaturizer, TokenFeaturizer
from neurotag.features.text_batch import TextBatch
from neurotag.model.parts import Scorer, copy_overlap
from neurotag.tasks.decoded import Decoded
from neurotag.text.sentence import Sentence

ScoresT = TypeVar("ScoresT")  # what a kind of task computes for a batch
TargetsT = TypeVar("TargetsT")  # and its gold labels


class Knob(NamedTuple):
    """Numbers of a task that are tuned on dev, by moving them a step at a time."""

    values: Tensor  # one of the task's buffers, changed in place
    step: Tensor | float
    low: float = -math.inf
    high: float = math.inf


class TaskHead(nn.Module, Generic[ScoresT, TargetsT]):
    """What the network, training and tagging ask of any kind of task.

    The scores that `forward` returns are only handed back to the head's own methods.
    """

    scorers: Mapping[str, Scorer]  # parts that read the batch themselves, by name
    target_featurizer: TargetFeaturizer  # turns gold labels into the `targets` of `loss`
    input_featurizer: TokenFeaturizer | None = None  # makes what it reads beside the vectors
    # These two bound the size of a batch: its memory grows with each token and each sentence.
    scores_per_token: int
    scores_per_sentence = 1
    temperature = 1.0  # the scores are divided by it after choosing, so it changes no tag
    heeds_temperature = True
    is_hmm = False  # whether it models the words too

    @property
    def ensemble_size(self) -> int:
        """The number of models that are trained on their own, and whose losses `loss` adds up."""
        return 1

    @property
    def output_layer(self) -> nn.Module:
        """The module that makes the choice among labels."""
        return self

    def forward(self, encoded: Tensor, batch: Batch[Tensor]) -> ScoresT:
        """Score a batch, given the backbone's vectors [batch, time, width]."""
        raise NotImplementedError

    def loss(self, scores: ScoresT, targets: TargetsT) -> Tensor:
        """Give the loss, summed over the batch."""
        raise NotImplementedError

    def predict(self, scores: ScoresT, sentences: list[Sentence]) -> Decoded:
        """Choose the labels of a batch's sentences."""
        raise NotImplementedError

    def predict_pinned(self, scores: ScoresT, text: TextBatch) -> Decoded:
        """Choose labels that agree with the tags that the batch's sentences already have."""
        raise NeurotagError(
            "Tags cannot be pinned for lemmas or nested spans, which are not one sequence of "
            "tags. Leave out the pins, or data.unknown_tag."
        )

    def sample(self, n: int, generator: torch.Generator) -> list[Sentence]:
        """Draw tagged sentences, if the task `is_hmm`."""
        raise NotImplementedError

    def knobs(self) -> list[Knob]:
        """Give what can be tuned on dev for the F1 of its spans, in the order to try."""
        return []

    def span_bonus(self) -> Knob | None:
        """Give the bonus for starting a span, if its spans may have tokens between them."""
        return None

    def set_encoder_share(self, share: float) -> None:
        """Set the encoder's weight against the scorers', if the task averages them."""

    def transitions(self) -> Tensor | None:
        """Give the scores between states, laid out like `Head.forbidden`, if it has any."""
        return None

    def weight_tables(self, count: int) -> list[str]:
        """Give tables to read of what it has learned, with `count` entries a state."""
        return []

    def load_and_resize(self, old: Self) -> None:
        """Take over the weights of the same head with fewer words and tags."""
        copy_overlap(self, old)
