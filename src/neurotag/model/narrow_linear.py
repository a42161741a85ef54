"""Linear layers that multiply in 8 or 16 bits. They take and give float32, and do not learn."""

import platform
from dataclasses import dataclass
from functools import cache
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

WEIGHT_LEVELS = 127  # on each side of 0
ALL_LEVELS, REDUCED_LEVELS = 255, 127  # of an input, above its least value
SMALLEST_STEP = 1e-12


def has_int8(device: torch.device) -> bool:
    """Tell whether a device has fast products of 8-bit integers, as an x86 CPU with AVX2 does."""
    is_x86 = torch.backends.cpu.get_cpu_capability().startswith("AVX")
    return device.type == "cpu" and is_x86 and torch.backends.mkldnn.is_available()


def has_bfloat16(device: torch.device) -> bool:
    """Tell whether a device has instructions for bfloat16. Without them it is slow."""
    if device.type != "cpu":
        return device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False)
    if not torch.backends.mkldnn.is_available() or not torch.ops.mkldnn._is_mkldnn_bf16_supported():
        return False
    # oneDNN also says yes where it would emulate them with AVX-512.
    return platform.machine() not in ("x86_64", "AMD64") or torch.cpu._is_avx512_bf16_supported()


@cache
def input_levels() -> int:
    """Give the greatest integer that an input may be rounded to on this CPU.

    Without VNNI, pairs of products are added in 16 bits, which 2 * 255 * 127 overflows. This tries
    the worst case, and so finds what oneDNN really does, whatever the CPU's flags say.
    """
    size = 64
    weights = _Int8Weights(
        torch.full((size, size), WEIGHT_LEVELS, dtype=torch.int8), torch.ones(size)
    )
    sums = weights.times(torch.full((size, size), ALL_LEVELS, dtype=torch.uint8))
    return ALL_LEVELS if (sums == size * ALL_LEVELS * WEIGHT_LEVELS).all() else REDUCED_LEVELS


@dataclass(frozen=True)
class QuantisedLinear:
    """A linear layer with 8-bit weights, for inputs that are evened out before they are rounded.

    A few of a transformer's dimensions are far larger than the rest, and would leave those only a
    few levels. So each is centred, and half of its scale is moved into the weights. See Xiao et al.
    (2023), "SmoothQuant". The layer's output for `x` is close to
    `(x * factor + shift) @ (codes * steps[:, None]).T + bias`.
    """

    factor: Tensor  # [inputs]
    shift: Tensor  # [inputs]
    codes: Tensor  # [outputs, inputs], int8
    steps: Tensor  # [outputs]
    bias: Tensor  # [outputs]

    @classmethod
    def of(cls, weight: Tensor, bias: Tensor | None, sample: Tensor) -> "QuantisedLinear":
        """Round `weight`, [outputs, inputs], to suit a sample of its inputs, [rows, inputs]."""
        mean, deviation = sample.mean(0), sample.std(0)
        scale = deviation.clamp_min(deviation.median().clamp_min(SMALLEST_STEP)).sqrt()
        scaled = weight * scale
        largest = torch.maximum(scaled.amax(1), -scaled.amin(1))
        steps = largest.clamp_min(SMALLEST_STEP) / WEIGHT_LEVELS
        codes = scaled.div_(steps[:, None]).round_().to(torch.int8).contiguous()
        return cls(1 / scale, -mean / scale, codes, steps, linear(mean, weight, bias))

    @property
    def row_sums(self) -> Tensor:
        """What each output gains when every evened input rises by 1: [outputs]."""
        return self.codes.sum(1, dtype=torch.int32) * self.steps


def bias_of(layer: nn.Module) -> Tensor | None:
    """Give the bias of a linear layer, which may be torch's or GPT-2's kind."""
    return cast(Tensor | None, layer.bias)


class NarrowLinear(nn.Module):
    """Stands in for a linear layer. It shares that layer's weights, which some networks look at."""

    def __init__(self, layer: nn.Module) -> None:
        super().__init__()
        self.weight, self.bias = layer.weight, bias_of(layer)


class Int8Linear(NarrowLinear):
    """Rounds each input vector by its own range, so that no other in the batch can change it."""

    def __init__(self, layer: nn.Module, quantised: QuantisedLinear) -> None:
        super().__init__(layer)
        self._factor, self._shift, self._bias = quantised.factor, quantised.shift, quantised.bias
        self._weights = _Int8Weights(quantised.codes, quantised.steps)
        self._row_sums, self._levels = quantised.row_sums, input_levels()

    def forward(self, vectors: Tensor) -> Tensor:
        """Map [..., inputs] to [..., outputs]."""
        even = torch.addcmul(self._shift, vectors.reshape(-1, vectors.shape[-1]), self._factor)
        least = even.amin(1, keepdim=True)
        step = (even.amax(1, keepdim=True) - least).div_(self._levels).clamp_min_(SMALLEST_STEP)
        codes = even.sub_(least).div_(step).round_()
        outputs = self._weights.times(codes.short().byte())  # three times as fast as in one step
        torch.addcmul(self._bias, outputs, step, out=outputs).addcmul_(least, self._row_sums)
        return outputs.unflatten(0, vectors.shape[:-1])


class Bfloat16Linear(NarrowLinear):
    """Multiplies in bfloat16. `weight` is the layer's, as [outputs, inputs]."""

    def __init__(self, layer: nn.Module, weight: Tensor) -> None:
        super().__init__(layer)
        self._weight = weight.bfloat16().contiguous()
        self._bias = None if self.bias is None else self.bias.bfloat16()

    def forward(self, vectors: Tensor) -> Tensor:
        """Map [..., inputs] to [..., outputs]."""
        return linear(vectors.bfloat16(), self._weight, self._bias).float()


class _Int8Weights:
    """Weights in oneDNN's own layout. The arguments are as in QuantisedLinear."""

    def __init__(self, codes: Tensor, steps: Tensor) -> None:
        packed = torch.ops.onednn.qlinear_prepack(codes, None)
        self._weights = packed, steps, torch.zeros(len(steps), dtype=torch.int64)

    def times(self, inputs: Tensor) -> Tensor:
        """Map uint8 [rows, inputs] to float32 [rows, outputs]. oneDNN is very slow for int8."""
        unscaled, no_bias = (1.0, 0), None
        no_activation: tuple[str, list[float], str] = ("none", [], "")
        return torch.ops.onednn.qlinear_pointwise(
            inputs, *unscaled, *self._weights, no_bias, *unscaled, torch.float32, *no_activation
        )
