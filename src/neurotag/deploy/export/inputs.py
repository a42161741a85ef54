"""The inputs that every exported graph has, and examples of them to trace modules with."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from neurotag.deploy.export.graph import BOOL, INT32, INT64, Graph, Value
from neurotag.deploy.export.words import Words
from neurotag.errors import NeurotagError

EXAMPLE_MASK = torch.arange(5) < torch.tensor([[5], [3], [2]])  # a batch to trace with


def example(width: int) -> Tensor:
    """Give vectors to trace with: [batch, time, width]."""
    return torch.zeros(*EXAMPLE_MASK.shape, width)


class GraphBatch:
    """A batch as the graph sees it. docs/export.md describes the inputs."""

    def __init__(self, graph: Graph) -> None:
        self._graph = g = graph
        self.words = Words(g)
        self.word_ids = g.Cast(g.input("word_ids", INT32, "batch", "time"), to=INT64)
        self.lengths = g.input("lengths", INT32, "batch")
        self.wants_probabilities = g.input("probabilities", BOOL)
        self.times = g.Range(0, g.size(self.word_ids, 1), 1)  # [time]
        self.mask = g.Less(self.times, g.Unsqueeze(g.Cast(self.lengths, to=INT64), [1]))

    @cached_property
    def _columns(self) -> Value:
        g = self._graph
        return g.Cast(g.input("column_ids", INT32, "columns", "batch", "time"), to=INT64)

    def column(self, number: int) -> Value:
        """Give an extra column's values, as ids into the distinct words: [batch, time]."""
        return self._graph.Gather(self._columns, number)


def cannot_export(what: str, ways_out: Sequence[str] = ()) -> NeurotagError:
    """Give the error for a model that has `what`, with the `ways_out` as advice."""
    advice = " ".join([*ways_out, "neurotag serve takes the checkpoint as it is."])
    return NeurotagError(f"A model with {what} cannot be exported. {advice}")
