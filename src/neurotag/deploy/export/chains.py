"""Viterbi and forward-backward in the graph, as loops over time in log space.

The sentence's edge is one more state, the last, and padding can only be in that state. So the
transitions hold the start and the end, and no step looks at the mask.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from neurotag.chain import LinearChain
from neurotag.deploy.export.graph import FLOAT, INT64, Graph, Value
from neurotag.tags.tagset import TagSet

_NEVER = np.float32(-1e30)  # -inf would give NaN when taken from itself


class Probabilities(NamedTuple):
    """What forward-backward says of the chosen path."""

    confidences: Value  # [batch, time]: of each chosen tag
    # These are [paths, batch, time]. IOB1 has a second path with the same spans.
    starts: Value  # of each chosen state
    continues: Value  # of each chosen state, given those before it


class GraphChain:
    """A linear chain in the graph.

    Args:
        emissions: Its scores, [batch, time, states].
        mask: [batch, time].
        like: The same chain on an example, which gives the scores that hold everywhere.
    """

    def __init__(self, g: Graph, emissions: Value, mask: Value, like: LinearChain) -> None:
        states = like.emissions.shape[2]
        table = torch.zeros(states + 1, states + 1)  # [from, to]
        table[:-1, :-1] = like.transitions
        table[-1, :-1] = 0 if like.start is None else like.start
        table[:-1, -1] = 0 if like.end is None else like.end
        self._transitions = np.maximum(table.numpy(), _NEVER)
        self._edge, self._only_edge = states, np.append(np.full(states, _NEVER), np.float32(0))
        # The best emission becomes 0, so that sums stay small however long the sentence is.
        emissions = g.Max(g.Sub(emissions, g.ReduceMax(emissions, [2])), _NEVER)
        padded = g.Pad(emissions, [0, 0, 0, 0, 0, 1], _NEVER)
        self._emissions = g.Where(g.Unsqueeze(mask, [2]), padded, self._only_edge)
        # In the loops the batch is the innermost axis, along which the kernels vectorise.
        self._by_time = g.Transpose(self._emissions, perm=[1, 2, 0])  # [time, states, batch]
        self._batch = g.Shape(mask, end=1)
        self._at_edge = g.Expand(self._only_edge[:, None], self._batch)

    def tempered(self, g: Graph, temperature: float) -> tuple[Value, Value]:
        """Give the emissions and the transitions, with the edge as their last state."""
        scale = np.float32(temperature)
        return g.Div(self._emissions, scale), g.constant(self._transitions / scale)

    def viterbi(self, g: Graph) -> Value:
        """Give the best states, [batch, time], with the edge at padding."""
        arrivals = np.ascontiguousarray(self._transitions.T)  # [to, from]

        def forward(g: Graph, best: Value, emissions: Value) -> list[Value]:
            arrival = g.ReduceMax(g.Add(best, arrivals[..., None]), [1], keepdims=0)
            return [g.Add(arrival, emissions), arrival]

        def backward(g: Graph, onward: Value, best: Value) -> list[Value]:
            state = g.ArgMax(g.Add(best, onward), axis=1, keepdims=0)
            return [g.Gather(arrivals, state), state]

        body = g.body(forward, [FLOAT, FLOAT], [FLOAT, FLOAT])
        _, best = g.Scan(self._at_edge, self._by_time, num_scan_inputs=1, body=body, outputs=2)
        _, path = g.Scan(
            g.Expand(arrivals[-1], g.Concat(self._batch, [1], axis=0)),
            g.Transpose(g.Add(best, self._by_time), perm=[0, 2, 1]),
            num_scan_inputs=1,
            scan_input_directions=[1],
            scan_output_directions=[1],
            body=g.body(backward, [FLOAT, FLOAT], [FLOAT, INT64]),
            outputs=2,
        )
        return g.Transpose(path, perm=[1, 0])

    def probabilities(
        self, g: Graph, path: Value, tagset: TagSet, temperature: float
    ) -> Probabilities:
        """Give the probabilities along a path."""
        transitions = self._transitions / np.float32(temperature)
        by_time, emissions = (
            g.Div(e, np.float32(temperature)) for e in (self._by_time, self._emissions)
        )
        onward = g.Add(emissions, self._messages(g, transitions, by_time, backward=True))
        before = self._messages(g, transitions.T, by_time, backward=False)
        marginals = g.Softmax(g.Add(before, onward), axis=2)
        paths = [path]
        if tagset.twins is not None:
            paths.append(g.Gather(np.append(tagset.twins, self._edge), path))
        starts, continues = [], []
        for each in paths:
            previous = g.Gather(transitions, g.shift(each, 1, self._edge, axis=1))
            starts.append(along(g, marginals, each))
            continues.append(along(g, g.Softmax(g.Add(previous, onward), axis=2), each))
        confidences = tag_confidences(g, marginals, path, np.append(tagset.tag_ids, -1))
        return Probabilities(confidences, g.Concat(*starts, axis=0), g.Concat(*continues, axis=0))

    def _messages(
        self, g: Graph, table: NDArray[np.float32], emissions: Value, backward: bool
    ) -> Value:
        """Give the log of the summed scores on one side of each state: [batch, time, states].

        `table` is [this state, the neighbour on that side].
        """

        def step(g: Graph, neighbour: Value, emissions: Value) -> list[Value]:
            ways = g.Add(neighbour, np.ascontiguousarray(table)[..., None])
            top = g.ReduceMax(ways, [1])
            total = g.Add(g.Log(g.ReduceSum(g.Exp(g.Sub(ways, top)), [1])), top)
            message = g.Squeeze(total, [1])
            here = g.Add(message, emissions)
            return [g.Sub(here, g.ReduceMax(here, [0])), message]

        _, messages = g.Scan(
            self._at_edge,
            emissions,
            num_scan_inputs=1,
            scan_input_directions=[int(backward)],
            scan_output_directions=[int(backward)],
            body=g.body(step, [FLOAT, FLOAT], [FLOAT, FLOAT]),
            outputs=2,
        )
        return g.Transpose(messages, perm=[2, 0, 1])


def along(g: Graph, values: Value, path: Value) -> Value:
    """Pick a path's values out of [batch, time, states]: [1, batch, time]."""
    return g.Transpose(g.GatherElements(values, g.Unsqueeze(path, [2]), axis=2), perm=[2, 0, 1])


def tag_confidences(
    g: Graph, probabilities: Value, path: Value, tag_ids: NDArray[np.int64]
) -> Value:
    """Add up the probabilities of the states that spell each chosen tag: [batch, time]."""
    same_tag = g.Equal(g.Unsqueeze(g.Gather(tag_ids, path), [2]), tag_ids)
    return g.Min(g.ReduceSum(g.Where(same_tag, probabilities, 0.0), [2], keepdims=0), 1.0)


def stepwise(g: Graph, probabilities: Value, path: Value, tagset: TagSet) -> Probabilities:
    """Give the probabilities along a path, from each state's given the states before it."""
    chosen = along(g, probabilities, path)
    return Probabilities(tag_confidences(g, probabilities, path, tagset.tag_ids), chosen, chosen)
