"""The task head for one tag a token."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from neurotag.chain import tempered
from neurotag.config.decoder import Decoder
from neurotag.errors import NeurotagError
from neurotag.features.featurizer import Batch, TargetFeaturizer
from neurotag.features.targets import ChainTargets, Targets, as_bias
from neurotag.features.text_batch import TextBatch
from neurotag.model.ensembles import MeanEnsemble, SumEnsemble
from neurotag.model.heads.autoregressive import AutoregressiveHead
from neurotag.model.heads.chain import EncoderOutput, Head
from neurotag.model.heads.decoding import decode, require_decodable
from neurotag.model.heads.paths import DecodedChain, Decoding
from neurotag.model.heads.task import Knob, TaskHead
from neurotag.model.heads.weight_tables import chain_tables
from neurotag.model.hmm.emissions import WordEmissions
from neurotag.model.hmm.transitions import BigramHead
from neurotag.model.losses import Loss
from neurotag.model.parts import Scorer, copy_overlap
from neurotag.model.tensors import to_device
from neurotag.tags.schemes import OUTSIDE
from neurotag.tags.tagset import TagSet
from neurotag.tasks.decoded import Decoded
from neurotag.text.sentence import Sentence


class BranchScores(NamedTuple):
    """The emission scores of each branch, before the branches are combined."""

    branches: list[Tensor]  # emissions [batch, time, states]: each scorer's, then the encoder's
    encoded: Tensor  # [batch, time, encoder width]
    mask: Tensor  # [batch, time]

    def select(self, rows: Tensor) -> "BranchScores":
        """Give the scores of some of the batch's sentences."""
        branches = [branch.index_select(0, rows) for branch in self.branches]
        return BranchScores(branches, self.encoded.index_select(0, rows), self.mask[rows])


class ChainTask(TaskHead[BranchScores, Targets[Tensor]]):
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
        require_decodable(head, decoder)
        self.tagset = tagset
        self.target_featurizer: TargetFeaturizer = ChainTargets(tagset)
        self.scorers = cast(Mapping[str, Scorer], nn.ModuleDict(scorers))
        width = len(head.emission_names)
        self.projection = nn.Linear(input_width, width) if input_width else None
        states = len(tagset) + 1
        self.scores_per_token = states**2 // 16 if head.order else states
        self.scores_per_sentence = states ** (head.order + 1)
        self.heeds_temperature = not isinstance(head, AutoregressiveHead)  # see `tempered`
        self.is_hmm = isinstance(head, BigramHead)
        self.head = head
        self.ensemble = ensemble
        self.decoder = decoder
        self.criterion = criterion.__call__  # a loss that is a module stays out of checkpoints

    @property
    def ensemble_size(self) -> int:
        branches = len(self.scorers) + (0 if self.projection is None else 1)
        return branches if isinstance(self.ensemble, MeanEnsemble) else 1

    @property
    def output_layer(self) -> nn.Module:
        return self.head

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
        return Decoding(tempered(chain, self.temperature), decode(chain, self.head, self.decoder))

    def predict(self, scores: BranchScores, sentences: list[Sentence]) -> Decoded:
        return DecodedChain(self.head, self.tagset, self.decode(scores))

    def predict_pinned(self, scores: BranchScores, text: TextBatch) -> Decoded:
        allowed = []
        for sentence in text.sentences:
            pins = sentence.tags or [None] * len(sentence.tokens)
            try:
                allowed.append(self.tagset.reachable(pins))
            except NeurotagError as error:
                raise sentence.error(str(error)) from None
        bias = to_device(as_bias(text.pad(np.concatenate(allowed), fill=True)), scores.mask.device)
        return DecodedChain(self.head, self.tagset, self.decode(scores, bias))

    def sample(self, n: int, generator: torch.Generator) -> list[Sentence]:
        [emissions] = self.scorers.values()
        if not isinstance(emissions, WordEmissions):
            raise NeurotagError("An HMM learned without labels has no stop, so it cannot sample.")
        paths = [cast(BigramHead, self.head).draw(generator) for _ in range(n)]
        spelling = self.tagset.spelling
        return [Sentence(emissions.draw(p, generator), spelling[p].tolist()) for p in paths]

    def knobs(self) -> list[Knob]:
        knobs = []
        if OUTSIDE in self.tagset.tags:
            [outside] = self.tagset.encode([OUTSIDE])
            knobs.append(Knob(self.ensemble.offsets[outside], step=-0.5))
        if isinstance(self.ensemble, MeanEnsemble) and self.ensemble_size > 1:
            knobs.append(Knob(self.ensemble.share, step=0.125, low=0, high=1))
        return knobs

    def span_bonus(self) -> Knob | None:
        if self.tagset.scheme is None or OUTSIDE not in self.tagset.tags:
            return None
        return self._start_knob()

    def _start_knob(self) -> Knob:
        offsets = self.ensemble.offsets
        scored = self.tagset.states[: len(offsets)]  # a lenient head's other states share these
        starts = [state.first and state.type is not None for state in scored]
        return Knob(offsets, step=0.5 * offsets.new_tensor(starts))

    def set_encoder_share(self, share: float) -> None:
        if isinstance(self.ensemble, MeanEnsemble):
            self.ensemble.share.fill_(share)

    def transitions(self) -> Tensor | None:
        return self.head.transitions() if self.head.order > 0 else None

    def weight_tables(self, count: int) -> list[str]:
        return chain_tables(self.head, self.tagset, self.scorers.values(), count)

    def load_and_resize(self, old: "ChainTask") -> None:
        for name, scorer in old.scorers.items():
            self.scorers[name].load_and_resize(scorer)
        self.head.load_and_resize(old.head)
        copy_overlap(self.ensemble, old.ensemble)
        if self.projection is not None and old.projection is not None:
            copy_overlap(self.projection, old.projection)
