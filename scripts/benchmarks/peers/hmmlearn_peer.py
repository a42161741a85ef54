"""hmmlearn's Baum-Welch from its own random start, with its faster, scaled recurrence."""

import time

import numpy as np
from hmmlearn.hmm import CategoricalHMM


def fit(
    sentences: list[list[str]], states: int, iterations: int, seed: int
) -> tuple[float, list[int]]:
    """The seconds that an iteration takes, and each token's state."""
    words = np.unique(
        [word.lower() for tokens in sentences for word in tokens], return_inverse=True
    )[1]
    data = words[:, None], [len(tokens) for tokens in sentences]
    model = CategoricalHMM(
        states, n_iter=iterations, tol=-np.inf, random_state=seed, implementation="scaling"
    )
    begin = time.perf_counter()
    model.fit(*data)
    return (time.perf_counter() - begin) / iterations, model.predict(*data).tolist()
