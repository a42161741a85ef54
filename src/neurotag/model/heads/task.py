"""Task heads. Each owns all that is needed to predict one thing from the backbone's vectors."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn

from neurotag.chain import Chain, tempered
from neurotag.data.tags.tagset import TagSet
from neurotag.features.featurizer import Batch, TargetFeaturizer, TokenFeaturizer
from neurotag.features.targets import ChainTargets, Targets
from neurotag.model.decoders import Decoder
from neurotag.model.ensembles import MeanEnsemble, SumEnsemble
from neurotag.model.heads.chain import EncoderOutput, Head
from neurotag.model.losses import Loss
from neurotag.model.parts import Scorer, copy_overlap


class TaskHead(nn.Module):
    """What the network, training and tagging ask of any kind of task.

    What `forward` returns is only handed back to the head's own `loss` and `decode`.
    """

    scorers: Mapping[str, Scorer]  # parts that read the batch themselves, by name
    target_featurizer: TargetFeaturizer  # turns gold labels into the `targets` of `loss`
    input_featurizer: TokenFeaturizer | None = None  # makes what it reads beside the vectors
    # These two bound the size of a batch: its memory grows with each token and each sentence.
    scores_per_token: int
    scores_per_sentence = 1
    temperature = 1.0  # `decode` divides the scores by it after choosing, so it changes no tag

    @property
    def ensemble_size(self) -> int:
        """The number of models that are trained on their own, and whose losses `loss` adds up."""
        return 1

    def forward(self, encoded: Tensor, batch: Batch[Tensor]) -> Any:
        """Score a batch, given the backbone's vectors [batch, time, width]."""
        raise NotImplementedError

    def loss(self, scores: Any, targets: Any) -> Tensor:
        """Give the loss, summed over the batch."""
        raise NotImplementedError

    def decode(self, scores: Any) -> Any:
        """Give the best prediction for each sentence."""
        raise NotImplementedError

    def load_and_resize(self, old: Any) -> None:
        """Take over the weights of the same head with fewer words and tags."""
        copy_overlap(self, old)


class BranchScores(NamedTuple):
    """The emission scores of each branch, before the branches are combined."""

    branches: list[Tensor]  # emissions [batch, time, states]: each scorer's, then the encoder's
    encoded: Tensor  # [batch, time, encoder width]
    mask: Tensor  # [batch, time]

    def select(self, rows: Tensor) -> "BranchScores":
        """Give the scores of some of the batch's sentences."""
        branches = [branch.index_select(0, rows) for branch in self.branches]
        return BranchScores(branches, self.encoded.index_select(0, rows), self.mask[rows])


class Decoding(NamedTuple):
    """The best path of each sentence, and the chain that it was found in."""

    chain: Chain  # the distribution, from which probabilities can be read
    path: Tensor  # [batch, time] states, -1 where masked


class ChainTask(TaskHead):
    """Predicts one tag for each token.

    Args:
        input_width: The size of the backbone's vectors, which is 0 in a linear model.
        tagset: The tags, and the states that spell them.
        scorers: Sources of emissions beside the backbone, such as sparse features.
        head: Turns emissions into a distribution over paths, as a CRF does.
        ensemble: Joins the emissions of the scorers and of the backbone.
        decoder: Chooses a path.
        criterion: The loss.
    """

    def __init__(
        self,
        input_width: int,
        tagset: TagSet,
        scorers: Mapping[str, Scorer],
        head: Head,
        ensemble: SumEnsemble,
        decoder: Decoder,
        criterion: Loss,
    ) -> None:
        super().__init__()
        decoder.require_fit(head)
        self.tagset = tagset
        self.target_featurizer: TargetFeaturizer = ChainTargets(tagset)
        self.scorers = cast(Mapping[str, Scorer], nn.ModuleDict(scorers))
        width = len(head.emission_names)
        self.projection = nn.Linear(input_width, width) if input_width else None
        states = len(tagset) + 1
        self.scores_per_token = states**2 // 16 if head.order else states
        self.scores_per_sentence = states ** (head.order + 1)
        self.head = head
        self.ensemble = ensemble
        self.decoder = decoder
        self.criterion = criterion.__call__  # a loss that is a module stays out of checkpoints

    @property
    def ensemble_size(self) -> int:
        branches = len(self.scorers) + (0 if self.projection is None else 1)
        return branches if isinstance(self.ensemble, MeanEnsemble) else 1

    def forward(self, encoded: Tensor, batch: Batch[Tensor]) -> BranchScores:
        scored = [scorer(**batch.inputs[name]).float() for name, scorer in self.scorers.items()]
        return self.with_encoder(scored, encoded, batch.mask)

    def with_encoder(self, scored: list[Tensor], encoded: Tensor, mask: Tensor) -> BranchScores:
        """Add the encoder's emissions to those of the scorers."""
        own = [] if self.projection is None else [self.projection(encoded).float()]
        return BranchScores([*scored, *own], encoded, mask)

    def loss(self, scores: BranchScores, targets: Targets[Tensor]) -> Tensor:
        """Give the sum of the losses of the branches that the ensemble trains on their own."""
        if targets.rows is not None:
            scores = scores.select(targets.rows)
        return self._loss_under(self.head, scores, Targets(targets.states, targets.allowed))

    def _loss_under(self, head: Head, scores: BranchScores, targets: Targets[Tensor]) -> Tensor:
        members = self.ensemble.members(scores.branches)
        if len(members) == 1:
            output = EncoderOutput(members[0], scores.encoded, scores.mask)
            return self.criterion(head, output, targets)

        # The branches go through the head as one batch, which takes half the steps of two.
        def repeated(values: Tensor | None) -> Any:
            return None if values is None else torch.cat([values] * len(members))

        output = EncoderOutput(torch.cat(members), repeated(scores.encoded), repeated(scores.mask))
        return self.criterion(head, output, Targets(*map(repeated, targets)))

    def decode(self, scores: BranchScores, bias: Tensor | None = None) -> Decoding:
        """Find the best paths. `bias`, [batch, time, states], is -inf where pins forbid."""
        output = EncoderOutput(self.ensemble(scores.branches), scores.encoded, scores.mask)
        chain = self.head(output, bias)
        return Decoding(tempered(chain, self.temperature), self.decoder(chain, self.head))

    def load_and_resize(self, old: "ChainTask") -> None:
        for name, scorer in old.scorers.items():
            self.scorers[name].load_and_resize(scorer)
        self.head.load_and_resize(old.head)
        copy_overlap(self.ensemble, old.ensemble)
        if self.projection is not None and old.projection is not None:
            copy_overlap(self.projection, old.projection)
