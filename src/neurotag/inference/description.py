"""What a model has learned, as tables to read."""

from typing import Any

import torch

from neurotag.model import (
    AutoregressiveHead,
    BundleHead,
    SoftmaxHead,
    SparseFeatures,
    TagFrequencies,
    WordClasses,
)
from neurotag.model.heads.task import ChainTask
from neurotag.model.hmm.emissions import SymbolEmissions
from neurotag.model.network import Network
from neurotag.terminal import table


def describe(network: Network, count: int) -> list[str]:
    """Give a table of the parts, and tables of what they favour, with `count` entries a state."""
    task = network.task_heads[network.main_task]
    parts = {**network.parts(), "encoder": network.backbone.encoder}
    for name, each in network.task_heads.items():
        head = each.head if isinstance(each, ChainTask) else each
        parts["head" if len(network.task_heads) == 1 else f"head of {name}"] = head
    sizes = [
        [name, type(part).__name__, sum(t.numel() for t in part.state_dict().values())]
        for name, part in parts.items()
    ]
    sections = [table([["part", "class", "weights"], *sizes])]
    if not isinstance(task, ChainTask):
        return sections
    for scorer in task.scorers.values():
        if isinstance(scorer, SparseFeatures):
            sections.append(_heaviest_features(scorer, task.head.emission_names, count))
        elif isinstance(scorer, SymbolEmissions) and not isinstance(scorer, TagFrequencies):
            sections.append(_state_words(scorer, task, count))
    if not isinstance(task.head, SoftmaxHead | AutoregressiveHead | BundleHead):
        sections += _extreme_transitions(task, count)
    return sections


def induced_states(network: Network) -> list[str]:
    """Give the table of each state's words, if the model is an HMM learned without labels."""
    task: Any = network.task_heads[network.main_task]
    tables = (scorer for scorer in task.scorers.values() if isinstance(scorer, WordClasses))
    return [_state_words(emissions, task, 10) for emissions in tables]


def _state_words(emissions: SymbolEmissions, task: ChainTask, count: int) -> str:
    """Give a table of the likeliest words of each state that an HMM can enter."""
    can_enter = task.head.transitions().isfinite().any(0)[:-1].tolist()
    lists = zip(task.tagset.states, emissions.top_words(count), can_enter, strict=True)
    rows = [[state.name, "  ".join(words)] for state, words, is_used in lists if is_used]
    return table([["state", "likeliest words"], *rows])


def _heaviest_features(features: SparseFeatures, states: list[str], count: int) -> str:
    rows = [
        [state, f"{weight:+.2f}", name]
        for state, found in zip(states, features.heaviest(count), strict=True)
        for name, weight in found
    ]
    return table([["tag", "weight", "heaviest features"], *rows])


def _extreme_transitions(task: ChainTask, count: int) -> list[str]:
    names = [state.name for state in task.tagset.states]
    sources, targets = [*names, "<start>"], [*names, "<end>"]
    scores = task.head.transitions().detach().cpu().clone()
    scores[-1, -1] = -torch.inf  # from the start straight to the end is no sentence
    legal = [(float(scores[a, b]), a, b) for a, b in scores.isfinite().nonzero().tolist()]
    ranked = [
        [f"{sources[a]} -> {targets[b]}", f"{score:+.2f}"]
        for score, a, b in sorted(legal, reverse=True)
    ]
    return [
        table([["likeliest transitions", "score"], *ranked[:count]]),
        table([["least likely transitions", "score"], *ranked[::-1][:count]]),
    ]
