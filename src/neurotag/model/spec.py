"""A model's description as plain data, and the one way from it to a network.

A spec is the `model` config after each part has worked its arguments out from the corpus. It goes
into the checkpoint, so that loading needs neither the configs nor any file.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pkgutil import resolve_name
from typing import Any

from neurotag import model as known_parts
from neurotag.config.schema import TARGET
from neurotag.data.tags.tagset import TagSet
from neurotag.errors import NeurotagError
from neurotag.features.lemmas import LemmaTable
from neurotag.model.decoders import Decoder
from neurotag.model.ensembles import ENSEMBLES
from neurotag.model.heads.lemmas import LemmaTask
from neurotag.model.heads.nested import NestedTask
from neurotag.model.heads.task import ChainTask, TaskHead
from neurotag.model.losses import Likelihood, Loss
from neurotag.model.network import Backbone, Network
from neurotag.model.parts import Arguments, Scorer

CHAIN, NESTED, LEMMAS = "chain", "nested", "lemmas"  # the kinds of task

FindClass = Callable[[str], Any]
_CHAIN_TASKS: dict[str, Callable[..., ChainTask]] = {CHAIN: ChainTask, NESTED: NestedTask}
_KNOWN = {f"neurotag.model.{name}": getattr(known_parts, name) for name in known_parts.__all__}


@dataclass(frozen=True)
class PartSpec:
    target: str  # the class's name
    arguments: Arguments

    def to_plain(self) -> dict[str, Any]:
        return {TARGET: self.target, **self.arguments}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "PartSpec":
        return cls(plain[TARGET], {key: value for key, value in plain.items() if key != TARGET})


@dataclass(frozen=True)
class TaskSpec:
    tagset: TagSet  # empty for lemmas
    induced: bool  # whether the tags are states that no label has named
    head: PartSpec | None  # None for lemmas
    ensemble: str
    decoder: Decoder
    kind: str = CHAIN
    arguments: Arguments = field(default_factory=dict)  # that only this kind of task has
    scorers: list[str] | None = None  # the names of the parts that it has a copy of; None is all
    weight: float = 1.0  # of its loss
    temperature: float = 1.0  # that its scores are divided by, once the tags are chosen

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {
            "tagset": self.tagset.to_plain(),
            "head": None if self.head is None else self.head.to_plain(),
            "decoder": asdict(self.decoder),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "TaskSpec":
        built: dict[str, Any] = {
            "tagset": TagSet.from_plain(plain["tagset"]),
            "head": None if plain["head"] is None else PartSpec.from_plain(plain["head"]),
            "decoder": Decoder(**plain["decoder"]),
        }
        return cls(**plain | built)


@dataclass(frozen=True)
class ModelSpec:
    parts: dict[str, PartSpec]  # embedders, which the tasks share, and scorers, which they do not
    encoder: PartSpec
    dropout: float
    tasks: dict[str, TaskSpec]

    @property
    def main_task(self) -> TaskSpec:
        return next(iter(self.tasks.values()))

    @property
    def targets(self) -> list[str]:
        """The names of the classes that the model is built from."""
        heads = [task.head for task in self.tasks.values() if task.head is not None]
        return [part.target for part in (*self.parts.values(), self.encoder, *heads)]

    @property
    def needs_trust(self) -> bool:
        """Whether loading the model imports code that is not neurotag's."""
        return not _KNOWN.keys() >= set(self.targets)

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
            parts={name: PartSpec.from_plain(part) for name, part in plain["parts"].items()},
            encoder=PartSpec.from_plain(plain["encoder"]),
            dropout=plain["dropout"],
            tasks={name: TaskSpec.from_plain(task) for name, task in plain["tasks"].items()},
        )


class UnknownPartError(NeurotagError):
    """A spec names a class that is not neurotag's own."""

    def __init__(self, target: str) -> None:
        super().__init__(f"{target} is not a part of neurotag.")
        self.target = target


def known_class(target: str) -> Any:
    """Give one of neurotag's own parts by name, and import nothing."""
    if target not in _KNOWN:
        raise UnknownPartError(target)
    return _KNOWN[target]


def any_class(target: str) -> Any:
    """Import, and so run, whatever is named."""
    try:
        return resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise NeurotagError(
            f"_target_={target} could not be imported ({error}). Is its folder on PYTHONPATH?"
        ) from None


def build_network(spec: ModelSpec, find_class: FindClass, loss: Loss | None = None) -> Network:
    """Build a network with random weights. `loss` is every task's, and by default likelihood."""

    def build(part: PartSpec, **given: Any) -> Any:
        return find_class(part.target)(**given, **part.arguments)

    scorers = {n: p for n, p in spec.parts.items() if issubclass(find_class(p.target), Scorer)}
    embedders = {name: build(part) for name, part in spec.parts.items() if name not in scorers}
    width = sum(embedder.width for embedder in embedders.values())
    if width == 0 and find_class(spec.encoder.target) is not known_parts.NoEncoder:
        raise NeurotagError(
            "An encoder needs vectors to read, and this model has only sparse features or counts. "
            "Start from model=bilstm_crf, which has both, or set model/encoder=none."
        )
    encoder = build(spec.encoder, input_width=width)

    tasks: dict[str, TaskHead] = {}
    for name, task in spec.tasks.items():
        if task.head is None:
            tasks[name] = LemmaTask(name, encoder.width, LemmaTable(**task.arguments))
            continue
        if not encoder.width and find_class(task.head.target).reads_encoder:
            raise NeurotagError("This head reads the encoder's state, and a linear model has none.")
        head = build(task.head, input_width=encoder.width, tagset=task.tagset)
        states = len(head.emission_names)
        own = scorers if task.scorers is None else task.scorers
        tasks[name] = _CHAIN_TASKS[task.kind](
            input_width=encoder.width,
            tagset=task.tagset,
            scorers={key: build(scorers[key], states=states) for key in own},
            head=head,
            ensemble=ENSEMBLES[task.ensemble](states),
            decoder=task.decoder,
            criterion=loss or Likelihood(),
            **task.arguments,
        )
    for name, task in spec.tasks.items():
        tasks[name].temperature = task.temperature
    return Network(Backbone(embedders, encoder, spec.dropout), tasks)
