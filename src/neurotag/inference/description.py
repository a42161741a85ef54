"""What a model has learned, as tables to read."""

import torch

from neurotag.data.tags.tagset import TagSet
from neurotag.model.heads.autoregressive import HistoryHead
from neurotag.model.heads.chain import SoftmaxHead
from neurotag.model.hmm.emissions import SymbolEmissions, TagFrequencies
from neurotag.model.network import Network
from neurotag.model.sparse_features import SparseFeatures
from neurotag.terminal import table


def state_words(emissions: SymbolEmissions, tagset: TagSet, count: int) -> str:
    lists = zip(tagset.states, emissions.top_words(count), strict=True)
    rows = [[state.name, "  ".join(word for word, _ in words)] for state, words in lists]
    return table([["state", "likeliest words"], *rows])


def heaviest_features(features: SparseFeatures, tagset: TagSet, count: int) -> str:
    rows = [
        [state.name, f"{weight:+.2f}", name]
        for state, found in zip(tagset.states, features.heaviest(count), strict=True)
        for name, weight in found
    ]
    return table([["tag", "weight", "heaviest features"], *rows])


def extreme_transitions(network: Network, tagset: TagSet, count: int) -> str:
    scores, names = network.head.transitions().detach().clone(), [s.name for s in tagset.states]
    scores[-1, -1] = -torch.inf  # from the start straight to the end is no sentence
    legal = [(float(scores[a, b]), a, b) for a, b in scores.isfinite().nonzero().tolist()]
    ranked = [
        [f"{[*names, '<start>'][a]} -> {[*names, '<end>'][b]}", f"{score:+.2f}"]
        for score, a, b in sorted(legal, reverse=True)
    ]
    likeliest = table([["likeliest transitions", "score"], *ranked[:count]])
    return (
        likeliest + "\n\n" + table([["least likely transitions", "score"], *ranked[::-1][:count]])
    )


def describe(network: Network, tagset: TagSet, count: int) -> list[str]:
    parts = {**network.parts, "encoder": network.encoder, "head": network.head}
    sizes = [
        [name, type(part).__name__, sum(t.numel() for t in part.state_dict().values())]
        for name, part in parts.items()
    ]
    sections = [table([["part", "class", "weights"], *sizes])]
    for scorer in network.scorers:
        if isinstance(scorer, SparseFeatures):
            sections.append(heaviest_features(scorer, tagset, count))
        elif isinstance(scorer, SymbolEmissions) and not isinstance(scorer, TagFrequencies):
            sections.append(state_words(scorer, tagset, count))
    if not isinstance(network.head, SoftmaxHead | HistoryHead):
        sections.append(extreme_transitions(network, tagset, count))
    return sections
