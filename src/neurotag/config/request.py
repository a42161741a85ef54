"""What a user asked for, before it is composed with the defaults."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from neurotag.data.options import SPAN_PATHS
from neurotag.errors import NeurotagError

# The values of these keys are taken as typed: Hydra's grammar would reject or rewrite many paths
# and most text.
PATHS = {
    *("checkpoint", "input", "output", "output_dir", "report", "init_from", "segmenter", "gold"),
    *("predicted", "against", "data.train", "data.dev", "data.test", "model.vectors"),
    *("model.transformer", "model.dictionary", "model.labelled", "model.features.gazetteers"),
    *("data.unlabelled", "teacher", "rules", "key"),
}
_TEXTS = {"text", "host", "document", "data.unknown_tag", "data.delimiter"}
_NAMES = {
    f"data.{key}"
    for key in ("label", "token", "text", "sentence", "document", "vectors", "sheet", "records")
} | {f"data.{key}" for key in ("ignore", *SPAN_PATHS)}

_NULL_OR_QUOTED = re.compile(r"null|'.+'|\".+\"")
_HYDRA_SYNTAX = re.compile(r"null|\[.*\]|'.*'|\".*\"|\$\{.*")
_UP_TO_INTERPOLATION = re.compile(r".*?\$\{[^}]+\}[^/\\]*")
_NUMBER = re.compile(r"-?\d+")


@dataclass(frozen=True)
class Request:
    """The settings that a user gave, from the command line or from Python."""

    overrides: Sequence[str] = ()  # as on the command line
    values: dict[str, Any] = field(default_factory=dict)  # by dotted key; taken as they are
    config_dir: str | None = None  # where to look for the user's own YAML files
    in_sweep: bool = False  # whether Hydra's sweeper and launcher are at work

    def named_keys(self) -> list[str]:
        """List the keys and groups that the user named, without Hydra's + and ~."""
        named = [split_override(override)[0].lstrip("+~") for override in self.overrides]
        return named + list(self.values)

    def with_value(self, key: str, value: Any) -> "Request":
        """Give the same request with one more value, which outranks any override."""
        return replace(self, values={**self.values, key: value})

    def without_literals(self) -> "Request":
        """Move the overrides that Hydra's grammar must not see into `values`."""
        overrides, values = [], dict(self.values)
        for override in self.overrides:
            key, value = split_override(override)
            if key in PATHS and has_interpolation(value):
                overrides.append(f"{key}={quoted_for_hydra(os.path.expanduser(value))}")
            elif not is_literal(key, value):
                overrides.append(override)
            elif not value and key != "text":
                raise NeurotagError(f"{key}= has no value. Give one, or leave the key out.")
            elif (
                key in PATHS
                and value.startswith(("~/", f"~{os.sep}"))
                and not os.path.lexists(value)
            ):
                values[key] = os.path.expanduser(value)
            else:
                values[key] = value
        return replace(self, overrides=overrides, values=values)


def split_override(override: str) -> tuple[str, str]:
    """Split `key=value` at its first equals sign."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise NeurotagError(f"{override!r} is not a setting. Write key=value; see --help.")
    return key, value


def is_hydra_key(key: str) -> bool:
    """Tell whether a key is one of Hydra's own settings or groups, such as hydra/launcher."""
    return key.lstrip("+~").startswith(("hydra.", "hydra/"))


def has_interpolation(path: str) -> bool:
    """Tell whether a path refers to other settings, as runs/${model.name} does.

    It does not if a file or folder has that very name.
    """
    found = _UP_TO_INTERPOLATION.match(path)
    return bool(found and not _NULL_OR_QUOTED.fullmatch(path) and not os.path.lexists(found[0]))


def quoted_for_hydra(text: str) -> str:
    """Quote a value so that Hydra's grammar takes it as one string."""
    return QuotedString(text, Quote.single).with_quotes()


def is_literal(key: str, value: str) -> bool:
    """Tell whether a value is a path, name or text to be taken exactly as it was typed."""
    if key == "text":
        return True
    if key in _TEXTS:
        return not _NULL_OR_QUOTED.fullmatch(value)
    if key in _NAMES:
        return not (_HYDRA_SYNTAX.fullmatch(value) or _NUMBER.fullmatch(value))
    if key in PATHS:
        return os.path.lexists(value) or not _HYDRA_SYNTAX.fullmatch(value)
    return False
