"""Turn torch code into ONNX nodes. This is the only use of torch's exporter.

It is the TorchScript exporter, which torch has deprecated. The newer one takes seconds for each of
a model's many small traces, and needs one more package. The extra `export` states the bound.
"""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import onnx
import torch
from torch import Tensor, nn

from neurotag.errors import NeurotagError

OPSET = 18
TORCH_WITH_EXPORTER = "torch<2.15"  # as in pyproject.toml

TorchCode = Callable[..., Tensor | tuple[Tensor, ...]]


def require_exporter() -> None:
    """Refuse a torch that cannot trace even one ReLU, since no model is at fault then."""
    layer = nn.ReLU()
    try:
        traced_graph(layer, layer, [torch.zeros(2, 2)], free=1, prefix="trial/")
    except (TypeError, ValueError, RuntimeError, ImportError, AttributeError) as error:
        raise NeurotagError(
            f"Exporting needs torch's TorchScript exporter, which does not work in torch "
            f"{torch.__version__} ({type(error).__name__}: {error}). Export in an environment "
            f'with pip install "{TORCH_WITH_EXPORTER}". The exported model needs no torch.'
        ) from None


def traced_graph(
    module: nn.Module, function: TorchCode, examples: Sequence[Tensor], free: int, prefix: str
) -> onnx.GraphProto:
    """Give the graph of what `function` computes, with inputs `input0`, `input1` and so on.

    Args:
        module: The owner of the weights that `function` uses.
        function: Maps tensors to a tensor or a tuple of them.
        examples: One for each of its arguments.
        free: How many leading axes of each argument may have any size.
        prefix: What is put before every name in the graph.
    """
    axes = {
        f"input{i}": {axis: f"input{i}_{axis}" for axis in range(min(free, example.dim()))}
        for i, example in enumerate(examples)
    }
    # Weights of over 2 GiB go into files beside the graph, so torch needs a folder.
    with TemporaryDirectory() as folder, warnings.catch_warnings(), torch.no_grad():
        # It warns that it is deprecated, and of sizes in checks. The result is checked anyway.
        warnings.simplefilter("ignore")
        path = str(Path(folder, "traced.onnx"))
        torch.onnx.export(
            _Call(module, function).eval(),
            tuple(examples),
            path,
            input_names=list(axes),
            dynamic_axes=axes,
            opset_version=OPSET,
            dynamo=False,
        )
        return onnx.compose.add_prefix_graph(onnx.load(path).graph, prefix, inplace=True)


class _Call(nn.Module):
    def __init__(self, module: nn.Module, function: TorchCode) -> None:
        super().__init__()
        self.module, self.function = module, function

    def forward(self, *tensors: Tensor) -> Tensor | tuple[Tensor, ...]:
        return self.function(*tensors)
