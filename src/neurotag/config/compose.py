"""Compose a command's settings with Hydra, and turn Hydra's errors into plain ones."""

import logging
import os
import pickle
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import (
    ConfigAttributeError,
    ConfigKeyError,
    MissingMandatoryValue,
    OmegaConfBaseException,
    ValidationError,
)

from neurotag.config import schema
from neurotag.config.label_schema import LabelConfig
from neurotag.config.nested import assign, flatten, is_within
from neurotag.config.old_names import with_new_names
from neurotag.config.redaction_schema import RedactConfig, RestoreConfig
from neurotag.config.request import Request, is_hydra_key, split_override
from neurotag.config.suggestions import suggest_key
from neurotag.data.presets import NO_SPLIT
from neurotag.errors import NeurotagError

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).resolve().parent.parent
# In a wheel the configs are inside the package; in a clone they are at the top.
CONFIGS = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent.parent / "configs") if p.is_dir())

SCHEMAS: dict[str, type] = {
    "train": schema.TrainSchema,
    "evaluate": schema.EvaluateConfig,
    "predict": schema.PredictConfig,
    "score": schema.ScoreConfig,
    "export": schema.ExportConfig,
    "serve": schema.ServeConfig,
    "label": LabelConfig,
    "redact": RedactConfig,
    "restore": RestoreConfig,
    "inspect": schema.InspectConfig,
}
_ADVICE_BY_GROUP = {
    "data": " For your own file, use data.train=FILE.",
    "hydra/sweeper": " For Optuna: pip install hydra-optuna-sweeper.",
    "hydra/launcher": " For SLURM: pip install hydra-submitit-launcher.",
}
# The groups for which null asks for nothing.
_DEFAULT_IF_UNCHOSEN = ("data", "experiment", "hparams_search", "decoder")


class SweepRequestedError(NeurotagError):
    """The settings of what was to be a single run say `hydra.mode: MULTIRUN`."""


def compose(command: str, request: Request) -> dict[str, Any]:
    """Give a command's settings as plain data: its defaults, with the request applied."""
    request = request.without_literals()
    overrides = [for_hydra(override) for override in request.overrides]
    with hydra_initialized(command, request.config_dir), plain_errors(command, request):
        for key in request.named_keys():
            if command != "train" and is_group(key) and key not in ("data", "decoder"):
                raise _no_such_setting(command, key, request)
        config, hydra_settings = _composed(command, [o for o in overrides if o], request.config_dir)
        if not request.in_sweep:
            _require_single_run(hydra_settings, request)
        for key, value in request.values.items():
            OmegaConf.update(config, key, _escaped(value), merge=False)
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    for key, value in request.values.items():
        assign(settings, key, value)
    names_test = command == "train" and "data.test" in request.named_keys()
    if names_test and settings["data"].get("test") is None:
        settings["data"]["test"] = NO_SPLIT
    return with_new_names(settings)


def _composed(
    command: str, overrides: list[str], config_dir: str | None
) -> tuple[DictConfig, DictConfig]:
    """Give the command's settings and Hydra's own. Hydra must be initialized.

    Reading and merging the files is most of the work, and a run, its folds or a sweep repeat it.
    So it is done once for each choice of shipped files. The user's own files may change, and are
    read each time.
    """
    choices = tuple(override for override in overrides if _chooses_shipped_file(override))
    values = [parse_override(override) for override in overrides if override not in choices]
    loader: Any = GlobalHydra.instance().config_loader()
    keys = [override.key_or_group for override in values]
    are_plain = not any(loader.repository.group_exists(key) or is_hydra_key(key) for key in keys)
    if config_dir is not None or not are_plain:
        return _compose_anew(command, overrides)
    pickled, hydra_settings = _compose_once(command, choices)
    config = pickle.loads(pickled)  # a copy, several times as fast as deepcopy makes one
    loader._apply_overrides_to_config(values, config)  # as Hydra does, after all files
    return config, hydra_settings


def _compose_anew(command: str, overrides: Sequence[str]) -> tuple[DictConfig, DictConfig]:
    config = hydra.compose(command, list(overrides), return_hydra_config=True)
    hydra_settings = config.hydra
    with open_dict(config):
        del config["hydra"]
    return config, hydra_settings


@cache
def _compose_once(command: str, choices: tuple[str, ...]) -> tuple[bytes, DictConfig]:
    config, hydra_settings = _compose_anew(command, choices)
    return pickle.dumps(config), hydra_settings


def _chooses_shipped_file(override: str) -> bool:
    group, name = split_override(override)
    is_name = re.fullmatch(r"\w+", name) is not None
    return is_name and is_group(group) and (CONFIGS / group / f"{name}.yaml").is_file()


def keys_set_by(choice: str, config_dir: str | None) -> list[str]:
    """List the keys that one YAML file of `train` sets, such as "experiment/lample_2016"."""
    with hydra_initialized("train", config_dir):
        loader: Any = GlobalHydra.instance().config_loader()
        content: Any = OmegaConf.to_container(loader.repository.load_config(choice).config)
    return [key for key, _ in flatten(content)]


def is_group(key: str) -> bool:
    """Tell whether a key such as "model/head" chooses among the shipped YAML files."""
    return "." not in key and (CONFIGS / key).is_dir()


@cache
def parse_override(override: str) -> Override:
    """Read one override by Hydra's grammar. The result is shared, so do not change it."""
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


@cache
def _schema_node(config_class: type) -> DictConfig:
    node = OmegaConf.structured(config_class)
    for field in fields(config_class):
        if is_dataclass(field.type):  # OmegaConf fails to fill in a section that holds a union
            node[field.name] = field.type
    OmegaConf.set_struct(node, False)  # models and experiments bring sections of their own
    return node


def _require_single_run(hydra_settings: DictConfig, request: Request) -> None:
    """Let none of Hydra's own settings go unheeded in silence."""
    if hydra_settings.mode == RunMode.MULTIRUN:
        raise SweepRequestedError("These settings describe a sweep. Run it with neurotag train.")
    for key in request.named_keys():
        if is_hydra_key(key) and key != "hydra.searchpath":
            raise NeurotagError(
                f"{key} has no effect without --multirun. A run's folder is set by output_dir."
            )
    choices = hydra_settings.runtime.choices
    has_plugin = (choices["hydra/sweeper"], choices["hydra/launcher"]) != ("basic", "basic")
    if has_plugin or hydra_settings.sweeper.params:
        log.warning("The settings describe a sweep, but this is one run. To sweep, add --multirun.")


def for_hydra(override: str) -> str | None:
    """Refuse what Hydra would answer with a traceback. None leaves the override out."""
    parsed = parse_override(override)
    if parsed.is_sweep_override():
        raise NeurotagError(
            f"{override} has several values. To try each, add --multirun; for a list write "
            "'key=[a,b]'."
        )
    key = parsed.key_or_group
    if not is_group(key):
        return override
    value = None if parsed.is_delete() else parsed.value()
    if value is None:
        return None if key in _DEFAULT_IF_UNCHOSEN else f"~{key}"
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        raise NeurotagError(f"{override} cannot be used: {key} is chosen by name.")
    if isinstance(value, str | list | dict):
        return override
    return f"{split_override(override)[0]}='{value}'"


def _escaped(value: Any) -> Any:
    """Give a stand-in that OmegaConf copies as it is into the keys that refer to this one."""
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", value)
    if value is None or isinstance(value, int | float):
        return value
    return None


@contextmanager
def plain_errors(command: str, request: Request) -> Iterator[None]:
    """Turn an error that Hydra or OmegaConf raises in the block into a NeurotagError."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        options = ", ".join(option for option in error.options or [] if not option.startswith("_"))
        advice = _ADVICE_BY_GROUP.get(group, "")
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
        return _no_such_setting(command, key, request)
    if isinstance(cause, MissingMandatoryValue):
        return NeurotagError(f"{key} has no value. Give it one, or keep the file that sets it.")
    if isinstance(cause, ValidationError):
        typed = (o for o in request.overrides if split_override(o)[0].lstrip("+") == key)
        return NeurotagError(f"{next(typed, key)} cannot be used: {summary}.")
    defaults = (
        GlobalHydra.instance().config_loader().compute_defaults_list(command, [], RunMode.RUN)
    )
    for group in (o.partition("=")[0] for o in request.overrides):
        if "/" in group and group[0] not in "+~" and group not in defaults.overrides.known_choices:
            return NeurotagError(
                f"The defaults have no group {group}. To add it, write +{group}=NAME."
            )
    return NeurotagError(f"{summary}.")


def hint_for_option(command: str, option: str, value: str) -> str:
    """Say how to write what an option such as `--epochs 5` was meant to set."""
    key = option.lstrip("-").replace("-", "_")
    with hydra_initialized(command, None):
        closest = suggest_key(command, key, _known_keys(command, []), value)
    if closest is None:
        return "Settings are written key=value."
    return f"Settings are written key=value: did you mean {closest}={value or 'VALUE'}?"


def _no_such_setting(command: str, key: str, request: Request) -> NeurotagError:
    closest = suggest_key(command, key, _known_keys(command, request.overrides))
    hint = f"Did you mean {closest}? " if closest else ""
    return NeurotagError(f"There is no setting {key}. {hint}See neurotag {command} --cfg.")


def _known_keys(command: str, overrides: Sequence[str]) -> list[str]:
    """List the command's keys and sections. Hydra must be initialized."""
    presets = [override for override in overrides if re.fullmatch(r"model=\w+", override)]
    config, _ = _composed(command, presets if command == "train" else [], None)
    return list(_keys_of(OmegaConf.to_container(config)))


def _keys_of(section: Any, prefix: str = "") -> Iterator[str]:
    for name, value in section.items():
        yield f"{prefix}{name}"
        if isinstance(value, dict):
            yield from _keys_of(value, f"{prefix}{name}.")
