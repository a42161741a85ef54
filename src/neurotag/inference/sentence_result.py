"""What a prediction is pickled as: one sentence's values, with nothing of the rest of its batch."""

import math
from dataclasses import dataclass

from neurotag.errors import NeurotagError
from neurotag.tags.schemes import TagSpan
from neurotag.tasks.decoded import Alternative, Decoded, SentenceScores


@dataclass
class SentenceResult(Decoded):
    """One task's result for a batch of one sentence. Only `nbest` needs torch."""

    confidences: list[list[float]]
    log_probabilities: list[float]
    span_probabilities: dict[TagSpan, float]  # in the order of the spans
    scores: SentenceScores | None
    search: tuple[Decoded, int] | None  # what `nbest_state` gave, if there are no such scores
    may_nest: bool

    @classmethod
    def of_row(cls, batch: Decoded, row: int, tags: list[str]) -> "SentenceResult":
        """Take the values of one sentence, whose tags are `tags`, out of its batch's result."""
        scores = batch.sentence_scores(row, len(tags))
        return cls(
            confidences=[batch.confidences[row][: len(tags)]],
            log_probabilities=[batch.log_probabilities[row]],
            span_probabilities={s: batch.span_probability(row, s) for s in batch.spans(row, tags)},
            scores=scores,
            search=batch.nbest_state(row, len(tags)) if scores is None else None,
            may_nest=batch.may_nest,
        )

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        return list(self.span_probabilities)

    def span_probability(self, row: int, span: TagSpan) -> float:
        return self.span_probabilities[span]

    def sentence_scores(self, row: int, length: int) -> SentenceScores | None:
        return self.scores

    def nbest_state(self, row: int, length: int) -> tuple[Decoded, int] | None:
        return self.search

    def nbest(self, n: int) -> list[list[Alternative]]:
        if self.search is not None:
            decoded, row = self.search
            return [decoded.nbest(n)[row]]
        if self.scores is None:
            raise NeurotagError("Lemmas, nested spans and exported models have no n-best list.")
        import torch

        from neurotag.chain import Chain, IndependentChain, LinearChain

        emissions = torch.tensor(self.scores.emissions)[None]
        chain: Chain = IndependentChain(
            emissions, torch.ones(emissions.shape[:2], dtype=torch.bool)
        )
        if self.scores.transitions is not None:
            chain = LinearChain(emissions, torch.tensor(self.scores.transitions))
        paths, scores = chain.nbest(n)
        shares = (scores[0] - chain.log_partition()).clamp_max(0).tolist()
        found = zip(self.scores.spelling[paths[0].numpy()].tolist(), shares, strict=True)
        return [[Alternative(tags, math.exp(share)) for tags, share in found if share > -math.inf]]
