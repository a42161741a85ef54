"""Gold tags as the arrays that a chain's loss takes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from neurotag.data.tags.tagset import TagSet
from neurotag.features.text_batch import TextBatch


class Targets(NamedTuple):
    """The gold path, or with partial labels the states that may be right. The other is None."""

    states: Any  # [batch, time]
    allowed: Any  # [batch, time, states]: 0 where a state is allowed, and -inf elsewhere


@dataclass(frozen=True)
class ChainTargets:
    """Encodes a batch's tags as the states of a tag set."""

    tagset: TagSet

    def __call__(self, text: TextBatch) -> Targets:
        labels = [sentence.tags or [] for sentence in text.sentences]
        if all(type(label) is str for tags in labels for label in tags):
            states = [state for tags in labels for state in self.tagset.encode(tags)]
            return Targets(text.pad(np.array(states, np.int64)), None)
        allowed = [self.tagset.allowed(self.tagset.repaired(tags)) for tags in labels]
        return Targets(None, as_bias(text.pad(np.concatenate(allowed), fill=True)))


def as_bias(allowed: Any) -> Any:
    """Turn an array of booleans into scores: 0 where it is true, and -inf where it is false."""
    return np.where(allowed, np.float32(0), np.float32(-np.inf))
