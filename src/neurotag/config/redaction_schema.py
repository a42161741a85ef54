"""The types of the settings of `neurotag redact` and `neurotag restore`."""

from dataclasses import dataclass
from typing import Any

from neurotag.config.decoder import Decoder
from neurotag.config.rules import Flag, Text
from neurotag.config.schema import LoadingConfig
from neurotag.errors import NeurotagError


@dataclass
class RedactDataConfig:
    """How the files are read."""

    text: Any = None  # a column, or a list of columns
    token: Any = None
    format: Text | None = None
    encoding: Text | None = None
    delimiter: Text | None = None
    quotes: Flag | None = None
    header: Flag | None = None
    bad_records: Text | None = None

    def __post_init__(self) -> None:
        if self.bad_records not in (None, "skip", "error"):
            raise NeurotagError(f"data.bad_records={self.bad_records} must be skip, or left out.")

    @property
    def columns(self) -> list[str | int]:
        """The columns that the user named, by name or by number from 1."""
        given = self.token if self.text is None else self.text
        return [] if given is None else list(given) if isinstance(given, list) else [given]


@dataclass
class RedactConfig(LoadingConfig):
    """The settings of `neurotag redact`."""

    input: Text | None
    text: str | None
    output: Text | None
    data: RedactDataConfig
    style: Text
    key: Text | None
    segmenter: Text | None
    decoder: Decoder | None = None


@dataclass
class RestoreConfig:
    """The settings of `neurotag restore`."""

    input: Text | None
    text: str | None
    output: Text | None
    data: RedactDataConfig
    key: Text | None
    document: Text | None
