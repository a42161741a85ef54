"""A task's scorers in the graph: sparse features, or an HMM's emissions."""

import numpy as np
from torch import nn

from neurotag.deploy.export.graph import Graph, Value
from neurotag.deploy.export.inputs import GraphBatch, cannot_export, example
from neurotag.deploy.export.sparse_features import GraphFeatures
from neurotag.deploy.export.words import first_found
from neurotag.features.inputs.symbols import LONGEST_ENDING, initial_of
from neurotag.model import SparseFeatures, WordEmissions
from neurotag.model.parts import Scorer

_INITIALS = "cCd"  # all that `initial_of` gives
_WHOLE_WORD_TRIES = 2  # the word as written, and in lower case


def add_scorer(g: Graph, batch: GraphBatch, scorer: Scorer, scores_states: bool) -> Value:
    """Give a scorer's emissions: [batch, time, states].

    `scores_states` tells that they score states and not parts of them, so that adding one number
    to all of a token's changes no probability.
    """
    if isinstance(scorer, WordEmissions):
        return _word_emissions(g, batch, scorer)
    if type(scorer) is not SparseFeatures:
        raise cannot_export(f"{type(scorer).__name__}, as an HMM learned without labels has,")
    weights = scorer.table.weight.detach().numpy()
    is_projected = isinstance(scorer.projection, nn.Linear)
    if g.compact and scores_states and not is_projected:  # rows centred on 0 need fewer bits
        weights = weights - (weights.max(1, keepdims=True) + weights.min(1, keepdims=True)) / 2
    sums = GraphFeatures(g, batch, scorer.featurizer.extractor, weights).sums()
    if not is_projected:
        return sums
    return g.trace(scorer.projection, scorer.projection, (sums, example(weights.shape[1])))[0]


def _word_emissions(g: Graph, batch: GraphBatch, scorer: WordEmissions) -> Value:
    """Find each word's symbol as WordSymbols does, with endings tried for every kind of initial."""
    symbols = scorer.featurizer
    first_lower = len(symbols.vocabulary)
    first_ending = first_lower + len(symbols.lower_cased)
    lower_cased = {word: first_lower + i for word, i in symbols.lower_cased.index.items()}
    tables = [("word", symbols.vocabulary.index), ("lower", lower_cased)]
    # Then each initial has a block of tables: its endings from the longest to the empty one.
    for initial in _INITIALS:
        own = {e[1:]: first_ending + i for e, i in symbols.endings.index.items() if e[0] == initial}
        for size in range(LONGEST_ENDING, 0, -1):
            fitting = {ending: i for ending, i in own.items() if 0 < len(ending) <= size}
            tables.append((f"suffix{size}", fitting))
        tables.append(("suffix0", {"": own.get("", first_ending)}))

    # A word tries the first tables, and skips to the block of its own initial: [tries, words].
    block_size = LONGEST_ENDING + 1
    tries = np.arange(_WHOLE_WORD_TRIES + block_size)[:, None]
    skip_per_block = np.where(tries < _WHOLE_WORD_TRIES, 0, block_size)
    skipped = g.Mul(batch.words.first_character(_initial_number), skip_per_block)
    found = g.GatherElements(batch.words.look_up(tables), g.Add(skipped, tries), axis=0)
    return g.Gather(scorer.log_probabilities, g.Gather(first_found(g, found), batch.word_ids))


def _initial_number(character: str) -> int:
    return _INITIALS.index(initial_of(character))
