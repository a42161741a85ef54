"""The beam search of an AutoregressiveHead in the graph. Each step is traced from the head."""

import numpy as np
import torch
from torch import Tensor

from neurotag.deploy.export.graph import BOOL, FLOAT, INT64, Graph, Value
from neurotag.deploy.export.inputs import EXAMPLE_MASK, example
from neurotag.model import AutoregressiveHead
from neurotag.model.heads.chain import EncoderOutput

_NEVER = -1e30


class GraphHistory:
    """An AutoregressiveChain in the graph. The arguments are those of the head's `forward`."""

    def __init__(
        self, head: AutoregressiveHead, emissions: Value, encoded: Value, mask: Value
    ) -> None:
        self._head, self._mask = head, mask
        self._states, self._hidden = head.output.out_features, head.output.in_features
        self._inputs = [
            (emissions, example(self._states)),
            (encoded, example(head.context.in_features)),
            (mask, EXAMPLE_MASK),
        ]

    def conditionals(self, g: Graph, path: Value) -> Value:
        """Give each state's probability given the path before it: [batch, time, states]."""

        def compute(emissions: Tensor, encoded: Tensor, mask: Tensor, path: Tensor) -> Tensor:
            return self._head(EncoderOutput(emissions, encoded, mask)).conditionals(path).exp()

        return g.trace(self._head, compute, *self._inputs, (path, EXAMPLE_MASK.long() * 0))[0]

    def beam(self, g: Graph, width: int) -> Value:
        """Give the best states that the search finds: [batch, time]."""
        head, rows = self._head, len(EXAMPLE_MASK)

        def prepare(emissions: Tensor, encoded: Tensor, mask: Tensor) -> tuple[Tensor, ...]:
            chain = head(EncoderOutput(emissions, encoded, mask))
            return chain.emissions, chain.context

        def step(
            g: Graph, totals: Value, previous: Value, state: Value, *now: Value
        ) -> list[Value]:
            emissions, context, is_real = now
            log_p, state = g.trace(
                head,
                head.step,
                (emissions, torch.zeros(rows, self._states)),
                (context, torch.zeros(rows, self._hidden)),
                (previous, torch.zeros(rows, width, dtype=torch.long)),
                (state, torch.zeros(rows, width, self._hidden)),
                free=1,
            )
            # A finished row goes on with one free state, which leaves its order as it is.
            waiting = np.where(np.arange(self._states) == 0, 0, _NEVER)
            log_p = g.Where(g.Unsqueeze(is_real, [1, 2]), g.Max(log_p, _NEVER), waiting)
            extended = g.Flatten(g.Add(g.Unsqueeze(totals, [2]), log_p))
            totals, chosen = g.TopK(extended, [width], outputs=2)
            parents, tags = g.Div(chosen, self._states), g.Mod(chosen, self._states)
            state = g.GatherND(state, g.Unsqueeze(parents, [2]), batch_dims=1)
            return [totals, tags, state, parents, tags]

        def back(g: Graph, beam: Value, parents: Value, tags: Value) -> list[Value]:
            return [g.GatherElements(each, beam, axis=1) for each in (parents, tags)]

        def for_each_row(first: np.ndarray) -> Value:
            return g.Expand(first, g.Concat(g.Shape(self._mask, end=1), first.shape, axis=0))

        by_time = [g.Transpose(v, perm=[1, 0, 2]) for v in g.trace(head, prepare, *self._inputs)]
        totals = np.where(np.arange(width) == 0, 0, _NEVER)
        carried = [FLOAT, INT64, FLOAT]
        *_, parents, tags = g.Scan(
            *map(for_each_row, (totals, np.full(width, -1), np.zeros((width, self._hidden)))),
            *by_time,
            g.Transpose(self._mask, perm=[1, 0]),
            num_scan_inputs=3,
            body=g.body(step, [*carried, FLOAT, FLOAT, BOOL], [*carried, INT64, INT64]),
            outputs=5,
        )
        _, path = g.Scan(
            for_each_row(np.zeros(1, np.int64)),
            parents,
            tags,
            num_scan_inputs=2,
            scan_input_directions=[1, 1],
            scan_output_directions=[1],
            body=g.body(back, [INT64] * 3, [INT64] * 2),
            outputs=2,
        )
        return g.Transpose(g.Squeeze(path, [2]), perm=[1, 0])
