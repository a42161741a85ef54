"""The task heads in the graph. Their scores are traced from the modules themselves."""

from collections.abc import Callable, Sequence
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
from neurotag.model.heads.task import BranchScores, ChainTask

Traced = tuple[Value, Tensor]  # a value, and an example of it


def add_lemma_task(
    g: Graph, batch: GraphBatch, name: str, task: LemmaTask, encoded: Traced
) -> None:
    """Add a lemmatiser to the graph. Its candidates are inputs, as LemmaCandidates gives them."""
    scripts = g.input(f"{name}/scripts", INT32, "batch", "time", "candidates")
    features = g.input(f"{name}/features", INT64, "batch", "time", "candidates", 5)
    sample = torch.zeros(*EXAMPLE_MASK.shape, 2, 5, dtype=torch.long)
    inputs = encoded, (features, sample), (scripts, sample[..., 0].int())
    chosen, log_p = g.trace(task, lambda *x: tuple(task.decode(task.score(*x))), *inputs, free=3)
    g.output(f"{name}/chosen", chosen, INT32, 2)
    g.output(f"{name}/log_probabilities", log_p, FLOAT, 2)


def add_chain_task(
    g: Graph, batch: GraphBatch, name: str, task: ChainTask, encoded: Traced
) -> None:
    """Add the outputs of a task with a tag for each token, in one layer or in several."""
    width, scores_states = len(task.head.emission_names), task.head.order > 0
    inputs = [encoded, (batch.mask, EXAMPLE_MASK)]
    inputs += [
        (add_scorer(g, batch, s, scores_states), example(width)) for s in task.scorers.values()
    ]

    def scores(encoded: Tensor, mask: Tensor, *scored: Tensor) -> BranchScores:
        return task.with_encoder(list(scored), encoded, mask)

    [emissions] = g.trace(task, lambda *given: task.ensemble(scores(*given).branches), *inputs)
    g.output(f"{name}/names", g.constant(task.tagset.spelling), STRING, 1)
    path = _add_layer(g, batch, name, task, task.head, (emissions, example(width)), encoded)
    if not isinstance(task, NestedTask):
        return

    def inner_emissions(around: Tensor, *given: Tensor) -> Tensor:
        inner = task.inner_scores(scores(*given), around)
        return task.ensemble(inner.branches) + task.inner_offsets

    for layer in layer_names(name, task.depth)[1:]:
        around = g.Where(batch.mask, path, 0), EXAMPLE_MASK.long() * 0
        [emissions] = g.trace(task, inner_emissions, around, *inputs)
        path = _add_layer(
            g, batch, layer, task, task.inner_head, (emissions, example(width)), encoded
        )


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
    path, probabilities = _decoded(g, batch, task, head, emissions, encoded)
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
    g: Graph, batch: GraphBatch, task: ChainTask, head: Head, emissions: Traced, encoded: Traced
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
    path = chain.viterbi(g)
    return path, lambda g: chain.probabilities(g, path, tagset, temperature)
