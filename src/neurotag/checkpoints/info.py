"""What a checkpoint says of a model apart from its weights, as plain data. It needs no torch."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from neurotag.checkpoints.card import Card
from neurotag.data.documents import COLUMNS
from neurotag.data.options import KEEP, Column
from neurotag.errors import NeurotagError
from neurotag.features.vocabulary import unpack
from neurotag.tasks.model_spec import ModelSpec
from neurotag.text.learned.steps import LearnedSteps


@dataclass(frozen=True)
class TrainingData:
    """What a checkpoint records of its training data: the columns learned from, and their form."""

    label: Column | list[Column] | None
    features: Any
    vectors: str | None
    tag_names: list[str] | None
    characters: bool
    feature_count: int
    vector_width: int
    conllu: bool
    # Checkpoints of format 1 have neither of these.
    shape: dict[str, Any] | None = None  # the training file's, as plain data
    dev_by_document: bool = False  # whether a held-out dev split may be of whole documents
    document_columns: bool = False  # whether the network reads those of data/documents.py too

    @property
    def all_columns(self) -> int:
        """The number of extra columns that the network reads."""
        return self.feature_count + (COLUMNS if self.document_columns else 0)


@dataclass(frozen=True)
class RecallCurve:
    """How far the threshold must come down for a model to cover the spans of held-out data."""

    spans: int  # how many there were
    thresholds: list[float]  # rising: the highest that covers each of those that a half does not


@dataclass(frozen=True)
class ModelInfo:
    """All that a checkpoint says of a model, apart from its weights."""

    spec: ModelSpec
    reading: TrainingData
    words: str  # the training words, packed
    settings: dict[str, Any]  # of the run; a record, from which nothing is built at loading
    segmentation: str | None = None  # the `LearnedSteps`, packed
    labelled: str = ""  # the digests of the run's labelled texts, packed, which `top=` leaves out
    recall_curve: RecallCurve | None = None  # of the first task of spans
    card: Card | None = None  # only a finished run's best checkpoint has one
    finder_task: str | None = None  # the task whose spans rules revise; no file holds this
    truecaser: str | None = None  # the `Truecaser`, packed

    @cached_property
    def learned_steps(self) -> LearnedSteps:
        """What the model has learned of segmentation. It is unpacked only when raw text comes."""
        return LearnedSteps.unpack(self.segmentation)

    def with_abbreviations(self, listed: Iterable[str]) -> "ModelInfo":
        """Give the same model under the newest rules, with a user's abbreviations too."""
        steps = self.learned_steps
        steps = replace(steps, rules=steps.rules.with_abbreviations(listed))
        return replace(self, segmentation=steps.pack())

    @cached_property
    def known_words(self) -> frozenset[str]:
        return frozenset(unpack(self.words))

    def model_card(self) -> Card:
        """Give its card, or as much of one as its settings tell."""
        return self.card or Card.of_settings(self.settings, self.spec)

    def span_task(self, what: str) -> str:
        """Name the first task whose tags mark spans, which `what`, such as "recall=", needs."""
        for name, task in self.spec.tasks.items():
            if task.tagset.scheme is not None:
                return name
        raise NeurotagError(f"{what} needs a model that finds spans. This one's tags mark none.")

    def column_of(self, task: str) -> Column | None:
        """Give the `data.label` that a task was trained on."""
        label = self.reading.label
        return task if isinstance(label, list) else label

    @property
    def keeps_overlaps(self) -> bool:
        """Whether the model learned from spans that may overlap, and is scored on all of them."""
        is_nested = any(task.may_nest for task in self.spec.tasks.values())
        return is_nested or self.settings["data"].get("overlaps") == KEEP

    def to_plain(self) -> dict[str, Any]:
        return {
            "model": self.spec.to_plain(),
            "reading": asdict(self.reading),
            "words": self.words,
            "settings": self.settings,
            "segmentation": self.segmentation,
            "labelled": self.labelled,
            "truecaser": self.truecaser,
            "recall_curve": self.recall_curve and asdict(self.recall_curve),
            "card": self.card and self.card.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "ModelInfo":
        spec, reading = ModelSpec.from_plain(plain["model"]), TrainingData(**plain["reading"])
        curve = RecallCurve(**plain["recall_curve"]) if plain.get("recall_curve") else None
        card = Card.from_plain(plain["card"]) if plain.get("card") else None
        optional = plain.get("segmentation"), plain.get("labelled", ""), curve, card
        return cls(
            spec,
            reading,
            plain["words"],
            plain["settings"],
            *optional,
            truecaser=plain.get("truecaser"),
        )


def is_exported(path: Path) -> bool:
    """Tell an exported model from a checkpoint, which is a zip archive, whatever its name."""
    try:
        with path.open("rb") as file:
            start = file.read(2)
    except OSError:
        start = b""
    return start[:1] == b"\x08" or (path.suffix == ".onnx" and start != b"PK")
