"""The size of the batches that a network tags, in training's dev passes as in use."""

import numpy as np
from numpy.typing import NDArray

from neurotag.features.buckets import Rows, by_length
from neurotag.model.network import Network

_BATCH_TOKENS = 4_096
_BATCH_SCORES = 1 << 23  # bounds a batch's memory when there are very many tags


def tagging_batches(lengths: NDArray[np.integer], network: Network) -> list[Rows]:
    """Group sentences into batches that are as large as the tasks' numbers of states allow."""
    tasks = network.task_heads.values()
    per_token = max(1, *(task.scores_per_token for task in tasks))
    per_sentence = max(task.scores_per_sentence for task in tasks)
    tokens = min(_BATCH_TOKENS, _BATCH_SCORES // per_token + 1)
    return by_length(lengths, tokens, _BATCH_SCORES // per_sentence + 1)
