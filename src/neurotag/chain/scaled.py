"""Forward-backward as rescaled matrix products: exponentiate once, then one product a step."""

from functools import cached_property

import torch
from torch import Tensor

from neurotag.chain.scores import Scores, known_true, last_positions, pick


def _exponentiate(scores: Tensor, dims: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """exp(scores - shift), and the shift that makes the largest of them 1."""
    shift = scores.amax(dims, keepdim=True).nan_to_num_(neginf=0)
    return (scores - shift).exp_(), shift


def _carry(vectors: Tensor, moves: Tensor, position: int, onto: Tensor) -> Tensor:
    """Add [batch, tags] times the matrix of the step into `position`."""
    if moves.dim() == 2:
        return onto.addmm_(vectors, moves)
    return onto[:, None].baddbmm_(vectors[:, None], moves[:, position - 1])[:, 0]


class ScaledPass:
    """Right only where `underflowed()` is false. Tensors are time-major inside."""

    def __init__(self, scores: Scores) -> None:
        self.scores = scores
        self._mask = scores.mask.T[..., None]  # [time, batch, 1]
        self._emissions = scores.emissions.transpose(0, 1).contiguous()  # [time, batch, tags]
        self._weights, shifts = _exponentiate(self._emissions, (2,))
        self._moves, move_shifts = _exponentiate(scores.transitions, (-2, -1))

        alphas = torch.zeros_like(self._weights)  # P(tag | the scores so far)
        sums = torch.empty_like(shifts)
        steps = zip(alphas.unbind(), self._weights.unbind(), sums.unbind(), strict=True)
        previous = None
        for t, (alpha, weight, scale) in enumerate(steps):
            if previous is None:
                alpha.copy_(weight)
            else:
                _carry(previous, self._moves, t, onto=alpha).mul_(weight)
            torch.sum(alpha, 1, keepdim=True, out=scale)
            previous = alpha.div_(scale)
        # A dead end gives 0 / 0: in padding it is harmless, elsewhere `underflowed` sees it.
        self._alphas = alphas.nan_to_num_(0)
        self._sums = sums.where(self._mask, 1)

        gains = (self._sums.log() + shifts).squeeze(2).T  # [batch, time]
        gains[:, 1:] += move_shifts[..., 0, 0]
        self.log_partition = gains.where(scores.mask, 0).sum(1)

    def underflowed(self) -> bool:
        """Whether a reachable state grew too small to trust.

        Healthy sums are not enough: a state that is negligible now may hold nearly all the
        mass later on. The floor leaves room for the backward pass, which divides by these.
        """
        floor = torch.finfo(self._alphas.dtype).tiny ** (2 / 3)
        masses = self._alphas * self._sums
        if masses.numel() == 0:
            return False
        if masses.is_cpu and masses.amin() > floor:  # elsewhere, a second wait for the device
            return False
        dtype = masses.dtype
        # 0 and 1 as floats: torch's boolean kernels are several times slower.
        reachable = self._emissions.nan_to_num(neginf=torch.nan).mul_(0).add_(1).nan_to_num_(0)
        allowed = (self.scores.transitions > -torch.inf).to(dtype)
        alive = self._alphas[:-1].sign()
        if self.scores.static:
            reachable[1:] *= (alive @ allowed).sign_()
        else:
            reachable[1:] *= (alive[:, :, None] @ allowed.transpose(0, 1)).squeeze(2).sign_()
        shortfall = (reachable.mul_(floor) - masses).amax(2, keepdim=True)
        sound = (shortfall <= 0) & (self._sums > 0)
        return known_true((self._mask & ~sound).any())

    @cached_property
    def _backward(self) -> tuple[Tensor, Tensor]:
        """Betas, and betas times the step's own weight: each [time, batch, tags]."""
        onward = (self._weights / self._sums).mul_(self._alphas.sign())
        betas = torch.empty_like(onward).copy_(last_positions(self.scores.mask).T[..., None])
        back = self._moves.transpose(-1, -2).contiguous()
        steps = list(enumerate(zip(betas.unbind(), onward.unbind(), strict=True)))
        following = None
        for t, (beta, ahead) in reversed(steps):
            if following is not None:
                _carry(following, back, t + 1, onto=beta)
            following = ahead.mul_(beta)
        return betas, onward

    @property
    def log_alphas(self) -> Tensor:
        """Prefix scores, up to a constant at each position: [batch, time, tags]."""
        return self._alphas.log().transpose(0, 1)

    def marginals(self) -> Tensor:
        return (self._alphas * self._backward[0]).transpose(0, 1)

    def _around_steps(self) -> tuple[Tensor, Tensor]:
        return self._alphas[:-1].transpose(0, 1), self._backward[1][1:].transpose(0, 1)

    def pair_marginals(self) -> Tensor:
        before, after = self._around_steps()
        return before[..., None] * (self._moves * after[:, :, None])

    def pair_marginals_along(self, tags: Tensor) -> Tensor:
        before, after = self._around_steps()
        moves = self.scores._replace(transitions=self._moves).along(tags)
        return pick(before, tags[:, :-1]) * (moves * pick(after, tags[:, 1:]))

    def transition_counts(self, weights: Tensor) -> Tensor:
        before = (self._alphas[:-1] * weights[:, None].to(self._alphas.dtype)).flatten(0, 1)
        return self._moves * (before.T @ self._backward[1][1:].flatten(0, 1))
