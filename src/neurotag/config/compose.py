"""Compose a command's settings with Hydra, and turn Hydra's errors into plain ones."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import (
    ConfigAttributeError,
    ConfigKeyError,
    MissingMandatoryValue,
    OmegaConfBaseException,
    ValidationError,
)

from neurotag.config import schema
from neurotag.config.nested import assign, flatten, is_within
from neurotag.config.request import Request, split_override
from neurotag.config.suggestions import suggest_key
from neurotag.errors import NeurotagError
from neurotag.migration import with_new_names

_PACKAGE = Path(__file__).resolve().parent.parent
# In a wheel the configs are inside the package; in a clone they are at the top.
CONFIGS = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent.parent / "configs") if p.is_dir())

SCHEMAS: dict[str, type] = {
    "train": schema.TrainSchema,
    "evaluate": schema.EvaluateConfig,
    "predict": schema.PredictConfig,
    "score": schema.ScoreConfig,
    "inspect": schema.InspectConfig,
}


def compose(command: str, request: Request) -> dict[str, Any]:
    """Give a command's settings as plain data: its defaults, with the request applied."""
    request = request.without_literals()
    overrides = [_for_hydra(override) for override in request.overrides]
    with hydra_initialized(command, request.config_dir), _plain_errors(command, request):
        config = hydra.compose(command, [o for o in overrides if o is not None])
        for key, value in request.values.items():
            OmegaConf.update(config, key, _escaped(value), merge=False)
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    for key, value in request.values.items():
        assign(settings, key, value)
    return with_new_names(settings)


def keys_set_by(choice: str, config_dir: str | None) -> list[str]:
    """List the keys that one YAML file of `train` sets, such as "experiment/lample_2016"."""
    with hydra_initialized("train", config_dir):
        loader: Any = GlobalHydra.instance().config_loader()
        content: Any = OmegaConf.to_container(loader.repository.load_config(choice).config)
    return [key for key, _ in flatten(content)]


def is_group(key: str) -> bool:
    """Tell whether a key such as "model/head" chooses among the shipped YAML files."""
    return "." not in key and (CONFIGS / key).is_dir()


def parse_override(override: str) -> Override:
    """Read one override by Hydra's grammar."""
    try:
        return OverridesParser.create().parse_override(override)
    except (OverrideParseException, HydraException):
        raise NeurotagError(
            f"{override!r} could not be parsed. Put the value in quotes that the shell "
            "leaves in place: \"key='value'\"."
        ) from None


@contextmanager
def hydra_initialized(command: str, config_dir: str | None) -> Iterator[None]:
    """Set Hydra up for a command, and afterwards restore a caller that is a Hydra application."""
    if config_dir is not None and not os.path.isdir(config_dir):
        raise NeurotagError(f"--config-dir {config_dir}: no such folder.")
    ConfigStore.instance().store(f"neurotag_{command}_schema", _schema_node(SCHEMAS[command]))

    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
            if config_dir is not None:
                loader: Any = GlobalHydra.instance().config_loader()
                search_path = loader.get_search_path()
                place = f"file://{os.path.abspath(config_dir)}"
                search_path.prepend("command-line", place, SearchPathQuery(provider="schema"))
                loader.repository.initialize_sources(search_path)
            yield
    finally:
        GlobalHydra.instance().hydra = callers


def _schema_node(config_class: type) -> DictConfig:
    node = OmegaConf.structured(config_class)
    for field in fields(config_class):
        if is_dataclass(field.type):  # OmegaConf fails to fill in a section that holds a union
            node[field.name] = field.type
    OmegaConf.set_struct(node, False)  # models and experiments bring sections of their own
    return node


def _for_hydra(override: str) -> str | None:
    """Refuse what Hydra would answer with a traceback. None leaves the override out."""
    parsed = parse_override(override)
    if parsed.is_sweep_override():
        raise NeurotagError(
            f"{override} has several values. To try each, add --multirun; for a list write "
            "'key=[a,b]'."
        )
    key = parsed.key_or_group
    if not is_group(key) or parsed.is_delete() or isinstance(parsed.value(), str | list | dict):
        return override
    if parsed.value() is not None:
        return f"{split_override(override)[0]}='{parsed.value()}'"
    if key in ("data", "experiment", "decoder"):  # nothing is chosen, so the default holds
        return None
    return f"~{key}"


def _escaped(value: Any) -> Any:
    """Give a stand-in that OmegaConf copies as it is into the keys that refer to this one."""
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", value)
    if value is None or isinstance(value, int | float):
        return value
    return None


@contextmanager
def _plain_errors(command: str, request: Request) -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        options = ", ".join(option for option in error.options or [] if not option.startswith("_"))
        advice = " For your own file, use data.train=FILE." if group == "data" else ""
        raise NeurotagError(
            f"{group}={name} is not one of {options or 'the choices'}.{advice}"
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        cause = error if isinstance(error, OmegaConfBaseException) else error.__cause__ or error
        raise _explain(cause, command, request) from None


def _explain(cause: BaseException, command: str, request: Request) -> NeurotagError:
    place = getattr(cause, "full_key", None) or ""
    key = next((key for key in request.named_keys() if is_within(key, place)), place)
    summary = str(cause).splitlines()[0].rstrip(".")
    if isinstance(cause, ConfigAttributeError | ConfigKeyError):
        closest = suggest_key(key, _known_keys(command, request.overrides))
        hint = f"Did you mean {closest}? " if closest else ""
        return NeurotagError(f"There is no setting {key}. {hint}See neurotag {command} --cfg.")
    if isinstance(cause, MissingMandatoryValue):
        return NeurotagError(f"{key} has no value. Give it one, or keep the file that sets it.")
    if isinstance(cause, ValidationError):
        typed = (o for o in request.overrides if split_override(o)[0].lstrip("+") == key)
        return NeurotagError(f"{next(typed, key)} cannot be used: {summary}.")
    return NeurotagError(f"{summary}.")


def _known_keys(command: str, overrides: Sequence[str]) -> list[str]:
    """List the command's keys and sections. Hydra must be initialized."""
    presets = [override for override in overrides if override.startswith("model=")]
    config = hydra.compose(command, presets if command == "train" else [])
    return list(_keys_of(OmegaConf.to_container(config)))


def _keys_of(section: Any, prefix: str = "") -> Iterator[str]:
    for name, value in section.items():
        yield f"{prefix}{name}"
        if isinstance(value, dict):
            yield from _keys_of(value, f"{prefix}{name}.")
