"""The task head for lemmas."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from neurotag.chain.scores import pick
from neurotag.features.featurizer import Batch, task_input
from neurotag.features.lemmas import NO_CANDIDATE, LemmaCandidates
from neurotag.model.heads.task import TaskHead
from neurotag.tasks.decoded import Decoded
from neurotag.tasks.lemmas import DecodedLemmas
from neurotag.text.sentence import Sentence


class CandidateScores(NamedTuple):
    """The edit scripts that fit each token, and the log probability of each."""

    log_probabilities: Tensor  # [batch, time, candidates]
    scripts: Tensor  # [batch, time, candidates]


class LemmaDecoding(NamedTuple):
    """The edit script that was chosen for each token, and its log probability."""

    scripts: Tensor  # [batch, time]
    log_probabilities: Tensor  # [batch, time]


class LemmaTask(TaskHead[CandidateScores, Tensor]):
    """Chooses each word's edit script among those that fit it.

    The word's vector in context gives a weight to every feature, such as "this script" or "the
    result is a known lemma", and a candidate's score is the sum of its features' weights. Scoring
    candidates follows Müller, Cotterell, Fraser and Schütze (2015), "Joint Lemmatization and
    Morphological Tagging with Lemming".

    Args:
        name: The task's name.
        input_width: The size of the backbone's vectors, which is 0 in a linear model.
        candidates: Proposes the scripts, from the training data's words and lemmas.
    """

    input_featurizer: LemmaCandidates

    def __init__(self, name: str, input_width: int, candidates: LemmaCandidates) -> None:
        super().__init__()
        self.name = name
        self.scorers = {}
        self.input_featurizer = candidates
        self.target_featurizer = candidates.targets
        self.scores_per_token = candidates.feature_count
        self.weight = nn.Parameter(torch.zeros(self.scores_per_token, input_width))
        self.bias = nn.Parameter(torch.zeros(self.scores_per_token))

    def forward(self, encoded: Tensor, batch: Batch[Tensor]) -> CandidateScores:
        inputs = batch.inputs[task_input(self.name)]
        return self.score(encoded, inputs["features"], inputs["scripts"])

    def score(self, encoded: Tensor, features: Tensor, scripts: Tensor) -> CandidateScores:
        """Score each token's candidates. LemmaCandidates describes the last two arguments."""
        weights = (encoded @ self.weight.T).float() + self.bias
        scores = weights.gather(2, features.flatten(2)).view(features.shape).sum(3)
        scores = scores.masked_fill(scripts == NO_CANDIDATE, -torch.inf)
        return CandidateScores(scores.log_softmax(2), scripts)

    def loss(self, scores: CandidateScores, targets: Tensor) -> Tensor:
        """Give the loss. `targets`, [batch, time], is the gold candidate's place, if any."""
        log_p = pick(scores.log_probabilities, targets.clamp_min(0))
        return -log_p.where(targets != NO_CANDIDATE, 0).sum()

    def decode(self, scores: CandidateScores) -> LemmaDecoding:
        """Choose each token's script. It is plain tensor code, which the export traces."""
        log_p, places = scores.log_probabilities.max(2)
        if self.temperature != 1:
            log_p = pick((scores.log_probabilities / self.temperature).log_softmax(2), places)
        return LemmaDecoding(pick(scores.scripts, places), log_p)

    def predict(self, scores: CandidateScores, sentences: list[Sentence]) -> Decoded:
        chosen, log_p = (values.detach().cpu().numpy() for values in self.decode(scores))
        return DecodedLemmas(self.input_featurizer.scripts, chosen, log_p, sentences)
