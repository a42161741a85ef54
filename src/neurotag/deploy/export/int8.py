"""A transformer's linear layers as ONNX's products of 8-bit integers. It follows Int8Linear."""

from typing import TYPE_CHECKING, Any

import torch
from onnx import TensorProto
from torch import Tensor, nn

from neurotag.features.inputs.word_pieces import WordPieces
from neurotag.model.embedders.narrow_transformer import quantised_layers, with_layers
from neurotag.model.narrow_linear import (
    ALL_LEVELS,
    REDUCED_LEVELS,
    SMALLEST_STEP,
    WEIGHT_LEVELS,
    NarrowLinear,
    QuantisedLinear,
)

if TYPE_CHECKING:
    from transformers import PreTrainedModel

_PROBE_SHAPE = 8, 16


def traceable_in_int8(network: "PreTrainedModel", pieces: WordPieces) -> "PreTrainedModel":
    """Give a copy of a transformer whose trace multiplies in 8 bits. It can only be traced."""
    layers = {own: _TracedLinear(own, new) for own, new in quantised_layers(network, pieces)}
    return with_layers(network, layers)


class _TracedLinear(NarrowLinear):
    codes: Tensor  # [inputs, outputs]

    def __init__(self, layer: nn.Module, quantised: QuantisedLinear) -> None:
        super().__init__(layer)
        self.quantised = quantised
        self.register_buffer("codes", quantised.codes.T.contiguous())

    def forward(self, vectors: Tensor) -> Tensor:
        return _Product.apply(vectors, self.codes, self.quantised)


class _Product(torch.autograd.Function):
    """The exporter calls `forward` only for the shape, and then takes the nodes of `symbolic`."""

    @staticmethod
    def forward(context: Any, vectors: Tensor, codes: Tensor, layer: QuantisedLinear) -> Tensor:
        return vectors[..., :1] * layer.steps

    @staticmethod
    def symbolic(g: Any, vectors: Any, codes: Any, layer: QuantisedLinear) -> Any:
        def constant(values: Any, kind: torch.dtype = torch.float32) -> Any:
            return g.op("Constant", value_t=torch.as_tensor(values, dtype=kind))

        even = g.op("Add", g.op("Mul", vectors, constant(layer.factor)), constant(layer.shift))
        last_axis = constant([-1], torch.int64)
        least, most = g.op("ReduceMin", even, last_axis), g.op("ReduceMax", even, last_axis)
        step = g.op("Div", g.op("Sub", most, least), _input_levels(g))
        step = g.op("Max", step, constant(SMALLEST_STEP))
        levels = g.op("Div", g.op("Sub", even, least), step)
        rounded = g.op("QuantizeLinear", levels, constant(1.0), constant(0, torch.uint8))
        sums = g.op("Cast", g.op("MatMulInteger", rounded, codes), to_i=TensorProto.FLOAT)
        scaled = g.op("Mul", g.op("Mul", sums, constant(layer.steps)), step)
        raised = g.op("Add", scaled, g.op("Mul", least, constant(layer.row_sums)))
        return g.op("Add", raised, constant(layer.bias))


def _input_levels(g: Any) -> Any:
    """Try what `input_levels` tries. The runtime does so once, on its own CPU, as it loads."""
    size = _PROBE_SHAPE[1]
    inputs, weights, exact, every, reduced = (
        g.op("Constant", value_t=values)
        for values in (
            torch.full(_PROBE_SHAPE, ALL_LEVELS, dtype=torch.uint8),
            torch.full((size, size), WEIGHT_LEVELS, dtype=torch.int8),
            torch.tensor(size * ALL_LEVELS * WEIGHT_LEVELS, dtype=torch.int32),
            torch.tensor(float(ALL_LEVELS)),
            torch.tensor(float(REDUCED_LEVELS)),
        )
    )
    least = g.op("ReduceMin", g.op("MatMulInteger", inputs, weights), keepdims_i=0)
    return g.op("Where", g.op("Equal", least, exact), every, reduced)
