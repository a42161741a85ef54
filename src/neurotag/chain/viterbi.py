"""The best path, and sampled paths, by one walk back over prefix scores."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from neurotag.chain.scores import Scores, last_positions, require_paths

_RECENTRE_EVERY = 32  # steps; keeps float32 sums small however long the chain is
_VECTOR_WIDTH = 16
_SHORT = 64  # steps


def viterbi(scores: Scores) -> Tensor:
    """[batch, time] tag ids, -1 where masked. Keeps maxima only, and no back-pointers."""
    batch, time, tags = scores.emissions.shape
    alone = batch == 1 and time <= _SHORT and scores.static and scores.mask.is_cpu
    if alone and all(scores.mask.tolist()[0]):
        return _short_viterbi(scores)
    # Kernels vectorise along the innermost dimension, and few tags do not fill a vector.
    if batch >= _VECTOR_WIDTH:
        best = scores.emissions.new_empty(time, tags, batch).transpose(1, 2)
        ways = best.new_empty(tags, tags, batch).permute(2, 0, 1)
    else:
        best = scores.emissions.new_empty(time, batch, tags)
        ways = best.new_empty(batch, tags, tags)
    best.copy_(scores.emissions.transpose(0, 1))  # [time, batch, tags]
    arrival = torch.empty_like(best[0])
    moves = [scores.transitions] * (time - 1) if scores.static else scores.transitions.unbind(1)
    steps = zip(best.unsqueeze(3).unbind(), moves, best.unbind()[1:], strict=False)
    for t, (previous, move, current) in enumerate(steps, 1):
        torch.add(previous, move, out=ways)  # [batch, from, to]
        current += torch.amax(ways, 1, out=arrival)
        if t % _RECENTRE_EVERY == 0:
            current -= current.amax(1, keepdim=True).nan_to_num_(neginf=0)
    require_paths(best.amax(2).T.where(last_positions(scores.mask), 0).sum(1))
    return _walk_back(best, scores, copies=1)


def _short_viterbi(scores: Scores) -> Tensor:
    """For one short sentence back-pointers are the cheaper way: they take fewer calls."""
    best, *rest = scores.emissions[0].unbind()
    into, pointers = scores.transitions.T.contiguous(), []
    for emission in rest:
        best, pointer = (best + into).max(1)
        best += emission
        pointers.append(pointer)
    top, tag = best.max(0)
    if not math.isfinite(top):
        require_paths(top[None])
    path = [int(tag)]
    for pointer in reversed(pointers):
        path.append(pointer.tolist()[path[-1]])
    return torch.tensor([path[::-1]])


def sample(scores: Scores, log_alphas: Tensor, n: int, generator: torch.Generator | None) -> Tensor:
    """[batch, n, time]. The best choice under Gumbel noise is an exact draw."""
    prefixes = log_alphas.transpose(0, 1).repeat_interleave(n, 1)  # [time, batch * n, tags]
    uniform = torch.empty_like(prefixes).uniform_(generator=generator)
    gumbel = -(-uniform.clamp_min_(torch.finfo(uniform.dtype).tiny).log_()).log_()
    paths = _walk_back(prefixes + gumbel, scores.to(prefixes.dtype), copies=n)
    return paths.unflatten(0, (len(log_alphas), n))


def _walk_back(prefixes: Tensor, scores: Scores, copies: int) -> Tensor:
    """[time, batch * copies, tags] -> [batch * copies, time]."""
    time, rows, _ = prefixes.shape
    mask = scores.mask.repeat_interleave(copies, 0) if copies > 1 else scores.mask
    # One more tag stands for padding: it always wins there, and moving into it is free.
    padding = torch.where(mask.T, -torch.inf, torch.inf)[..., None].to(prefixes.dtype)
    prefixes = torch.cat([prefixes.where(mask.T[..., None], -torch.inf), padding], 2)
    into = pad(scores.transitions.transpose(-1, -2), (0, 1, 0, 1))  # [..., to, from]
    path = torch.empty(time, rows, dtype=torch.long, device=prefixes.device)
    owners = None if scores.static else torch.arange(rows, device=path.device) // copies
    following = None
    for t, (options, tag) in reversed(list(enumerate(zip(prefixes, path, strict=True)))):
        if following is not None:
            options += (
                into.index_select(0, following) if owners is None else into[owners, t, following]
            )
        following = torch.argmax(options, 1, out=tag)
    return path.T.masked_fill(~mask, -1)
