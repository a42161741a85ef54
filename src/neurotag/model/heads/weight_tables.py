"""What a task with a tag for each token has learned, as the tables that `inspect` prints."""

from collections.abc import Iterable

import torch

from neurotag.model.heads.autoregressive import AutoregressiveHead
from neurotag.model.heads.bundles import BundleHead
from neurotag.model.heads.chain import Head, SoftmaxHead
from neurotag.model.hmm.emissions import SymbolEmissions, TagFrequencies
from neurotag.model.parts import Scorer
from neurotag.model.sparse_features import SparseFeatures
from neurotag.system.terminal import table
from neurotag.tags.tagset import TagSet


def chain_tables(head: Head, tagset: TagSet, scorers: Iterable[Scorer], count: int) -> list[str]:
    """Give tables of what the scorers favour, and then of the transitions, `count` to a state."""
    tables = []
    for scorer in scorers:
        if isinstance(scorer, SparseFeatures):
            tables.append(_heaviest_features(scorer, head.emission_names, count))
        elif isinstance(scorer, SymbolEmissions) and not isinstance(scorer, TagFrequencies):
            tables.append(_state_words(scorer, head, tagset, count))
    if not isinstance(head, SoftmaxHead | AutoregressiveHead | BundleHead):
        tables += _extreme_transitions(head, tagset, count)
    return tables


def _state_words(emissions: SymbolEmissions, head: Head, tagset: TagSet, count: int) -> str:
    """Give a table of the likeliest words of each state that an HMM can enter."""
    can_enter = head.transitions().isfinite().any(0)[:-1].tolist()
    lists = zip(tagset.states, emissions.top_words(count), can_enter, strict=True)
    rows = [[state.name, "  ".join(words)] for state, words, is_used in lists if is_used]
    return table([["state", "likeliest words"], *rows])


def _heaviest_features(features: SparseFeatures, states: list[str], count: int) -> str:
    rows = [
        [state, f"{weight:+.2f}", name]
        for state, found in zip(states, features.heaviest(count), strict=True)
        for name, weight in found
    ]
    return table([["tag", "weight", "heaviest features"], *rows])


def _extreme_transitions(head: Head, tagset: TagSet, count: int) -> list[str]:
    names = [state.name for state in tagset.states]
    sources, targets = [*names, "<start>"], [*names, "<end>"]
    scores = head.transitions().detach().cpu().clone()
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
