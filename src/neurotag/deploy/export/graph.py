"""Build an ONNX graph a node at a time. A value is the name of a node's output."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor, nn

Value = str
FLOAT, DOUBLE, BOOL = TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.BOOL
INT32, INT64, STRING = TensorProto.INT32, TensorProto.INT64, TensorProto.STRING

_OPSET, _ML_OPSET, _IR_VERSION = 18, 3, 9
_FEWEST_TO_HALVE = 2_048  # numbers in a table


class Graph:
    """Adds nodes: `graph.Add(x, 1)` is ONNX's Add, and gives its output.

    An input that is no value becomes a constant: int64 if it is whole, and otherwise float32.
    Keywords are the node's attributes, and `outputs=n` asks for a list of so many.

    Args:
        compact: Whether large tables of weights are stored in 16 bits.
        parent: For the body of a loop or a branch, the graph around it.
    """

    def __init__(self, compact: bool, parent: "Graph | None" = None) -> None:
        self.compact = compact
        self._root: Graph = parent._root if parent else self
        self._nodes: list[Any] = []
        self._inputs: list[Any] = []
        self._outputs: list[Any] = []
        self._constants: list[Any] = []
        self._numbers = count()

    def __getattr__(self, operator: str) -> Callable[..., Any]:
        if not operator[0].isupper():
            raise AttributeError(operator)
        return partial(self._node, operator)

    def _name(self) -> Value:
        return f"v{next(self._root._numbers)}"

    def _node(
        self, operator: str, *inputs: Any, outputs: int | None = None, **settings: Any
    ) -> Any:
        given = [item if isinstance(item, str) else self.constant(item) for item in inputs]
        names = [self._name() for _ in range(outputs or 1)]
        self._nodes.append(helper.make_node(operator, given, names, **settings))
        return names if outputs else names[0]

    def input(self, name: str, kind: int, *shape: str | int) -> Value:
        """Declare an input of the whole model, unless it has been already."""
        if name not in [known.name for known in self._root._inputs]:
            self._root._inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def output(self, name: str, value: Value, kind: int, rank: int) -> None:
        """Declare an output of the whole model."""
        self._nodes.append(helper.make_node("Identity", [value], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, kind, [None] * rank))

    def constant(self, values: Any) -> Value:
        """Store an array exactly."""
        array = values.detach().numpy() if isinstance(values, Tensor) else np.asarray(values)
        if array.dtype == np.float64:
            array = array.astype(np.float32)
        self._root._constants.append(numpy_helper.from_array(array, self._name()))
        return self._root._constants[-1].name

    def weights(self, values: Any) -> Value:
        """Store float32 weights, perhaps rounded. The runtime widens them once, as it loads."""
        array = values.detach().numpy() if isinstance(values, Tensor) else values
        is_worth_halving = self.compact and array.size >= _FEWEST_TO_HALVE
        if is_worth_halving and np.abs(array).max() < np.finfo(np.float16).max:
            return self._root.Cast(array.astype(np.float16), to=FLOAT)
        return self.constant(array)

    def look_up(self, keys: Value, table: Mapping[int, int]) -> Value:
        """Map int64 keys to numbers, with 0 for a key that the table lacks."""
        entries = table or {0: 0}
        return self.LabelEncoder(
            keys,
            domain="ai.onnx.ml",
            keys_int64s=list(entries),
            values_int64s=list(entries.values()),
            default_int64=0,
        )

    def join(self, values: Sequence[Value], axis: int) -> Value:
        """Concatenate values. A single one needs no node."""
        return self.Concat(*values, axis=axis) if len(values) > 1 else values[0]

    def size(self, value: Value, axis: int) -> Value:
        """Give the size of one axis, as a scalar."""
        return self.Gather(self.Shape(value), axis)

    def body(
        self, build: Callable[..., Sequence[Value]], takes: Sequence[int], gives: Sequence[int]
    ) -> Any:
        """Make a loop's or a branch's graph. `build` is given it, and inputs of types `takes`."""
        inner, names = Graph(self.compact, self), [self._name() for _ in takes]
        results = list(build(inner, *names))
        made = {name for node in inner._nodes for name in node.output}
        for i, value in enumerate(results):  # each output needs a node of its own
            if value not in made or value in results[:i]:
                results[i] = inner.Identity(value)
        inputs, outputs = (
            [helper.make_tensor_value_info(*pair, None) for pair in zip(*side, strict=True)]
            for side in ((names, takes), (results, gives))
        )
        return helper.make_graph(inner._nodes, self._name(), inputs, outputs)

    def trace(
        self,
        module: nn.Module,
        function: Callable[..., Any],
        *inputs: tuple[Value, Tensor],
        free: int = 2,
    ) -> list[Value]:
        """Copy what torch code computes into the graph, and give its outputs.

        Args:
            module: The owner of the weights that `function` uses.
            function: Maps tensors to a tensor or a tuple of them.
            inputs: For each of its arguments, the value to give it and an example.
            free: How many leading axes of each argument may have any size.
        """
        prefix, file = f"{self._name()}/", io.BytesIO()
        names = [f"input{i}" for i in range(len(inputs))]
        examples = tuple(example for _, example in inputs)
        axes = {
            n: {i: f"{n}_{i}" for i in range(min(free, e.dim()))}
            for n, e in zip(names, examples, strict=True)
        }
        # The newer exporter takes seconds for each call, and needs one more package.
        with warnings.catch_warnings(), torch.no_grad():
            warnings.simplefilter("ignore")  # about sizes in checks; the result is checked too
            torch.onnx.export(
                _Call(module, function).eval(),
                examples,
                file,  # type: ignore[arg-type]
                input_names=names,
                dynamic_axes=axes,
                opset_version=_OPSET,
                dynamo=False,
            )
        traced = onnx.compose.add_prefix_graph(onnx.load_from_string(file.getvalue()).graph, prefix)
        sources = {prefix + name: value for name, (value, _) in zip(names, inputs, strict=True)}
        for tensor in traced.initializer:
            array = numpy_helper.to_array(tensor)
            store = self.weights if array.dtype == np.float32 else self.constant
            sources[tensor.name] = store(array)
        self._nodes += [helper.make_node("Identity", [v], [name]) for name, v in sources.items()]
        for node in traced.node:
            node.doc_string = ""  # which would name files of this machine
            self._nodes.append(node)
        return [output.name for output in traced.output]

    def to_bytes(self, metadata: Mapping[str, str]) -> bytes:
        """Give the file's content."""
        graph = helper.make_graph(
            self._nodes, "neurotag", self._inputs, self._outputs, self._constants
        )
        versions = helper.make_opsetid("", _OPSET), helper.make_opsetid("ai.onnx.ml", _ML_OPSET)
        model = helper.make_model(
            graph, opset_imports=versions, ir_version=_IR_VERSION, producer_name="neurotag"
        )
        helper.set_model_props(model, dict(metadata))
        return model.SerializeToString()


class _Call(nn.Module):
    def __init__(self, module: nn.Module, function: Callable[..., Any]) -> None:
        super().__init__()
        self.module, self.function = module, function

    def forward(self, *tensors: Tensor) -> Any:
        return self.function(*tensors)
