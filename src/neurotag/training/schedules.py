"""How long a run is, how large its batches are, and how its learning rate moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from neurotag.errors import NeurotagError

# From the share of the run that is done and the epochs that are done, a factor for the rate.
_SHAPES: dict[str, Callable[["Schedule", float, int], float]] = {
    "constant": lambda *_: 1.0,
    "linear": lambda self, share, _: min(
        share / max(self.warmup, 1e-9), (1 - share) / (1 - self.warmup)
    ),
    "inverse": lambda self, _, epoch: 1 / (1 + self.decay * epoch),
}
_SMALLEST_BATCH = 64  # tokens


@dataclass(frozen=True)
class Schedule:
    """Set by the number of updates, so that one recipe fits small corpora and large ones."""

    shape: str
    warmup: float
    decay: float
    updates: int
    least_epochs: int
    most_epochs: int
    least_batches: int
    largest_batch: int

    def __post_init__(self) -> None:
        if self.shape not in _SHAPES:
            raise NeurotagError(f"schedule.shape={self.shape} is not one of {', '.join(_SHAPES)}.")

    def batch_tokens(self, corpus_tokens: int) -> int:
        return min(self.largest_batch, max(corpus_tokens // self.least_batches, _SMALLEST_BATCH))

    def epochs(self, updates_an_epoch: int) -> int:
        return min(
            max(math.ceil(self.updates / updates_an_epoch), self.least_epochs), self.most_epochs
        )

    def factor(self, share_done: float, epochs_done: int) -> float:
        return _SHAPES[self.shape](self, share_done, epochs_done)
