"""Expand `--multirun`'s comma-separated values into jobs."""

import itertools
import os
import re
from collections.abc import Sequence

from neurotag.config.compose import parse_override
from neurotag.config.request import PATHS, is_literal, split_override


def sweep(overrides: Sequence[str]) -> list[tuple[list[str], list[str]]]:
    """Give every combination of the values: all its overrides, and those that vary."""
    choices = [_choices(override) for override in overrides]
    return [
        (list(chosen), [c for c, options in zip(chosen, choices, strict=True) if len(options) > 1])
        for chosen in itertools.product(*choices)
    ]


def _choices(override: str) -> list[str]:
    key, value = split_override(override)
    if is_literal(key, value):
        single = key in ("output_dir", "data.delimiter") or os.path.lexists(value)
        if single or (key in PATHS and re.search(r"['\"\[]", value)):
            return [override]
        return [f"{key}={item}" for item in value.split(",")]
    parsed = parse_override(override)
    if parsed.is_sweep_override():
        return [f"{key}={item}" for item in parsed.sweep_string_iterator()]
    return [override]
