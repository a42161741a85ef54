"""Matrix products. A library's would round a row differently for each size of batch."""

from typing import TYPE_CHECKING, Any

import numpy as np

from neurotag.inference.kernel.jit import (
    Floats,
    Floats2,
    Floats4,
    as_array,
    compiled,
    in_any_order,
    inner,
)
from neurotag.inference.kernel.lanes import LANES, load, load_whole, splat, store

if TYPE_CHECKING:
    from torch import Tensor

_VECTORS = 4  # across a block, which are spelled out one by one
_BLOCK = LANES * _VECTORS  # columns
_DEPTH = 128  # so many rows of a block stay in the fastest cache

Vectors = tuple[Any, Any, Any, Any]  # the lanes across a block


def in_blocks(weights: "Tensor") -> Floats4:
    """Lay weights [size, width] out for `add_product`, as [blocks, size, 4, LANES]."""
    size, width = weights.shape
    padded = weights.new_zeros(size, width + -width % _BLOCK)
    padded[:, :width] = weights
    return as_array(padded.unflatten(1, (-1, _VECTORS, LANES)).transpose(0, 1))


@inner
def _weights_at(weights: Floats4, block: int, k: int) -> Vectors:
    return (
        load_whole(weights, (block, k, 0, 0)),
        load_whole(weights, (block, k, 1, 0)),
        load_whole(weights, (block, k, 2, 0)),
        load_whole(weights, (block, k, 3, 0)),
    )


@inner
def _plus(totals: Vectors, number: np.float32, weights: Vectors) -> Vectors:
    """Give totals + number * weights."""
    (a, b, c, d), x = totals, splat(number)
    return a + x * weights[0], b + x * weights[1], c + x * weights[2], d + x * weights[3]


@inner
def _add_to_row(sums: Floats2, row: int, block: int, totals: Vectors) -> None:
    for i in range(_VECTORS):
        j = block * _BLOCK + i * LANES
        if j < sums.shape[1]:
            store(sums, (row, j), load(sums, (row, j)) + totals[i])


@compiled
def add_product(sums: Floats2, inputs: Floats2, weights: Floats4) -> None:
    """Do sums += inputs @ weights, for sums [rows, width] and weights from `in_blocks`.

    Two rows go together, so that each weight is loaded once for both.
    """
    rows, size = inputs.shape
    zeros = splat(0), splat(0), splat(0), splat(0)
    for block in range(len(weights)):
        for first in range(0, size, _DEPTH):
            last = min(first + _DEPTH, size)
            for row in range(0, rows - 1, 2):
                upper = lower = zeros
                for k in range(first, last):
                    own = _weights_at(weights, block, k)
                    at = np.uint64(k)  # unsigned, or numba tests for a negative index
                    upper = _plus(upper, inputs[row, at], own)
                    lower = _plus(lower, inputs[row + 1, at], own)
                _add_to_row(sums, row, block, upper)
                _add_to_row(sums, row + 1, block, lower)
            if rows % 2:
                odd = zeros
                for k in range(first, last):
                    odd = _plus(odd, inputs[rows - 1, np.uint64(k)], _weights_at(weights, block, k))
                _add_to_row(sums, rows - 1, block, odd)


@compiled
def add_linear(sums: Floats2, inputs: Floats2, weights: Floats4, bias: Floats) -> None:
    """Do sums += inputs @ weights + bias."""
    for row in range(len(sums)):
        for j in range(0, len(bias), LANES):
            store(sums, (row, j), load(sums, (row, j)) + load(bias, (j,)))
    add_product(sums, inputs, weights)


@in_any_order
def dot(inputs: Floats2, row: int, weights: Floats2, unit: int) -> np.float32:
    """Give inputs[row] @ weights[unit]."""
    total = np.float32(0)
    for k in range(inputs.shape[1]):
        total += inputs[row, k] * weights[unit, k]
    return total
