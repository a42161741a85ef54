"""Build an ONNX graph a node at a time. A value is the name of a node's output."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor, nn

from neurotag.deploy.export.tracing import OPSET, traced_graph

Value = str
FLOAT, DOUBLE, BOOL = TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.BOOL
INT32, INT64, STRING = TensorProto.INT32, TensorProto.INT64, TensorProto.STRING

_ML_OPSET, _IR_VERSION = 3, 9
_FEWEST_TO_HALVE = 2_048  # numbers in a table
_TO_THE_END = np.iinfo(np.int64).max  # as the end of a Slice
_MOST_BYTES = 2**31 - 2**20  # a protocol buffer holds 2 GiB, and names and shapes need some


class TooLargeError(Exception):
    """The graph does not fit into one ONNX file. `size` is in bytes."""

    def __init__(self, size: int) -> None:
        super().__init__(f"The graph takes {size} bytes.")
        self.size = size


class Graph:
    """Adds nodes: `graph.Add(x, 1)` is ONNX's Add, and gives its output.

    An input that is no value becomes a constant: int64 if it is whole, and otherwise float32.
    Keywords are the node's attributes, and `outputs=n` asks for a list of so many.

    Args:
        compact: Whether large tables of weights are stored in 16 bits.
        int8: Whether a transformer multiplies in 8 bits.
        parent: For the body of a loop or a branch, the graph around it.
    """

    def __init__(self, compact: bool, int8: bool = False, parent: "Graph | None" = None) -> None:
        self.compact, self.int8 = compact, int8
        self._root: Graph = parent._root if parent else self
        self._nodes: list[Any] = []
        self._inputs: list[Any] = []
        self._outputs: list[Any] = []
        self._constants: list[Any] = []
        self._constant_bytes = 0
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
        self._root._constant_bytes += array.nbytes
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

    def shift(self, value: Value, by: int, fill: Value | int, axis: int = 0) -> Value:
        """Move entries `by` places along an axis, with `fill` in the places that they leave."""
        return self._pad_then_slice(value, [by, -by], fill, [axis])

    def _pad_then_slice(
        self, value: Value, pads: Value | list[int], *options: Any, **settings: Any
    ) -> Value:
        """Compute ONNX's Pad, where `pads` may be negative. `options` are its fill and its axes.

        ONNX Runtime before 1.24 leaves the output unfilled if negative pads empty an axis, as they
        do for a sentence of one token. Constant pads cost nothing here, since it folds them.
        """
        padded = self.Pad(value, self.Max(pads, 0), *options, **settings)
        at_start, at_end = self.Split(self.Min(pads, 0), num_outputs=2, outputs=2)
        ends = self.Where(self.Less(at_end, 0), at_end, _TO_THE_END)
        return self.Slice(padded, self.Neg(at_start), ends, *options[1:])

    def size(self, value: Value, axis: int) -> Value:
        """Give the size of one axis, as a scalar."""
        return self.Gather(self.Shape(value), axis)

    def body(
        self, build: Callable[..., Sequence[Value]], takes: Sequence[int], gives: Sequence[int]
    ) -> Any:
        """Make a loop's or a branch's graph. `build` is given it, and inputs of types `takes`."""
        inner, names = Graph(self.compact, self.int8, self), [self._name() for _ in takes]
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
        prefix = f"{self._name()}/"
        traced = traced_graph(module, function, [example for _, example in inputs], free, prefix)
        sources = {f"{prefix}input{i}": value for i, (value, _) in enumerate(inputs)}
        for tensor in traced.initializer:
            array = numpy_helper.to_array(tensor)
            store = self.weights if array.dtype == np.float32 else self.constant
            sources[tensor.name] = store(array)
        self._nodes += [helper.make_node("Identity", [v], [name]) for name, v in sources.items()]
        for node in traced.node:
            if node.op_type == "Pad":
                settings = {each.name: helper.get_attribute_value(each) for each in node.attribute}
                padded = self._pad_then_slice(*node.input, **settings)
                self._nodes.append(helper.make_node("Identity", [padded], node.output))
            else:
                node.doc_string = ""  # which would name files of this machine
                self._nodes.append(deepcopy(node))  # or it would keep all the weights in memory
        return [output.name for output in traced.output]

    def to_bytes(self, metadata: Mapping[str, str]) -> bytes:
        """Give the file's content, or raise a TooLargeError."""
        size = self._constant_bytes + sum(node.ByteSize() for node in self._nodes)
        size += sum(len(text.encode()) for text in metadata.values())
        if size > _MOST_BYTES:
            raise TooLargeError(size)
        graph = helper.make_graph(
            self._nodes, "neurotag", self._inputs, self._outputs, self._constants
        )
        versions = helper.make_opsetid("", OPSET), helper.make_opsetid("ai.onnx.ml", _ML_OPSET)
        model = helper.make_model(
            graph, opset_imports=versions, ir_version=_IR_VERSION, producer_name="neurotag"
        )
        helper.set_model_props(model, dict(metadata))
        return model.SerializeToString()
