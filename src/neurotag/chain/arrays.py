"""Run a loop over positions on NumPy's views of CPU tensors, where that is faster.

A step of such a loop is so small that most of its time goes to making calls, and NumPy's calls
are cheaper than torch's. Each loop is written once for both libraries, and leaves its results in
tensors that were allocated before it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

Array = Any  # a tensor, or a NumPy array that shares a tensor's memory


class Operations(NamedTuple):
    """What the loops need besides Python's operators, under torch's names."""

    mm: Callable[..., Array]
    maximum: Callable[..., Array]
    amax: Callable[[Array, int], Array]
    index_select: Callable[[Array, int, Array], Array]


_TORCH = Operations(torch.mm, torch.maximum, torch.amax, torch.index_select)
_NUMPY = Operations(
    np.ndarray.dot, np.maximum, np.maximum.reduce, lambda array, dim, index: array.take(index, dim)
)


@contextmanager
def loop_arrays(*tensors: Tensor, small: bool = True) -> Iterator[tuple[Operations, list[Array]]]:
    """Choose the library for a loop.

    Args:
        tensors: What the loop reads and writes. None of them may require a gradient.
        small: Whether a step is small. On a large one, torch's kernels are the faster.

    Yields:
        NumPy's operations and its views of the tensors, or torch's and the tensors themselves.
    """
    views = numpy_views(*tensors) if small else None
    if views is None:
        yield _TORCH, list(tensors)
    else:
        with np.errstate(all="ignore"):  # like torch, give inf and NaN with no warning
            yield _NUMPY, views


def numpy_views(*tensors: Tensor) -> list[Array] | None:
    """Return arrays that share the tensors' memory, or None where NumPy must not be used."""
    # A tracer would not see what NumPy does, and would record the results as constants.
    if not tensors[0].is_cpu or torch.jit.is_tracing() or torch.compiler.is_compiling():
        return None
    try:
        return [tensor.numpy() for tensor in tensors]
    except RuntimeError:  # a tensor with no memory of its own, as under torch.func
        return None
