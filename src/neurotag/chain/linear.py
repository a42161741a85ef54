"""A batch of distributions over tag sequences."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from neurotag.chain import reference, viterbi
from neurotag.chain.fused import fused_log_prob
from neurotag.chain.posterior import LogPartition, Pass, Query, forward_backward
from neurotag.chain.scores import Scores, known_true, last_index, pick, require_paths
from neurotag.chain.search import Paths, beam_search
from neurotag.chain.semiring import maximum, widest
from neurotag.errors import NeurotagError


class LinearChain:
    """A batch of distributions over tag sequences, with exact inference.

    The probability of a sequence is proportional to exp(start + emissions + transitions + end),
    as in Lafferty, McCallum and Pereira (2001), "Conditional random fields: probabilistic models
    for segmenting and labeling sequence data". A score of -inf forbids. Queries take
    O(batch * time * tags^2) time, and half-precision scores are answered in float32.

    Args:
        emissions: The score of each tag at each position, [batch, time, tags].
        transitions: The score of each pair of tags, [from, to], or [batch, time - 1, from, to],
            where entry t - 1 scores the step into position t from the real position before it.
        start: The score of each tag as the first, [tags].
        end: The score of each tag as the last, [tags].
        mask: [batch, time], true at real positions. The others are skipped wherever they stand.
        validate_args: Whether to look at the values of `mask` and of tags, which makes the host
            wait for a GPU. With False, the caller promises that the real positions of each row
            come first, and that the tags at those positions are in range.

    Raises:
        NeurotagError: If the shapes do not fit together.

    Examples:
        >>> emissions = torch.tensor([[[2.0, 0.0], [0.0, 1.0], [0.0, 3.0]]])
        >>> transitions = torch.tensor([[0.0, -torch.inf], [0.0, 0.0]])  # 1 never follows 0
        >>> LinearChain(emissions, transitions).viterbi()
        tensor([[1, 1, 1]])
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
        """Add up the scores along given paths, without normalising them.

        Args:
            tags: One path a row, [batch, time]. Tags at masked positions may be anything.

        Returns:
            The score of each path, [batch].

        Examples:
            >>> emissions = torch.tensor([[[2.0, 0.0], [0.0, 1.0]]])
            >>> chain = LinearChain(emissions, torch.zeros(2, 2))
            >>> chain.score(torch.tensor([[0, 1]]))
            tensor([3.])
        """
        return self._scores.of_path(self._path(tags))

    def log_partition(self) -> Tensor:
        """Compute log Z, the log of the sum of exp(score) over all paths, by the forward algorithm.

        Returns:
            The log partition function, [batch]. It is -inf for a row with no legal path.

        Examples:
            >>> chain = LinearChain(torch.zeros(1, 3, 2), torch.zeros(2, 2))  # 8 equal paths
            >>> chain.log_partition().exp()
            tensor([8.])
        """
        return LogPartition.apply(self._scores.emissions, self._scores.transitions, self._pass)

    def log_prob(self, tags: Tensor) -> Tensor:
        """Compute the log probability of given paths. Its negative is a CRF's training loss.

        Args:
            tags: One path a row, [batch, time]. Tags at masked positions may be anything.

        Returns:
            The log probability of each path, [batch]. It is -inf for a forbidden path.

        Examples:
            >>> chain = LinearChain(torch.zeros(1, 3, 2), torch.zeros(2, 2))  # 8 equal paths
            >>> chain.log_prob(torch.tensor([[0, 1, 1]])).exp()
            tensor([0.1250])
        """
        scores, path = self._scores, self._path(tags)
        # With no gradient to take, the general pass is better, since other queries share it.
        learning = scores.emissions.requires_grad or scores.transitions.requires_grad
        if learning and torch.is_grad_enabled():
            fused = fused_log_prob(scores, path)
            if fused is not None:
                return fused
        score = scores.of_path(path)
        return (score - self.log_partition()).masked_fill(score.isneginf(), -torch.inf)

    def viterbi(self) -> Tensor:
        """Find the best path of each row, by the algorithm of Viterbi (1967).

        Returns:
            The tags, [batch, time], with -1 at masked positions.

        Raises:
            NeurotagError: If a row has no legal path, or its scores hold NaN or +inf.

        Examples:
            >>> emissions = torch.tensor([[[2.0, 0.0], [0.0, 1.0], [0.0, 0.0]]])
            >>> mask = torch.tensor([[True, True, False]])
            >>> LinearChain(emissions, torch.zeros(2, 2), mask=mask).viterbi()
            tensor([[ 0,  1, -1]])
        """
        return self._restore(viterbi.viterbi(self._scores.detach()), 1)

    def beam(self, width: int) -> Tensor:
        """Find a good path for each row by beam search.

        Args:
            width: How many prefixes to keep. A width of 1 is greedy, and one of `tags` is exact.

        Returns:
            The tags, [batch, time], with -1 at masked positions.

        Raises:
            NeurotagError: If the search finds no legal path for a row.

        Examples:
            >>> emissions = torch.tensor([[[1.0, 0.0], [0.0, 0.0]]])
            >>> chain = LinearChain(emissions, torch.tensor([[1.0, 0.0], [0.0, 5.0]]))
            >>> chain.beam(1), chain.beam(2)
            (tensor([[0, 0]]), tensor([[1, 1]]))
        """
        found = beam_search(self._step, self._scores.mask, _count(width), memory=1)
        return self._restore(found.tags[:, 0], 1)

    def nbest(self, n: int) -> Paths:
        """Find the `n` best paths of each row, exactly.

        The search is guided by the best score still to come, as in Soong and Huang (1991), "A
        tree-trellis based fast search for finding the N best sentence hypotheses in continuous
        speech recognition".

        Args:
            n: How many paths to find. There are fewer if no row has so many.

        Returns:
            The paths, [batch, n, time], and their scores, [batch, n], best first. A row with
            fewer paths than the others is filled with -1 and -inf.

        Raises:
            NeurotagError: If a row has no legal path, or its scores hold NaN or +inf.

        Examples:
            >>> emissions = torch.tensor([[[2.0, 0.0], [0.0, 1.0]]])
            >>> chain = LinearChain(emissions, torch.zeros(2, 2))
            >>> paths, scores = chain.nbest(2)
            >>> paths.tolist(), scores.tolist()
            ([[[0, 1], [0, 0]]], [[3.0, 2.0]])
        """
        scores = self._scores.detach().to(widest(self.mask.device))
        to_come = reference.suffix_scores(scores, maximum)
        found = beam_search(
            self._step, scores.mask, _count(n), outlook=lambda t, _: to_come[:, t, None]
        )
        return Paths(self._restore(found.tags, 2), found.scores.to(self._scores.emissions.dtype))

    def sample(self, n: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw independent paths, by forward filtering and backward sampling (Chib, 1996).

        Args:
            n: How many paths to draw for each row.
            generator: The source of randomness, on the scores' device. The default is torch's.

        Returns:
            The tags, [batch, n, time], with -1 at masked positions.

        Raises:
            NeurotagError: If a row has no legal path, or its scores hold NaN or +inf.

        Examples:
            >>> chain = LinearChain(torch.zeros(1, 3, 2), torch.zeros(2, 2))  # 8 equal paths
            >>> chain.sample(5, torch.Generator().manual_seed(0)).shape
            torch.Size([1, 5, 3])
        """
        require_paths(self._pass.log_partition)
        draws = viterbi.sample(self._scores.detach(), self._pass.log_alphas, _count(n), generator)
        return self._restore(draws, 2)

    def marginals(self) -> Tensor:
        """Compute each tag's probability at each position, by forward-backward (Rabiner, 1989).

        Returns:
            The probabilities, [batch, time, tags], with 0 at masked positions.

        Examples:
            >>> emissions = torch.tensor([[[2.0, 0.0], [0.0, 1.0]]])
            >>> chain = LinearChain(emissions, torch.zeros(2, 2))
            >>> chain.marginals()
            tensor([[[0.8808, 0.1192],
                     [0.2689, 0.7311]]])
        """
        return self._restore(self._ask(lambda done: done.marginals()), 1)

    def pair_marginals(self) -> Tensor:
        """Compute the probability of each pair of tags at each step.

        Returns:
            The probabilities, [batch, time - 1, from, to]. Entry t - 1 is for the step into
            position t, and is 0 if that position is masked or is the row's first real one.

        Examples:
            >>> chain = LinearChain(torch.zeros(1, 3, 2), torch.zeros(2, 2))  # 8 equal paths
            >>> chain.pair_marginals()[0, 0]
            tensor([[0.2500, 0.2500],
                    [0.2500, 0.2500]])
        """
        pairs = self._ask(lambda done: done.pair_marginals())
        if self._order is None:
            return pairs
        return self._restore(pad(pairs, (0, 0, 0, 0, 1, 0)), 1)[:, 1:]

    def window_marginals(self, tags: Tensor) -> Tensor:
        """Compute the probability that the last tag, and the last two, are those of given paths.

        These are enough to give the probability of any span of a path.

        Args:
            tags: One path a row, [batch, time]. Tags at masked positions may be anything.

        Returns:
            The probabilities, [batch, time, 2]: at each position that of its tag, and that of its
            tag together with the one before, which is 0 at the first position.

        Examples:
            >>> chain = LinearChain(torch.zeros(1, 3, 2), torch.zeros(2, 2))  # 8 equal paths
            >>> chain.window_marginals(torch.tensor([[0, 1, 1]]))[0, 2]
            tensor([0.5000, 0.2500])
        """
        path = self._path(tags)

        def ask(done: Pass) -> Tensor:
            pairs = pad(done.pair_marginals_along(path), (1, 0))
            return torch.stack([pick(done.marginals(), path), pairs], 2)

        return self._restore(self._ask(ask), 1)

    def entropy(self) -> Tensor:
        """Compute the entropy of each row's distribution over paths.

        The recurrence is that of Hernando, Crespi and Cybenko (2005), "Efficient computation of
        the hidden Markov model entropy for a given observation sequence".

        Returns:
            The entropy in nats, [batch].

        Examples:
            >>> chain = LinearChain(torch.zeros(1, 3, 2), torch.zeros(2, 2))  # 8 equal paths
            >>> chain.entropy().exp()
            tensor([8.])
        """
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
            last = last_index(mask).unsqueeze(2).expand(batch, 1, tags)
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
