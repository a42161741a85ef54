"""The task heads in the graph. Their scores are traced from the modules themselves."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.chain import IndependentChain, LinearChain
from neurotag.deploy.export.beam import GraphHistory
from neurotag.deploy.export.chains import GraphChain, Probabilities, stepwise
from neurotag.deploy.export.graph import FLOAT, INT32, INT64, STRING, Graph, Value
from neurotag.deploy.export.inputs import EXAMPLE_MASK, GraphBatch, cannot_export, example
from neurotag.deploy.export.scorers import add_scorer
from neurotag.inference.exported import layer_names
from neurotag.model import AutoregressiveHead
from neurotag.model.heads.chain import EncoderOutput, Head
from neurotag.model.heads.lemmas import LemmaTask
from neurotag.model.heads.nested import NestedTask
from neurotag.model.heads.tags import ChainTask
from neurotag.model.heads.task import TaskHead

Traced = tuple[Value, Tensor]  # a value, and an example of it


@singledispatch
def add_task(task: TaskHead, g: Graph, batch: GraphBatch, name: str, encoded: Traced) -> None:
    """Add a task's outputs to the graph. Each kind of task head registers its way below."""
    raise cannot_export(f"a {type(task).__name__}")


@add_task.register
def _add_lemmas(task: LemmaTask, g: Graph, batch: GraphBatch, name: str, encoded: Traced) -> None:
    """Add a lemmatiser to the graph. Its candidates are inputs, as LemmaCandidates gives them."""
    scripts = g.input(f"{name}/scripts", INT32, "batch", "time", "candidates")
    features = g.input(f"{name}/features", INT64, "batch", "time", "candidates", 5)
    sample = torch.zeros(*EXAMPLE_MASK.shape, 2, 5, dtype=torch.long)
    inputs = encoded, (features, sample), (scripts, sample[..., 0].int())
    chosen, log_p = g.trace(task, lambda *x: tuple(task.decode(task.score(*x))), *inputs, free=3)
    g.output(f"{name}/chosen", chosen, INT32, 2)
    g.output(f"{name}/log_probabilities", log_p, FLOAT, 2)


@add_task.register
def _add_tags(task: ChainTask, g: Graph, batch: GraphBatch, name: str, encoded: Traced) -> None:
    _add_outermost(task, g, batch, name, encoded)


@add_task.register
def _add_nested(task: NestedTask, g: Graph, batch: GraphBatch, name: str, encoded: Traced) -> None:
    path, inputs = _add_outermost(task, g, batch, name, encoded)

    def inner_emissions(around: Tensor, encoded: Tensor, mask: Tensor, *scored: Tensor) -> Tensor:
        inner = task.inner_scores(task.with_encoder(list(scored), encoded, mask), around)
        return task.ensemble(inner.branches) + task.inner_offsets

    sample = example(len(task.head.emission_names))
    for layer in layer_names(name, task.depth)[1:]:
        around = g.Where(batch.mask, path, 0), EXAMPLE_MASK.long() * 0
        [emissions] = g.trace(task, inner_emissions, around, *inputs)
        path = _add_layer(g, batch, layer, task, task.inner_head, (emissions, sample), encoded)


def _add_outermost(
    task: ChainTask, g: Graph, batch: GraphBatch, name: str, encoded: Traced
) -> tuple[Value, list[Traced]]:
    """Add a task's first layer. Give its states, and the inputs that it was scored from."""
    width, scores_states = len(task.head.emission_names), task.head.order > 0
    inputs = [encoded, (batch.mask, EXAMPLE_MASK)]
    inputs += [
        (add_scorer(g, batch, s, scores_states), example(width)) for s in task.scorers.values()
    ]

    def combined(encoded: Tensor, mask: Tensor, *scored: Tensor) -> Tensor:
        return task.ensemble(task.with_encoder(list(scored), encoded, mask).branches)

    [emissions] = g.trace(task, combined, *inputs)
    g.output(f"{name}/names", g.constant(task.tagset.spelling), STRING, 1)
    path = _add_layer(g, batch, name, task, task.head, (emissions, example(width)), encoded)
    return path, inputs


def _add_layer(
    g: Graph,
    batch: GraphBatch,
    name: str,
    task: ChainTask,
    head: Head,
    emissions: Traced,
    encoded: Traced,
) -> Value:
    """Decode one layer and declare its outputs. Give its states."""
    path, probabilities = _decoded(g, batch, name, task, head, emissions, encoded)
    g.output(f"{name}/states", g.Cast(path, to=INT32), INT32, 2)
    kinds, ranks = [FLOAT] * 3, (2, 3, 3)
    results = g.If(
        batch.wants_probabilities,
        then_branch=g.body(probabilities, [], kinds),
        else_branch=g.body(lambda g: [g.constant(np.zeros([0] * n)) for n in ranks], [], kinds),
        outputs=3,
    )
    for key, value, rank in zip(Probabilities._fields, results, ranks, strict=True):
        g.output(f"{name}/{key}", value, FLOAT, rank)
    return path


def _decoded(
    g: Graph,
    batch: GraphBatch,
    name: str,
    task: ChainTask,
    head: Head,
    emissions: Traced,
    encoded: Traced,
) -> tuple[Value, Callable[[Graph], Sequence[Value]]]:
    """Give the chosen states, and a function that adds their probabilities to a graph."""
    decoder, tagset, temperature = task.decoder, task.tagset, task.temperature
    if isinstance(head, AutoregressiveHead):
        history = GraphHistory(head, emissions[0], encoded[0], batch.mask)
        path = history.beam(g, decoder.width if decoder.name == "beam" else 1)
        return path, lambda g: stepwise(g, history.conditionals(g, path), path, tagset)

    def chain_of(*given: Tensor) -> Any:
        return head(EncoderOutput(*given))

    inputs = emissions, encoded, (batch.mask, EXAMPLE_MASK)
    like = chain_of(*(sample for _, sample in inputs))
    is_linear = isinstance(like, LinearChain) and like.transitions.dim() == 2
    if not is_linear and not isinstance(like, IndependentChain):
        raise cannot_export(f"a {type(head).__name__}, whose transitions are not one table,")
    if is_linear and decoder.name != "viterbi":
        raise cannot_export(f"decoder={decoder.name}", ["Export it with decoder=viterbi."])
    [scores] = g.trace(head, lambda *given: chain_of(*given).emissions, *inputs)
    if not is_linear:
        path = g.ArgMax(scores, axis=2, keepdims=0)
        scale = np.float32(temperature)
        return path, lambda g: stepwise(g, g.Softmax(g.Div(scores, scale), axis=2), path, tagset)
    # The runtime must know the rank of what a loop gives, and tracing may have lost it.
    scores = g.Reshape(scores, [0, 0, like.emissions.shape[2]])
    chain = GraphChain(g, scores, batch.mask, like)
    if tagset.scheme is not None and head is task.head:  # a threshold needs every span's chance
        tempered, transitions = chain.tempered(g, temperature)
        g.output(f"{name}/emissions", tempered, FLOAT, 3)
        g.output(f"{name}/transitions", transitions, FLOAT, 2)
    path = chain.viterbi(g)
    return path, lambda g: chain.probabilities(g, path, tagset, temperature)
