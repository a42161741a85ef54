"""BiLSTMs and BiGRUs in the graph. torch's own loop over time cannot be traced."""

from typing import Any

import numpy as np
import torch
from torch import nn

from neurotag.deploy.export.graph import FLOAT, INT64, Graph, Value
from neurotag.deploy.export.inputs import GraphBatch

# ONNX's operator, and where it wants each of torch's gates.
_OPERATORS: dict[type, tuple[str, list[int], dict[str, Any]]] = {
    nn.LSTM: ("LSTM", [0, 3, 1, 2], {}),
    nn.GRU: ("GRU", [1, 0, 2], {"linear_before_reset": 1}),
}
_FEW_SENTENCES = 8
_SHUT = -1e4  # an input gate that lets nothing in


class GraphLayer:
    """One layer that reads both ways, with its weights in ONNX's order."""

    def __init__(self, g: Graph, layer: Any) -> None:
        self._operator, gates, self._options = _OPERATORS[type(layer)]
        self._hidden = layer.hidden_size
        inputs, recurrent, *biases = (
            torch.stack([w.unflatten(0, (len(gates), -1))[gates].flatten(0, 1) for w in pair])
            for pair in zip(*layer.all_weights, strict=True)
        )
        self._inputs, self._recurrent = g.weights(inputs), g.weights(recurrent)
        self._biases = biases
        if self._operator == "LSTM":
            self._one_way = [
                (g.Gather(self._inputs, i), g.Gather(self._recurrent, i)) for i in (0, 1)
            ]

    def run(self, g: Graph, vectors: Value, lengths: Value) -> list[Value]:
        """Read [time, batch, width]. Give the states, [time, 2, batch, hidden], and the last."""
        weights = self._inputs, self._recurrent, torch.cat(self._biases, 1)
        options = {"direction": "bidirectional", "hidden_size": self._hidden, **self._options}
        return getattr(g, self._operator)(vectors, *weights, lengths, outputs=2, **options)

    def encode(self, g: Graph, vectors: Value, lengths: Value) -> Value:
        """Map vectors [batch, time, width] to [batch, time, 2 * hidden]."""
        states, _ = self.run(g, g.Transpose(vectors, perm=[1, 0, 2]), lengths)
        return g.Reshape(g.Transpose(states, perm=[2, 0, 1, 3]), [0, 0, 2 * self._hidden])

    def encode_words(self, g: Graph, words: Value, batch: GraphBatch) -> Value:
        """Do as `encode` does, for an LSTM whose input is each word's vector, [words, width].

        ONNX's operator is quickest for a few sentences. For many it pays to spell the LSTM out,
        and to project each distinct word only once.
        """

        def few(g: Graph) -> list[Value]:
            return [self.encode(g, g.Gather(words, batch.word_ids), batch.lengths)]

        def many(g: Graph) -> list[Value]:
            ids = g.Transpose(g.Where(batch.mask, batch.word_ids, -1), perm=[1, 0])
            both = [self._spelled_out(g, words, ids, backward) for backward in (0, 1)]
            return [g.Transpose(g.Concat(*both, axis=2), perm=[1, 0, 2])]

        return g.If(
            g.Less(g.size(batch.word_ids, 0), _FEW_SENTENCES),
            then_branch=g.body(few, [], [FLOAT]),
            else_branch=g.body(many, [], [FLOAT]),
        )

    def _spelled_out(self, g: Graph, words: Value, ids: Value, backward: int) -> Value:
        """Run one direction over ids [time, batch], of which -1 is padding."""
        (inputs, recurrent), hidden = self._one_way[backward], self._hidden
        bias = sum(biases[backward] for biases in self._biases)
        # Padding lets nothing in, so the state is still zero when a sentence's last word comes.
        projected = g.Pad(g.Gemm(words, inputs, bias, transB=1), [0, 0, 1, 0], _SHUT)

        def step(g: Graph, state: Value, cell: Value, ids: Value) -> list[Value]:
            gates = g.Gemm(state, recurrent, g.Gather(projected, ids), transB=1)
            *sigmoids, candidate = g.Split(gates, axis=1, num_outputs=4, outputs=4)
            enter, output, forget = map(g.Sigmoid, sigmoids)
            cell = g.Add(g.Mul(forget, cell), g.Mul(enter, g.Tanh(candidate)))
            state = g.Mul(output, g.Tanh(cell))
            return [state, cell, state]

        zeros = g.Expand(np.float32(0), g.Concat(g.Shape(ids, start=1), [hidden], axis=0))
        *_, states = g.Scan(
            zeros,
            zeros,
            ids,
            num_scan_inputs=1,
            scan_input_directions=[backward],
            scan_output_directions=[backward],
            body=g.body(step, [FLOAT, FLOAT, INT64], [FLOAT] * 3),
            outputs=3,
        )
        return states
