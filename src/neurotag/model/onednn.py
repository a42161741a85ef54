"""Faster matrix products for a large network that is only being run, on an x86 CPU."""

import platform
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch.nn.functional import linear
from torch.overrides import TorchFunctionMode

_IS_USABLE = torch.backends.mkldnn.is_available() and platform.machine() in ("x86_64", "AMD64")


def onednn_products(device: torch.device) -> AbstractContextManager[object]:
    """Let oneDNN compute the linear layers of a block, if it needs no gradient.

    The precision stays float32. On AMD's processors it is faster than MKL, which torch uses.
    """
    is_plain = not torch.is_grad_enabled() and not torch.is_autocast_enabled("cpu")
    if _IS_USABLE and torch.backends.mkldnn.enabled and device.type == "cpu" and is_plain:
        return _OneDnnLinear()
    return nullcontext()


class _OneDnnLinear(TorchFunctionMode):
    def __torch_function__(
        self,
        function: Callable[..., Any],
        types: object,
        args: tuple[Any, ...] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        if function is linear and not kwargs and args[0].dtype == torch.float32:
            vectors, *weights = args
            return linear(vectors.to_mkldnn(), *weights).to_dense()
        return function(*args, **kwargs or {})
