"""What a run has measured of its model, in the form that a checkpoint and an export keep it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import PureWindowsPath
from typing import Any

from neurotag.system.hub_models import HUB_PREFIX
from neurotag.system.terminal import plural
from neurotag.tasks.model_spec import ModelSpec
from neurotag.text.sentence import ONLY_TASK

SCORES = ("precision", "recall", "f1", "accuracy")
_SCORED_SPLITS = ("dev", "test", "agreement")
_MOST_NAMES = 3  # of the files of one split


@dataclass(frozen=True)
class DataUsed:
    """One split of a run's data."""

    split: str
    name: str
    sentences: int | None = None
    tokens: int | None = None


@dataclass(frozen=True)
class Scores:
    """One task's scores on one split, as fractions of 1."""

    split: str
    task: str
    overall: dict[str, float]
    per_type: dict[str, dict[str, float]]  # of spans, each with its number of `gold` ones


@dataclass(frozen=True)
class Speed:
    """How fast the checkpoint tagged sentences of tokens, at the end of its run."""

    tokens_per_second: int
    tokens: int  # that were timed
    device: str


@dataclass(frozen=True)
class Card:
    """The facts of a model card. Files are named without their folders, which may be private."""

    model: str | None = None  # the name of its preset
    pretrained: list[str] = field(default_factory=list)  # with the commit, if from the Hub
    started_from: str | None = None
    teachers: list[str] = field(default_factory=list)
    data: list[DataUsed] = field(default_factory=list)
    scores: list[Scores] = field(default_factory=list)
    speed: Speed | None = None
    version: str | None = None  # of the neurotag that trained it

    @classmethod
    def of_settings(cls, settings: Mapping[str, Any], spec: ModelSpec) -> "Card":
        """Give as much of a card as any checkpoint tells, even one that holds none."""
        data, teachers = settings["data"], settings.get("teacher") or []
        preset = data.get("preset") or {}
        named = {
            split: data.get(split) or (preset.get("name") if split in preset else None)
            for split in ("train", "dev", "test", "unlabelled")
        }
        start = settings.get("init_from")
        return cls(
            model=settings.get("model", {}).get("name"),
            pretrained=list(dict.fromkeys(map(_short_name, spec.sources.values()))),
            started_from=start and _short_name(start),
            teachers=list(map(_short_name, teachers if isinstance(teachers, list) else [teachers])),
            data=[DataUsed(split, _short_name(name)) for split, name in named.items() if name],
        )

    def to_plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Card":
        parts = {
            "data": [DataUsed(**each) for each in plain["data"]],
            "scores": [Scores(**each) for each in plain["scores"]],
            "speed": plain["speed"] and Speed(**plain["speed"]),
        }
        return cls(**{**plain, **parts})


def scores_in(run_metrics: Mapping[str, Any]) -> list[Scores]:
    """Pick a card's scores from the content of a run's metrics.json."""
    found = []
    for split in filter(run_metrics.__contains__, _SCORED_SPLITS):
        metrics = run_metrics[split]
        for task, own in metrics.get("tasks", {ONLY_TASK: metrics}).items():
            if own["tokens"]:
                types = own.get("per_type", {}) if "f1" in own else {}
                per_type = {k: _scores(v) | {"gold": v["gold"]} for k, v in types.items()}
                found.append(Scores(split, task, _scores(own), per_type))
    return found


def _scores(metrics: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(metrics[name]) for name in SCORES if name in metrics}


def _short_name(name: Any) -> str:
    if isinstance(name, list):
        if len(name) > _MOST_NAMES:
            return f"{_short_name(name[0])} and {plural(len(name) - 1, 'more file')}"
        return ", ".join(map(_short_name, name))
    if str(name).startswith((HUB_PREFIX, "llm:")):
        return str(name)
    return PureWindowsPath(name).name or str(name)  # which splits at either kind of slash
