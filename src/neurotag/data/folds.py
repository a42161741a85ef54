"""Deal a corpus out into the folds of a cross-validation."""

import numpy as np

from neurotag.data.corpus import Corpus, Rows
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural
from neurotag.text.sentence import NO_DOCUMENT


def make_folds(corpus: Corpus, count: int, seed: int) -> tuple[list[Rows], bool]:
    """Give the sentence numbers of each fold, and whether the folds are of whole documents.

    They are if there are documents enough, since a name recurs within its document.
    """
    if count > len(corpus):
        raise NeurotagError(
            f"folds={count} needs at least as many sentences, and data.train has "
            f"{plural(len(corpus), 'sentence')}."
        )
    alone = corpus.documents.max() + 1 + np.arange(len(corpus))
    groups = np.where(corpus.documents == NO_DOCUMENT, alone, corpus.documents)
    groups = np.unique(groups, return_inverse=True)[1]
    by_document = count <= groups.max() + 1 < len(corpus)
    if not by_document:
        groups = np.arange(len(corpus))

    # The largest group goes first, each to the fold that is smallest so far.
    sizes = np.bincount(groups)
    shuffled = np.random.default_rng(seed).permutation(len(sizes))
    fold_of, totals = np.zeros(len(sizes), np.int64), [0] * count
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")].tolist():
        fold = totals.index(min(totals))
        fold_of[group] = fold
        totals[fold] += sizes[group]
    return [np.flatnonzero(fold_of[groups] == fold) for fold in range(count)], bool(by_document)
