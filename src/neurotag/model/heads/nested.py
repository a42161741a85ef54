"""The task head for spans that nest or cross: a CRF for the outermost, and another for the rest."""

from typing import Any

import torch
from torch import Tensor, nn

from neurotag.chain import tempered
from neurotag.features.targets import LayerTargets, NestedTargets, Targets
from neurotag.features.text_batch import TextBatch
from neurotag.model.heads.chain import CrfHead, EncoderOutput
from neurotag.model.heads.paths import DecodedChain, Decoding
from neurotag.model.heads.tags import BranchScores, ChainTask
from neurotag.model.heads.task import Knob, TaskHead
from neurotag.model.parts import copy_overlap
from neurotag.tags.schemes import OUTSIDE
from neurotag.tasks.decoded import Decoded
from neurotag.tasks.nested import DecodedLayers
from neurotag.text.sentence import Sentence


class NestedTask(ChainTask):
    """Finds the outermost spans, and then again and again the spans within the last ones found.

    All the inner layers share one CRF, which is told each token's state in the layer around it. It
    shares the sparse features with the outermost layer, for a name inside another is still a name.
    No span is too wide for it, and its time is linear in a sentence's length. Decoding from the
    outside in follows Shibuya and Hovy (2020), "Nested Named Entity Recognition via Second-best
    Sequence Learning and Decoding".

    Args:
        depth: The most layers that a training sentence has.
        crossing: Whether training has spans that overlap with neither inside the other.
        chain: The arguments of a ChainTask.
    """

    inner_offsets: Tensor  # [states], added to the inner layers when tagging; tuned on dev

    def __init__(self, depth: int, crossing: bool, **chain: Any) -> None:
        super().__init__(**chain)
        self.depth, self.crossing = depth, crossing
        self.target_featurizer = NestedTargets(self.tagset, max(depth, 2))
        width, states = chain["input_width"], len(self.tagset)
        self.inner_projection = nn.Linear(width, states) if width else None
        self.inner_head = CrfHead(width, self.tagset)
        # For each branch, the score of each inner state under each state of the layer around it.
        branches = len(self.scorers) + (1 if width else 0)
        self.given_outer = nn.Parameter(torch.zeros(branches, states, states))
        self.register_buffer("inner_offsets", torch.zeros(states))

    def loss(self, scores: BranchScores, targets: LayerTargets[Tensor]) -> Tensor:  # type: ignore[override]
        inner = self.inner_scores(scores.select(targets.rows), targets.around)
        inner_loss = self._loss_under(self.inner_head, inner, Targets(targets.states, None))
        return super().loss(scores, targets.outermost) + inner_loss

    def predict(self, scores: BranchScores, sentences: list[Sentence]) -> Decoded:
        outermost, layers = self.decode(scores), []
        [outside] = self.tagset.encode([OUTSIDE])
        rows, path = torch.arange(len(scores.mask), device=scores.mask.device), outermost.path
        for _ in range(self.depth - 1):
            has_spans = ((path != outside) & (path >= 0)).any(1)
            rows, around = rows[has_spans], path[has_spans].clamp_min(0)
            if len(rows) == 0:
                break
            inner = self.inner_scores(scores.select(rows), around)
            emissions = self.ensemble(inner.branches) + self.inner_offsets
            chain = self.inner_head(EncoderOutput(emissions, inner.encoded, inner.mask))
            path = chain.viterbi()
            decoding = Decoding(tempered(chain, self.temperature), path)
            layers.append((rows.tolist(), DecodedChain(self.inner_head, self.tagset, decoding)))
        return DecodedLayers(DecodedChain(self.head, self.tagset, outermost), layers, self.crossing)

    def predict_pinned(self, scores: BranchScores, text: TextBatch) -> Decoded:
        return TaskHead.predict_pinned(self, scores, text)  # which refuses

    def knobs(self) -> list[Knob]:
        """Add a bonus for starting a span, in any layer and in the inner ones.

        These spans are long, so the score of O mostly moves their edges.
        """
        bonus = self._start_knob()
        return [bonus, Knob(self.inner_offsets, bonus.step), *super().knobs()]

    def span_bonus(self) -> None:
        """Give none, since it is among the `knobs` already."""

    def inner_scores(self, scores: BranchScores, around: Tensor) -> BranchScores:
        """Give the scores of a layer, given the states [batch, time] of the one around it."""
        branches = scores.branches[: len(self.scorers)]
        if self.inner_projection is not None:
            branches.append(self.inner_projection(scores.encoded).float())
        pairs = zip(branches, self.given_outer, strict=True)
        branches = [branch + nn.functional.embedding(around, table) for branch, table in pairs]
        return scores._replace(branches=branches)

    def load_and_resize(self, old: ChainTask) -> None:
        super().load_and_resize(old)
        if isinstance(old, NestedTask):
            copy_overlap(self.inner_head, old.inner_head)
            if self.inner_projection is not None and old.inner_projection is not None:
                copy_overlap(self.inner_projection, old.inner_projection)
            states = len(old.tagset)
            self.given_outer.data[:, :states, :states] = old.given_outer.data
            self.inner_offsets[:states] = old.inner_offsets
