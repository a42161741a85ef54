"""The choice of a search, which model/heads/decoding.py carries out."""

from dataclasses import dataclass

from neurotag.config.rules import Count, Text
from neurotag.errors import NeurotagError

_SEARCHES = ("viterbi", "greedy", "beam", "posterior")


@dataclass
class Decoder:
    """The search for a task's best tags, as the settings and a checkpoint name it."""

    name: Text = "viterbi"
    width: Count = 8  # of the beam

    def __post_init__(self) -> None:
        if self.name not in _SEARCHES:
            raise NeurotagError(f"decoder={self.name} is not one of {', '.join(_SEARCHES)}.")
