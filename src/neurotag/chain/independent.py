"""The chain with no transitions, in which every position is on its own."""

import torch
from torch import Tensor

from neurotag.chain.scores import pick, require_paths
from neurotag.chain.search import Paths


class IndependentChain:
    """Answers what a LinearChain does, in time that is linear in the number of tags.

    Args:
        emissions: Scores [batch, time, tags].
        mask: True at real positions, [batch, time].
    """

    def __init__(self, emissions: Tensor, mask: Tensor) -> None:
        self.emissions, self.mask = emissions, mask

    def score(self, tags: Tensor) -> Tensor:
        """Give the score of one path a row: [batch, time] -> [batch]."""
        return pick(self.emissions, tags.clamp_min(0)).where(self.mask, 0).sum(1)

    def log_partition(self) -> Tensor:
        """Give the log of the summed exponentials of all paths' scores: [batch]."""
        return self.emissions.logsumexp(2).where(self.mask, 0).sum(1)

    def log_prob(self, tags: Tensor) -> Tensor:
        """Give the log probability of one path a row: [batch, time] -> [batch]."""
        return pick(self.emissions.log_softmax(2), tags.clamp_min(0)).where(self.mask, 0).sum(1)

    def marginals(self) -> Tensor:
        """Give each tag's probability at each position: [batch, time, tags]."""
        return self.emissions.softmax(2) * self.mask[..., None]

    def window_marginals(self, tags: Tensor) -> Tensor:
        """Give the probability of each of a path's tags: [batch, time, 1]."""
        return pick(self.marginals(), tags.clamp_min(0))[..., None]

    def viterbi(self) -> Tensor:
        """Give the best tags, [batch, time], with -1 where masked."""
        best, tags = self.emissions.max(2)
        require_paths(best.where(self.mask, 0).sum(1))
        return tags.where(self.mask, -1)

    def beam(self, width: int) -> Tensor:
        """Give the best tags, which a search of any width finds."""
        return self.viterbi()

    def nbest(self, n: int) -> Paths:
        """Give the `n` best paths, [batch, n, time], and their scores, [batch, n]."""
        gains, tags = self.emissions.topk(min(n, self.emissions.shape[2]))
        only_first = torch.full_like(gains[0, 0], -torch.inf)
        only_first[0] = 0
        gains = gains.where(self.mask[..., None], only_first)
        scores, steps = gains.new_zeros(len(gains), 1), []
        for gain, choices in zip(gains.unbind(1), tags.unbind(1), strict=True):
            extended = (scores[:, :, None] + gain[:, None]).flatten(1)
            scores, kept = extended.topk(min(n, extended.shape[1]))
            steps.append((kept // gain.shape[1], choices.gather(1, kept % gain.shape[1])))
        ranks = torch.arange(scores.shape[1], device=scores.device).expand_as(scores)
        columns = []
        for earlier, chosen in reversed(steps):
            columns.append(chosen.gather(1, ranks))
            ranks = earlier.gather(1, ranks)
        return Paths(torch.stack(columns[::-1], 2).where(self.mask[:, None], -1), scores)
