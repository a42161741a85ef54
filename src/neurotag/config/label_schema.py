"""The type of the settings of `neurotag label`."""

from dataclasses import dataclass
from typing import Any

from neurotag.config.rules import Count, Flag, Text, Whole
from neurotag.config.schema import LoadingConfig
from neurotag.data.presets import DataSettings


@dataclass
class LearnerConfig:
    """The `model` settings of `neurotag label`."""

    transformer: Text | None


@dataclass
class LabelConfig(LoadingConfig):
    """The settings of `neurotag label`."""

    data: DataSettings
    input: Any
    output: Text
    model: LearnerConfig
    check: Flag | None
    order: Text
    score_every: Whole
    pool: Count
    seed: Whole
    port: Whole
