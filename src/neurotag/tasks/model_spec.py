"""A model's parts and tasks, as plain data.

A spec is the `model` config after each part has worked its arguments out from the corpus. It goes
into the checkpoint, so that loading needs neither the configs nor any file.
"""

from dataclasses import dataclass
from typing import Any

from neurotag.config.schema import Component
from neurotag.tasks.lemmas import LemmaSpec
from neurotag.tasks.nested import NestedSpec
from neurotag.tasks.spec import TaskSpec

_TASK_KINDS = {spec.kind: spec for spec in (TaskSpec, NestedSpec, LemmaSpec)}
_SCORERS = ("SparseFeatures", "TagFrequencies", "WordClasses", "WordEmissions")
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
    def is_neural(self) -> bool:
        """Whether it makes vectors of its tokens, which neither a linear model nor an HMM does."""
        return any(part.target.rpartition(".")[2] not in _SCORERS for part in self.parts.values())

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
