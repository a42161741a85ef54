"""What a checkpoint says of a task, and all that follows from that."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from neurotag.config.decoder import Decoder
from neurotag.config.schema import Component
from neurotag.data.options import Column, column_number
from neurotag.features.featurizer import TokenFeaturizer
from neurotag.tags.tagset import TagSet
from neurotag.tasks.decoded import Decoded
from neurotag.text.sentence import ONLY_TASK, Sentence

_UPOS = {
    *("ADJ", "ADP", "ADV", "AUX", "CCONJ", "DET", "INTJ", "NOUN", "NUM"),
    *("PART", "PRON", "PROPN", "PUNCT", "SCONJ", "SYM", "VERB", "X"),
}


class GraphOutputs(Protocol):
    """What an exported model gave for one task and one batch. docs/export.md lists the outputs."""

    def layers(self) -> list[Decoded]:
        """Give the best paths of each layer, from the outside in."""

    def array(self, name: str) -> np.ndarray:
        """Give one output by its name within the task."""


@dataclass(frozen=True)
class TaskSpec:
    """All that is needed to build one task's head, and to read its output.

    This class is the task with one tag for each token. Nested spans and lemmas override what
    differs for them, so that no caller asks which kind it has.
    """

    tagset: TagSet
    induced: bool  # whether the tags are states that no label has named
    head: Component | None  # which lemmas lack
    ensemble: str
    decoder: Decoder
    arguments: dict[str, Any] = field(default_factory=dict)  # that only this kind of task has
    scorers: list[str] | None = None  # the names of the parts that it has a copy of; None is all
    weight: float = 1.0  # of its loss
    temperature: float = 1.0  # that its scores are divided by, once the tags are chosen

    kind: ClassVar[str] = "chain"  # the class's name in a checkpoint
    has_tagset: ClassVar[bool] = True  # whether every label that it can give is in `tagset`
    needs_parts: ClassVar[bool] = True  # whether it sees the words only through the model's parts

    @property
    def depth(self) -> int:
        """The number of layers that it decodes."""
        return 1

    @property
    def may_nest(self) -> bool:
        """Whether it finds spans inside other spans."""
        return self.depth > 1

    @property
    def may_cross(self) -> bool:
        """Whether it finds spans that overlap with neither inside the other."""
        return False

    @property
    def input_featurizer(self) -> TokenFeaturizer | None:
        """What makes the inputs that the task reads for itself, if it has any."""
        return None

    @property
    def likest_field(self) -> str | None:
        """The field of a treebank whose values its labels look like, or None if they mark spans."""
        tags = set(self.tagset.tags)
        if self.tagset.scheme is not None:
            return None
        if tags <= _UPOS:
            return "upos"
        are_features = all("=" in part for tag in tags - {"_"} for part in tag.split("|"))
        return "feats" if are_features else "xpos"

    def conllu_column(self, name: str, label: Column | None) -> Column:
        """Give the CoNLL-U column to write to, if it learned `label` from another format."""
        if label in ("xpos", "feats"):
            return str(label)
        if name == ONLY_TASK:
            return "upos" if self.tagset.scheme is None else "NER"
        if column_number(name) is not None:  # a table's, which is no column of CoNLL-U
            return f"Column{name}"
        return "upos" if name.lower() == "pos" else name

    def likeness(self, other: "TaskSpec") -> int:
        """Measure how much another task's labels have in common with these. 0 is nothing."""
        return len(set(self.tagset.classes) & set(other.tagset.classes))

    def read_outputs(self, outputs: GraphOutputs, sentences: list[Sentence]) -> Decoded:
        """Give what an exported model found in a batch."""
        return outputs.layers()[0]

    def to_plain(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "kind": self.kind,
            "tagset": self.tagset.to_plain(),
            "head": self.head and self.head.to_plain(),
            "decoder": asdict(self.decoder),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        built: dict[str, Any] = {
            "tagset": TagSet.from_plain(plain["tagset"]),
            "head": plain["head"] and Component.from_plain(plain["head"]),
            "decoder": Decoder(**plain["decoder"]),
        }
        return cls(**plain | built)
