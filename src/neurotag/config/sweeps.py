"""Hand a sweep to Hydra's sweeper and launcher, whichever plugins they are."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ValueType
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from neurotag.config.compose import for_hydra, hydra_initialized, parse_override, plain_errors
from neurotag.config.request import (
    PATHS,
    Request,
    has_interpolation,
    is_hydra_key,
    is_literal,
    quoted_for_hydra,
    split_override,
)

_NEVER_SWEPT = ("output_dir", "data.delimiter")


@dataclass(frozen=True)
class Sweep:
    """What `--multirun` was asked for."""

    request: Request  # its overrides are all in Hydra's grammar, and its values are for every job
    swept_keys: list[str]
    jobs: list[list[str]] | None  # each job's overrides, unless a plugin chooses them as it goes
    has_plugin: bool
    folder: str | None  # where the user wants the sweep's files
    has_folder_pattern: bool  # whether `output_dir` gives each job a folder of its own
    needs_job_context: bool  # whether a job's folder can be told only once Hydra starts the job
    defaults: list[str]  # overrides of Hydra's own settings that neurotag needs

    def job_request(self, overrides: Sequence[str]) -> Request:
        """Give the request of the job that has these overrides."""
        return replace(self.request, overrides=list(overrides))

    def job_name(self, overrides: Sequence[str]) -> str:
        """Name a job by the settings that vary."""
        pairs = [split_override(override) for override in overrides]
        return " ".join(f"{key}={_short(value)}" for key, value in pairs if key in self.swept_keys)


def plan_sweep(request: Request) -> Sweep:
    """Work out what varies, from the overrides and from `hydra.sweeper.params`."""
    with hydra_initialized("train", request.config_dir), plain_errors("train", request):
        hydra: Any = GlobalHydra.instance().hydra
        parser = OverridesParser.create(hydra.config_loader)
        overrides = [_as_choices(override, parser) for override in request.overrides]
        request = replace(request, overrides=overrides, in_sweep=True).without_literals()
        request = replace(request, overrides=_accepted_by_hydra(request.overrides))
        config = hydra.compose_config("train", list(request.overrides), RunMode.MULTIRUN)
        sweeper, choices = config.hydra.sweeper, config.hydra.runtime.choices
        params = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
        lines = [_as_choices(line, parser) for line in params] + task_overrides(config.hydra)
        by_key = {o.get_key_element(): o for o in parser.parse_overrides(lines)}
        is_basic = choices["hydra/sweeper"] == "basic"
        jobs = BasicSweeper.split_arguments(list(by_key.values()), None)[0] if is_basic else None
        has_folder_pattern = OmegaConf.is_interpolation(config, "output_dir")
        raw: Any = OmegaConf.to_container(config)
        return Sweep(
            request=request,
            swept_keys=[key for key, override in by_key.items() if override.is_sweep_override()],
            jobs=jobs,
            has_plugin=not is_basic or choices["hydra/launcher"] != "basic",
            folder=_folder(config, request, has_folder_pattern),
            has_folder_pattern=has_folder_pattern,
            needs_job_context=raw["hydra"]["sweep"]["subdir"] != ""
            or "${hydra:" in str(raw["output_dir"]),
            defaults=["hydra.sweeper.direction=maximize"] if "direction" in sweeper else [],
        )


def launch_sweep(sweep: Sweep, folder: Path, job: Callable[[DictConfig], float]) -> None:
    """Have Hydra call `job` for each set of overrides. It returns the score to maximise."""
    request = sweep.request
    place = quoted_for_hydra(str(folder).replace("${", r"\${"))
    overrides = [*sweep.defaults, *request.overrides, f"hydra.sweep.dir={place}"]
    with hydra_initialized("train", request.config_dir), plain_errors("train", request):
        hydra: Any = GlobalHydra.instance().hydra
        hydra.multirun("train", job, overrides, with_log_configuration=False)


def task_overrides(hydra_settings: Any) -> list[str]:
    """List the overrides that are not Hydra's own, with any ${...} in them left as typed."""
    overrides: Any = OmegaConf.to_container(hydra_settings.overrides.task, resolve=False)
    return overrides


def _folder(config: DictConfig, request: Request, has_folder_pattern: bool) -> str | None:
    if config.hydra.sweep.dir:
        return str(config.hydra.sweep.dir)
    return None if has_folder_pattern else request.values.get("output_dir", config.output_dir)


def _as_choices(override: str, parser: OverridesParser) -> str:
    """Spell a list of paths or names, or a glob of configs, as choices that every sweeper takes."""
    key, value = split_override(override)
    if is_hydra_key(key) or (key in PATHS and has_interpolation(value)):
        return override
    if is_literal(key, value):
        is_single = key in _NEVER_SWEPT or "," not in value or os.path.lexists(value)
        if is_single or (key in PATHS and re.search(r"['\"\[]", value)):
            return override
        items = [os.path.expanduser(item) if key in PATHS else item for item in value.split(",")]
        return f"{key}={','.join(map(quoted_for_hydra, items))}"
    if parse_override(override).value_type != ValueType.GLOB_CHOICE_SWEEP:
        return override
    [parsed] = parser.parse_overrides([override])
    names = [name for name in parsed.sweep_string_iterator() if not name.startswith("_")]
    return f"{key}=choice({','.join(names)})" if names else f"{key}={quoted_for_hydra(value)}"


def _accepted_by_hydra(overrides: Sequence[str]) -> list[str]:
    checked = (o if parse_override(o).is_sweep_override() else for_hydra(o) for o in overrides)
    return [override for override in checked if override is not None]


def _short(value: str) -> str:
    if re.fullmatch(r"-?\d\.\d{7,}(e-?\d+)?", value):  # as a sampler draws them
        return f"{float(value):.3g}"
    return value.strip("'")
