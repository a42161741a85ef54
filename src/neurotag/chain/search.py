"""Left-to-right search over anything that can score the next tag."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from neurotag.chain.scores import require_paths
from neurotag.chain.semiring import widest

# (position, previous tags [batch, beam], state [batch, beam, ...]) ->
# (scores [batch, beam, tags], state). Both inputs are None at position 0.
Step = Callable[[int, Tensor | None, Tensor | None], tuple[Tensor, Tensor | None]]
# (position, previous tags) -> the best score still to come after each next tag.
Outlook = Callable[[int, Tensor | None], Tensor]


class Paths(NamedTuple):
    """Best first. A row with fewer paths than the others is filled with -1 and -inf."""

    tags: Tensor  # [batch, n, time]
    scores: Tensor  # [batch, n]


class Chain(Protocol):
    """What decoders and predictions ask of a model's scores."""

    mask: Tensor

    def viterbi(self) -> Tensor:
        """Give each sentence's best path: [batch, time]."""

    def beam(self, width: int) -> Tensor:
        """Give the best path that a beam of `width` finds: [batch, time]."""

    def nbest(self, n: int) -> Paths:
        """Give each sentence's `n` best paths, the best first."""

    def marginals(self) -> Tensor:
        """Give the probability of each tag at each position: [batch, time, tags]."""

    def log_partition(self) -> Tensor:
        """Give the log of the summed weight of all paths: [batch]."""

    def log_prob(self, tags: Tensor) -> Tensor:
        """Give the log probability, [batch], of the paths `tags`, [batch, time]."""

    def window_marginals(self, tags: Tensor) -> Tensor:
        """Give the probability of each short run of `tags` that ends at each position."""


@torch.no_grad()
def beam_search(
    step: Step, mask: Tensor, width: int, memory: int | None = None, outlook: Outlook | None = None
) -> Paths:
    """Keep `width` prefixes a row. Real positions must come first in `mask`, [batch, time].

    Where scores depend on the last `memory` tags alone (1 or 2), only the best of the prefixes
    that agree on them is kept, so a beam of tags ** memory is exact. With an exact `outlook`
    the result is the true n-best list, in O(time * width * tags).
    """
    batch, time = mask.shape
    rows = torch.arange(batch, device=mask.device)[:, None]
    totals = torch.zeros(batch, 1, dtype=widest(mask.device), device=mask.device)
    previous = state = None
    history = []
    for t in range(time):
        scores, state = step(t, previous, state)
        tags = scores.shape[2]
        extended = totals[..., None] + scores  # [batch, beam, tags]
        ranks = extended if outlook is None else extended + outlook(t, previous)
        if memory is not None and previous is not None and width > 1:
            ranks = _merge(ranks, previous if memory == 2 else torch.zeros_like(previous))
        # A finished row goes on with one free tag, which leaves its order as it is.
        waiting = torch.full_like(extended, -torch.inf)
        waiting[..., 0] = totals
        active = mask[:, t, None, None]
        ranks, extended = ranks.where(active, waiting).flatten(1), extended.where(active, waiting)
        best, chosen = ranks.topk(min(width, ranks.shape[1]))
        totals = extended.flatten(1).gather(1, chosen).masked_fill(best.isneginf(), -torch.inf)
        parents, previous = chosen // tags, chosen % tags
        state = None if state is None else state[rows, parents]
        history.append((parents, previous))

    beams = torch.arange(totals.shape[1], device=mask.device).expand_as(totals)
    path = []
    for parents, chosen in reversed(history):
        path.append(chosen.gather(1, beams))
        beams = parents.gather(1, beams)
    exists = totals.isfinite()
    found = torch.stack(path[::-1], 2).where(mask[:, None] & exists[..., None], -1)
    if exists.is_meta or batch == 0:
        return Paths(found, totals)
    # One read from the device tells both whether a row failed and how many paths there are.
    counts = exists.sum(1).where(exists[:, 0], 0).tolist()
    if min(counts) == 0:
        require_paths(totals[:, 0])
    return Paths(found[:, : max(counts)], totals[:, : max(counts)])


def _merge(ranks: Tensor, groups: Tensor) -> Tensor:
    """Among the beams of one group, [batch, beam], let only the best take each tag."""
    _, beams, tags = ranks.shape
    index = groups[..., None].expand_as(ranks)
    table = ranks.new_full((len(ranks), tags, tags), -torch.inf)
    best = table.scatter_reduce(1, index, ranks, "amax").gather(1, index)
    place = torch.arange(beams, device=ranks.device)[:, None].where(ranks == best, beams)
    first = place.new_full(table.shape, beams).scatter_reduce(1, index, place, "amin")
    return ranks.where(place == first.gather(1, index), -torch.inf)
