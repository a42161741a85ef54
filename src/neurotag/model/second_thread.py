"""Run two halves of a layer at once on a CPU, such as the directions of a BiLSTM.

torch's own threads share out each small product, and spin while they wait for each other. That
gains nothing at these sizes, and is ruinous when another program holds a core. Here the unit of
work is large, a thread that waits sleeps, and the result is the same to the last bit.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import torch
from torch import Tensor

Half = Callable[[Sequence[Tensor]], Tensor]

_helper: ContextVar[ThreadPoolExecutor | None] = ContextVar("helper", default=None)


@contextmanager
def second_thread() -> Iterator[None]:
    """Let `both_halves` use one more thread, within this context and this thread."""
    with ThreadPoolExecutor(1, "neurotag", torch.set_num_threads, (1,)) as helper:
        token = _helper.set(helper)
        try:
            yield
        finally:
            _helper.reset(token)


def both_halves(half: Half, first: Sequence[Tensor], second: Sequence[Tensor]) -> Any:
    """Give `half(first)` and `half(second)`. `half` must draw no random numbers."""
    helper = _helper.get()
    if helper is None or not first[0].is_cpu or torch.is_autocast_enabled("cpu"):
        return half(first), half(second)
    if not torch.is_grad_enabled():
        without_grad = torch.no_grad()(half)  # the mode is each thread's own
        return _at_once(helper, partial(half, first), partial(without_grad, second))
    return _BothHalves.apply(helper, half, *first, *second)


def _at_once(helper: ThreadPoolExecutor, ours: Callable[[], Any], theirs: Callable[[], Any]) -> Any:
    future = helper.submit(theirs)
    result = ours()
    if future.cancel():  # the helper found no free core in all that time
        return result, theirs()
    return result, future.result()


class _BothHalves(torch.autograd.Function):
    """Gives each half a graph of its own, since autograd walks one graph on one thread."""

    @staticmethod
    def forward(ctx: Any, helper: ThreadPoolExecutor, half: Half, *tensors: Tensor) -> Any:
        leaves = [tensor.detach().requires_grad_() for tensor in tensors]
        ctx.helper, ctx.inputs = helper, (leaves[: len(leaves) // 2], leaves[len(leaves) // 2 :])
        with_grad = torch.enable_grad()(half)
        ctx.outputs = _at_once(helper, *(partial(with_grad, inputs) for inputs in ctx.inputs))
        return tuple(output.detach() for output in ctx.outputs)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Any:
        halves = zip(ctx.outputs, ctx.inputs, gradients, strict=True)
        calls = [partial(torch.autograd.grad, *half, retain_graph=True) for half in halves]
        first, second = _at_once(ctx.helper, *calls)
        return None, None, *first, *second
