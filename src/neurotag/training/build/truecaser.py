"""Learn from a run's training text how words are usually cased."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit

from neurotag.text.truecasing import (
    EDGE,
    REACH,
    UNSEEN,
    WINDOW,
    Truecaser,
    features_of,
    key_of,
    lacks_case,
    with_capital,
)

_PARTS = 5  # of the text. A word is described by the other parts, as a new text's words will be
_L2, _ITERATIONS = 3.0, 60
_LEAST_WEIGHT = 0.03  # a feature with none as large is left out

Counts = Counter[tuple[str, bool]]  # by a word in lower case, and whether it has a capital


def is_in_sentence_case(sentences: Sequence[list[str]]) -> bool:
    """Tell whether two thirds of the sentences have both cases, and do not start in lower case."""
    usual = [t for t in sentences if _has_both_cases(t) and not t[0][:1].islower()]
    return 3 * len(usual) >= 2 * len(sentences)


def learn_truecaser(sentences: Sequence[list[str]]) -> Truecaser | None:
    """Learn from the sentences that have both cases.

    Give None if they have no capital after their first word: a tagger of such text does not lean
    on capitals.
    """
    cased = list(filter(_has_both_cases, sentences))
    forms: dict[str, Counter[str]] = defaultdict(Counter)
    for tokens in cased:
        for token in filter(_has_capital, tokens[1:]):  # a first word's case tells nothing
            forms[key_of(token)][token] += 1
    if not forms:
        return None
    size = -(-len(cased) // _PARTS)
    parts = [cased[start : start + size] for start in range(0, len(cased), size)]
    counts = [
        Counter((key_of(token), _has_capital(token)) for tokens in part for token in tokens[1:])
        for part in parts
    ]
    total = sum(counts, Counter())
    names, features, labels = _examples(parts, [total - own for own in counts])
    weights = _logistic_regression(features, labels).reshape(WINDOW, -1).T.round(2)
    usual = {word: own.most_common(1)[0][0] for word, own in forms.items()}
    return Truecaser(
        habits={word: _habit(word, total) for word, _ in total},
        spellings={word: form for word, form in usual.items() if form != with_capital(word)},
        weights={
            name: own.tolist()
            for name, own in zip(names, weights, strict=True)
            if np.abs(own).max() >= _LEAST_WEIGHT
        },
    )


def _has_both_cases(tokens: list[str]) -> bool:
    return not lacks_case(tokens) and any(map(_has_capital, tokens))


def _has_capital(token: str) -> bool:
    return token != token.lower()


def _habit(word: str, counts: Counts) -> str:
    """Give the quarters of a word's uses that have a capital, and a plus if it is not rare."""
    uses = counts[word, True] + counts[word, False]
    if not uses:
        return UNSEEN
    return f"{round(4 * counts[word, True] / uses)}{'+' if uses > 2 else ''}"


def _examples(
    parts: list[list[list[str]]], others: list[Counts]
) -> tuple[list[str], sparse.csr_matrix, np.ndarray]:
    """Give the features' names, their matrix [examples, WINDOW * names], and the labels."""
    names: dict[str, int] = {}
    features: list[int] = []  # of each distinct word of each part, end to end
    starts = [0]
    text: list[int] = []  # the number of each token's word, with edges between the sentences
    places, labels = [], []
    for part, counts in zip(parts, others, strict=True):
        numbers: dict[str, int] = {}
        for tokens in part:
            for i, token in enumerate(tokens[1:], 1):
                if token.lower() != token.upper():
                    places.append(len(text) + REACH + i)
                    labels.append(_has_capital(token))
            for word in [*[EDGE] * REACH, *map(key_of, tokens), *[EDGE] * REACH]:
                if word not in numbers:
                    numbers[word] = len(starts) - 1
                    own = features_of(word, _habit(word, counts))
                    features += [names.setdefault(name, len(names)) for name in own]
                    starts.append(len(features))
                text.append(numbers[word])
    by_word = sparse.csr_matrix((np.ones(len(features)), features, starts))
    words, at = np.array(text), np.array(places, np.int64)
    blocks = [by_word[words[at + offset]] for offset in range(-REACH, REACH + 1)]
    return list(names), sparse.hstack(blocks, format="csr"), np.array(labels, np.float64)


def _logistic_regression(features: sparse.csr_matrix, labels: np.ndarray) -> np.ndarray:
    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        scores = features @ weights
        loss = (np.logaddexp(0, scores) - labels * scores).sum() + _L2 / 2 * (weights**2).sum()
        return loss, features.T @ (expit(scores) - labels) + _L2 * weights

    start, options = np.zeros(features.shape[1]), {"maxiter": _ITERATIONS}
    return minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
