"""A batch of distributions over tag sequences."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from neurotag.chain import reference, viterbi
from neurotag.chain.posterior import LogPartition, Pass, Query, forward_backward
from neurotag.chain.scores import Scores, known_true, pick, require_paths
from neurotag.chain.search import Paths, beam_search
from neurotag.chain.semiring import maximum, widest
from neurotag.errors import NeurotagError


class LinearChain:
    """P(tags) is proportional to exp(start + emissions + transitions + end). -inf forbids.

    Args:
        emissions: [batch, time, tags].
        transitions: [from, to], or [batch, time - 1, from, to], where entry t - 1 scores the
            step into position t from the real position before it.
        start, end: [tags], scores of the first and the last tag.
        mask: [batch, time], true at real positions. The others are skipped wherever they stand.
        validate_args: Whether to look at the values of `mask` and of tags, which makes the host
            wait for a GPU. With False, the caller promises that the real positions of each row
            come first, and that the tags at those positions are in range.

    Queries take O(batch * time * tags^2) time. Half-precision scores are answered in float32.
    """

    def __init__(
        self,
        emissions: Tensor,
        transitions: Tensor,
        start: Tensor | None = None,
        end: Tensor | None = None,
        mask: Tensor | None = None,
        *,
        validate_args: bool = True,
    ) -> None:
        if emissions.dim() != 3 or emissions.shape[2] == 0:
            raise NeurotagError(
                f"emissions must be [batch, time, tags], but are {list(emissions.shape)}."
            )
        batch, time, tags = emissions.shape
        _expect("transitions", transitions, (tags, tags), (batch, max(time - 1, 0), tags, tags))
        _expect("start", start, (tags,))
        _expect("end", end, (tags,))
        _expect("mask", mask, (batch, time))
        self.emissions, self.transitions, self.start, self.end = emissions, transitions, start, end
        self.mask = emissions.new_ones(batch, time, dtype=torch.bool) if mask is None else mask != 0
        self._order: Tensor | None = None  # [batch, time]: real positions first
        self._validate_args = validate_args
        self._full = mask is None or (validate_args and known_true(self.mask.all()))
        if validate_args and not self._full:
            has_holes = (self.mask[:, 1:] > self.mask[:, :-1]).any()
            if has_holes.is_meta or has_holes:
                self._order = (~self.mask).argsort(dim=1, stable=True)
        self._scores = self._standard_form()

    def score(self, tags: Tensor) -> Tensor:
        """Unnormalised score of paths: [batch, time] -> [batch]. Masked tags may be anything."""
        scores, path = self._scores, self._path(tags)
        steps = scores.along(path).where(scores.mask[:, 1:], 0)
        return pick(scores.emissions, path).sum(1) + steps.sum(1)

    def log_partition(self) -> Tensor:
        """log Z: [batch]."""
        return LogPartition.apply(self._scores.emissions, self._scores.transitions, self._pass)

    def log_prob(self, tags: Tensor) -> Tensor:
        """[batch, time] -> [batch]; -inf for a forbidden path."""
        score = self.score(tags)
        return (score - self.log_partition()).masked_fill(score.isneginf(), -torch.inf)

    def viterbi(self) -> Tensor:
        """The best path: [batch, time], -1 where masked."""
        return self._restore(viterbi.viterbi(self._scores.detach()), 1)

    def beam(self, width: int) -> Tensor:
        """The best path that a beam finds; width 1 is greedy, and width `tags` is exact."""
        found = beam_search(self._step, self._scores.mask, _count(width), memory=1)
        return self._restore(found.tags[:, 0], 1)

    def nbest(self, n: int) -> Paths:
        """The n best paths, [batch, n, time], and their scores; fewer if fewer exist."""
        scores = self._scores.detach().to(widest(self.mask.device))
        to_come = reference.suffix_scores(scores, maximum)
        found = beam_search(
            self._step, scores.mask, _count(n), outlook=lambda t, _: to_come[:, t, None]
        )
        return Paths(self._restore(found.tags, 2), found.scores.to(self._scores.emissions.dtype))

    def sample(self, n: int, generator: torch.Generator | None = None) -> Tensor:
        """Exact independent draws: [batch, n, time], -1 where masked."""
        require_paths(self._pass.log_partition)
        draws = viterbi.sample(self._scores.detach(), self._pass.log_alphas, _count(n), generator)
        return self._restore(draws, 2)

    def marginals(self) -> Tensor:
        """P(tag at position): [batch, time, tags], 0 where masked."""
        return self._restore(self._ask(lambda done: done.marginals()), 1)

    def pair_marginals(self) -> Tensor:
        """P(from, to) for each step, laid out like transitions: [batch, time - 1, from, to]."""
        pairs = self._ask(lambda done: done.pair_marginals())
        if self._order is None:
            return pairs
        return self._restore(pad(pairs, (0, 0, 0, 0, 1, 0)), 1)[:, 1:]

    def window_marginals(self, tags: Tensor) -> Tensor:
        """P(the last tag), P(the last two) are as in `tags`, at each position: [batch, time, 2]."""
        path = self._path(tags)

        def ask(done: Pass) -> Tensor:
            pairs = pad(done.pair_marginals_along(path), (1, 0))
            return torch.stack([pick(done.marginals(), path), pairs], 2)

        return self._restore(self._ask(ask), 1)

    def entropy(self) -> Tensor:
        """In nats: [batch]."""
        wide = self._scores.to(widest(self.mask.device))
        return reference.entropy(wide).to(self._scores.emissions.dtype)

    def _standard_form(self) -> Scores:
        dtype = torch.promote_types(self.emissions.dtype, self.transitions.dtype)
        dtype = torch.promote_types(dtype, torch.float32)
        emissions, mask = self._align(self.emissions.to(dtype)), self._align(self.mask)
        transitions = self.transitions.to(dtype)
        if transitions.dim() == 4:
            if self._order is not None:
                transitions = self._align(pad(transitions, (0, 0, 0, 0, 1, 0)))[:, 1:]
            transitions = transitions.where(mask[:, 1:, None, None], 0)
        emissions = emissions.clone()
        if self.start is not None:
            emissions[:, 0].add_(self.start)
        if self._full and self.mask.shape[1] > 0:
            if self.end is not None:
                emissions[:, -1].add_(self.end)
            return Scores(emissions, transitions, mask)
        if self.end is not None:
            batch, _, tags = emissions.shape
            last = mask[:, 1:].sum(1).view(batch, 1, 1).expand(batch, 1, tags)
            emissions.scatter_add_(1, last, self.end.to(dtype).expand(batch, 1, tags))
        return Scores(emissions.where(mask.unsqueeze(2), 0), transitions, mask)

    @cached_property
    def _pass(self) -> Pass:
        return forward_backward(self._scores)

    def _ask(self, question: Callable[[Pass], Tensor]) -> Tensor:
        return Query.apply(self._scores.emissions, self._scores.transitions, self._pass, question)

    def _step(self, t: int, previous: Tensor | None, _: Tensor | None) -> tuple[Tensor, None]:
        emissions = self._scores.emissions[:, t, None]
        if previous is None:
            return emissions, None
        return emissions + self._scores.into(t).take_along_dim(previous[..., None], 1), None

    def _path(self, tags: Tensor) -> Tensor:
        _expect("tags", tags, tuple(self.mask.shape))
        if tags.is_floating_point():
            raise NeurotagError(f"tags must be integers, but are {tags.dtype}.")
        path, count = tags.long().where(self.mask, 0), self.emissions.shape[2]
        if self._validate_args and not path.is_meta:
            nearest = path.clamp(0, count - 1)
            if not torch.equal(path, nearest):
                raise NeurotagError(
                    f"tags must be from 0 to {count - 1} wherever the mask is true, "
                    f"but one is {int(path[path != nearest][0])}."
                )
        return self._align(path)

    def _align(self, values: Tensor) -> Tensor:
        """Move real positions to the front. A chain of no positions gets one, masked."""
        if values.shape[1] == 0:
            return pad(values, (0, 0) * (values.dim() - 2) + (0, 1))
        if self._order is None:
            return values
        return values.take_along_dim(self._order[(..., *[None] * (values.dim() - 2))], 1)

    def _restore(self, values: Tensor, dim: int) -> Tensor:
        """Undo `_align` along `dim`."""
        if self._order is None:
            return values.narrow(dim, 0, self.mask.shape[1])
        shape = [1] * values.dim()
        shape[0], shape[dim] = self.mask.shape
        return values.take_along_dim(self._order.argsort(1).view(shape), dim)


def _expect(name: str, value: Tensor | None, *shapes: tuple[int, ...]) -> None:
    if value is not None and tuple(value.shape) not in shapes:
        wanted = " or ".join(str(list(shape)) for shape in shapes)
        raise NeurotagError(f"{name} must have shape {wanted}, but has {list(value.shape)}.")


def _count(n: int) -> int:
    if n < 1:
        raise NeurotagError(f"The number of paths must be at least 1, but is {n}.")
    return n
