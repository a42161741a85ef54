"""The best path, and sampled paths, by one walk back over prefix scores.

The best path is found as in Viterbi (1967), "Error bounds for convolutional codes and an
asymptotically optimum decoding algorithm".
"""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neurotag.chain.arrays import loop_arrays, numpy_views
from neurotag.chain.scores import Scores, last_index, require_paths

_RECENTRE_EVERY = 32  # steps; keeps float32 sums small however long the chain is
_VECTOR_WIDTH = 16  # floats that a CPU adds in one instruction
_SHORT = 64  # steps; a chain of no more needs no recentring
_SMALL_STEP = 2**15  # additions; up to here NumPy's cheap calls beat torch's faster kernels


def viterbi(scores: Scores) -> Tensor:
    """Return the best path of each row: [batch, time], -1 where masked."""
    batch, time, tags = scores.emissions.shape
    alone = batch == 1 and time <= _SHORT and scores.static and scores.mask.is_cpu
    if alone and all(scores.mask.tolist()[0]):
        return _short_viterbi(scores)
    best = _best_prefixes(scores).contiguous()
    last = last_index(scores.mask).view(1, batch, 1).expand(1, batch, tags)
    require_paths(best.gather(0, last).amax((0, 2)))
    return _walk_back(best, scores)


def _best_prefixes(scores: Scores) -> Tensor:
    """Return the best score into each position and tag, up to a constant: [time, batch, tags].

    No back-pointers are kept, since torch finds a maximum much faster than its index.
    """
    batch, time, tags = scores.emissions.shape
    if scores.static and time <= _SHORT and batch * tags * tags <= _SMALL_STEP:
        views = numpy_views(scores.emissions, scores.transitions)
        if views is not None:
            return torch.from_numpy(_small_best_prefixes(*views))
    # Kernels vectorise along the innermost dimension, and few tags do not fill a vector.
    if batch >= _VECTOR_WIDTH:
        best = scores.emissions.new_empty(time, tags, batch).transpose(1, 2)
        ways = best.new_empty(tags, tags, batch).permute(2, 0, 1)
    else:
        best = scores.emissions.new_empty(time, batch, tags)
        ways = best.new_empty(batch, tags, tags)
    best.copy_(scores.emissions.transpose(0, 1))
    arrival = torch.empty_like(best[0])  # [batch, to]
    arrival_column = arrival.unsqueeze(2)
    moves = [scores.transitions] * (time - 1) if scores.static else scores.transitions.unbind(1)
    previous, *rest = best.unsqueeze(3).unbind()  # each [batch, tags, 1]
    for t, (move, current) in enumerate(zip(moves, rest, strict=True), 1):
        torch.add(previous, move, out=ways)  # [batch, from, to]
        torch.amax(ways, 1, out=arrival)
        previous = current.add_(arrival_column)
        if t % _RECENTRE_EVERY == 0:
            current -= current.amax(1, keepdim=True).nan_to_num_(neginf=0)
    return best


@np.errstate(all="ignore")
def _small_best_prefixes(emissions: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """Do the work of `_best_prefixes` in NumPy, for a small batch of short sentences."""
    batch, _, tags = emissions.shape
    best = emissions.transpose(1, 2, 0).copy()  # [time, tags, batch]
    # NumPy repeats and then adds faster than it broadcasts over such short rows.
    moves = transitions[:, :, None].repeat(batch, 2)  # [from, to, batch]
    for previous, current in pairwise(best):
        ways = previous[:, None].repeat(tags, 1)
        ways += moves
        current += np.maximum.reduce(ways, 0)
    return best.transpose(0, 2, 1).copy()


def _short_viterbi(scores: Scores) -> Tensor:
    """Decode one short sentence with no padding, in the fewest calls: [1, time]."""
    with loop_arrays(scores.emissions, scores.transitions) as (ops, (emissions, moves)):
        first, *rest = emissions[0]
        best = [first]
        for emission in rest:
            best.append(ops.amax(best[-1][:, None] + moves, 0) + emission)
        last = best.pop()
        path = [int(last.argmax())]
        if not math.isfinite(last[path[0]]):
            require_paths(torch.tensor([float(last[path[0]])]))
        for prefix in reversed(best):
            path.append(int((prefix + moves[:, path[-1]]).argmax()))
    return torch.tensor([path[::-1]])


def sample(scores: Scores, log_alphas: Tensor, n: int, generator: torch.Generator | None) -> Tensor:
    """Draw `n` paths a row, from the last tag to the first: [batch, n, time].

    This is forward filtering and backward sampling, as in Chib (1996), "Calculating posterior
    distributions and modal estimates in Markov mixture models". The best choice under Gumbel
    noise is an exact draw, so Viterbi's walk back serves for it.
    """
    prefixes = log_alphas.transpose(0, 1).repeat_interleave(n, 1)  # [time, batch * n, tags]
    uniform = torch.empty_like(prefixes).uniform_(generator=generator)
    gumbel = -(-uniform.clamp_min_(torch.finfo(uniform.dtype).tiny).log_()).log_()
    paths = _walk_back(prefixes + gumbel, scores.to(prefixes.dtype), copies=n)
    return paths.unflatten(0, (len(log_alphas), n))


def _walk_back(prefixes: Tensor, scores: Scores, copies: int = 1) -> Tensor:
    """Choose each tag given the next: [time, batch * copies, tags] -> [batch * copies, time]."""
    _, rows, tags = prefixes.shape
    padding = ~scores.mask
    if copies > 1:
        padding = padding.repeat_interleave(copies, 0)
    # One more tag stands for padding, and moving into it is free. The path starts with that tag
    # in padding and 0 elsewhere, so that taking a maximum writes only the real positions.
    into = pad(scores.transitions.mT, (0, 0, 0, 1))  # [..., to + 1, from]
    path = padding.T.contiguous() * tags  # [time, rows]
    owners = torch.arange(rows, device=path.device)  # the row of the batch that each path is of
    if copies > 1:
        owners //= copies
    static = scores.static
    with loop_arrays(prefixes, path, into, owners) as (ops, arrays):
        each_prefix, each_tag, moves, owner = arrays
        steps = list(enumerate(zip(each_prefix, each_tag, strict=True)))
        following = None
        for t, (options, tag) in reversed(steps):
            if following is not None and static:
                options += ops.index_select(moves, 0, following)
            elif following is not None:
                options += moves[owner, t, following]
            following = ops.maximum(tag, options.argmax(1), out=tag)
    return path.T.masked_fill(padding, -1)
