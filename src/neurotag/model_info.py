"""What is known of a model apart from its weights, as plain data. It imports no torch.

A spec is the `model` config after each part has worked its arguments out from the corpus. It goes
into the checkpoint, so that loading needs neither the configs nor any file.
"""

import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from neurotag.config.schema import Component
from neurotag.data.documents import COLUMNS
from neurotag.data.options import KEEP, Column
from neurotag.errors import NeurotagError, require_package
from neurotag.features.vocabulary import unpack
from neurotag.system.files import BEST
from neurotag.system.hub_models import names_hub_model
from neurotag.system.terminal import quoted
from neurotag.tasks.lemmas import LemmaSpec
from neurotag.tasks.nested import NestedSpec
from neurotag.tasks.spec import TaskSpec
from neurotag.text.learned.steps import LearnedSteps

_TASK_KINDS = {spec.kind: spec for spec in (TaskSpec, NestedSpec, LemmaSpec)}
Arguments = dict[str, Any]  # only plain types and tensors, since they go into the checkpoint


@dataclass(frozen=True)
class ModelSpec:
    """All that is needed to build a network, into which its weights can then be loaded."""

    parts: dict[str, Component]  # embedders, which the tasks share, and scorers, which they do not
    encoder: Component
    dropout: float
    tasks: dict[str, TaskSpec]

    @property
    def main_task(self) -> TaskSpec:
        return next(iter(self.tasks.values()))

    @property
    def main_task_name(self) -> str:
        return next(iter(self.tasks))

    @property
    def targets(self) -> list[str]:
        """The names of the classes that the model is built from."""
        heads = [task.head for task in self.tasks.values() if task.head is not None]
        return [part.target for part in (*self.parts.values(), self.encoder, *heads)]

    @property
    def sources(self) -> dict[str, str]:
        """The pretrained model of each part that has one, with its commit if it is from the Hub."""
        named = {name: part.arguments.get("source") for name, part in self.parts.items()}
        return {name: source for name, source in named.items() if isinstance(source, str)}

    def to_plain(self) -> dict[str, Any]:
        return {
            "parts": {name: part.to_plain() for name, part in self.parts.items()},
            "encoder": self.encoder.to_plain(),
            "dropout": self.dropout,
            "tasks": {name: task.to_plain() for name, task in self.tasks.items()},
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "ModelSpec":
        return cls(
            parts={name: Component.from_plain(part) for name, part in plain["parts"].items()},
            encoder=Component.from_plain(plain["encoder"]),
            dropout=plain["dropout"],
            tasks={name: _task_from_plain(task) for name, task in plain["tasks"].items()},
        )


def _task_from_plain(plain: dict[str, Any]) -> TaskSpec:
    fields = dict(plain)
    kind = fields.pop("kind", TaskSpec.kind)  # format 1 names none
    return _TASK_KINDS[kind].from_plain(fields)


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
class ModelInfo:
    """All that a checkpoint says of a model, apart from its weights."""

    spec: ModelSpec
    reading: TrainingData
    words: str  # the training words, packed
    settings: dict[str, Any]  # of the run; a record, from which nothing is built at loading
    segmentation: str | None = None  # the `LearnedSteps`, packed

    @cached_property
    def learned_steps(self) -> LearnedSteps:
        """What the model has learned of segmentation. It is unpacked only when raw text comes."""
        return LearnedSteps.unpack(self.segmentation)

    @cached_property
    def known_words(self) -> frozenset[str]:
        return frozenset(unpack(self.words))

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
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "ModelInfo":
        spec, reading = ModelSpec.from_plain(plain["model"]), TrainingData(**plain["reading"])
        return cls(spec, reading, plain["words"], plain["settings"], plain.get("segmentation"))


def find_checkpoint(name: str | os.PathLike[str]) -> Path:
    """Give the path of a checkpoint file. A run folder stands for its best checkpoint.

    A tagger that Transformers saved, on the Hub or in a folder, stands for its conversion.
    """
    if not isinstance(name, str | os.PathLike):
        raise NeurotagError(f"A checkpoint is named by its path, not {quoted(name)}.")
    path = Path(name) if os.path.exists(name) else Path(os.path.expanduser(name))
    if names_hub_model(name) and not os.path.isfile(path / BEST):
        require_package("torch", "A tagger of Transformers")
        from neurotag.hub_taggers import converted_tagger  # which needs all of a model's code

        return converted_tagger(name)
    if path.is_dir() and not (path / BEST).is_file():
        inner = sorted(str(found.parent) for found in path.glob(f"*/{BEST}"))
        hint = f"Did you mean {inner[0]}?" if inner else "Has an epoch of its training finished?"
        raise NeurotagError(f"{path} holds no {BEST}. {hint}")
    if not path.exists():
        raise NeurotagError(
            f"{path}: no such checkpoint. Give a run folder, or a .ckpt or .onnx file."
        )
    return path / BEST if path.is_dir() else path


def is_exported(path: Path) -> bool:
    """Tell an exported model from a checkpoint, which is a zip archive, whatever its name."""
    try:
        with path.open("rb") as file:
            start = file.read(2)
    except OSError:
        start = b""
    return start[:1] == b"\x08" or (path.suffix == ".onnx" and start != b"PK")
