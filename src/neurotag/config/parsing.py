"""Turn composed settings, which are plain data, into the typed configs that the code reads."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from neurotag.config.rules import check_value
from neurotag.config.schema import (
    TARGET,
    Component,
    ModelConfig,
    TrainConfig,
    TrainerConfig,
    UnsupervisedConfig,
)
from neurotag.errors import NeurotagError

Config = TypeVar("Config")

# Arguments of Lightning's Trainer that cannot work here, with the reason.
_REFUSED_BY_TRAINER = {
    "logger": "Choose one with logger=csv, or with logger._target_=CLASS.",
    "callbacks": "Add one with +callbacks.NAME._target_=CLASS.",
    "default_root_dir": "A run's files go to output_dir.",
    "enable_checkpointing": "A run's result is its checkpoint, so one is always written.",
    "barebones": "It turns checkpoints off, and a run's result is its checkpoint.",
    "use_distributed_sampler": "neurotag shares the batches out itself.",
    "overfit_batches": "Name one small file as both data.train and data.dev.",
    "limit_test_batches": "The test data is always scored whole.",
    "limit_predict_batches": "Tagging does not use the Trainer.",
    "inference_mode": "Lightning does not read it while it trains.",
    "plugins": "neurotag needs its own, to write checkpoints and to start processes.",
    "enable_autolog_hparams": "The main settings are always logged.",
    "model_registry": "Checkpoints are kept in output_dir.",
}
_OPTIONAL_PARTS = ("char", "features", "word", "shape", "suffix", "prefix")


def parse(schema: type[Config], section: Any, key: str = "", **parsed: Any) -> Config:
    """Build the dataclass `schema` from a section of the settings, and check every value.

    Args:
        schema: A class of config/schema.py.
        section: Plain settings. Keys that the schema lacks are left to others.
        key: Where the section stands, for messages.
        parsed: Fields that the caller has built already.
    """
    _require_section(section, key)
    annotations = get_type_hints(schema, include_extras=True)
    for field in fields(schema):  # type: ignore[arg-type]
        place = f"{key}.{field.name}" if key else field.name
        if field.name in parsed:
            continue
        if field.name in section:
            parsed[field.name] = _parse_value(annotations[field.name], section[field.name], place)
        elif field.default is MISSING and field.default_factory is MISSING:
            raise _removed(place)
    return schema(**parsed)


def parse_train(settings: Mapping[str, Any]) -> TrainConfig:
    """Give the typed form of the `train` command's settings."""
    if "model" not in settings:
        raise _removed("model")
    config = parse(TrainConfig, settings, model=_parse_model(settings["model"]))
    known = {field.name for field in fields(TrainerConfig)}
    for name in settings["trainer"]:
        if name not in known:
            reason = _REFUSED_BY_TRAINER.get(name, "Lightning's Trainer has no such argument.")
            raise NeurotagError(f"trainer.{name} cannot be used. {reason}")
    return config


def _parse_model(model: Any) -> ModelConfig:
    _require_section(model, "model")
    parts = {}
    for name, section in model.items():
        is_part = isinstance(section, Mapping) and TARGET in section
        if name in ("encoder", "head") or section is None:
            continue
        if is_part or name in _OPTIONAL_PARTS:
            parts[name] = _parse_component(section, f"model.{name}")
    unsupervised = parse(UnsupervisedConfig, model, "model") if "iterations" in model else None
    return parse(ModelConfig, model, "model", parts=parts, unsupervised=unsupervised)


def _parse_value(annotation: Any, value: Any, key: str) -> Any:
    members = get_args(annotation)
    kind = annotation
    if NoneType in members:
        if value is None:
            return None
        kind = members[0]
    if kind is Component:
        return _parse_component(value, key)
    if isinstance(kind, type) and is_dataclass(kind):
        return parse(kind, value, key)
    if get_origin(kind) is dict:  # named components, of which null removes one
        _require_section(value or {}, key)
        return {
            name: _parse_component(section, f"{key}.{name}")
            for name, section in (value or {}).items()
            if section is not None
        }
    check_value(key, value, annotation)
    return value


def _parse_component(section: Any, key: str) -> Component:
    _require_section(section, key)
    if not isinstance(section.get(TARGET), str):
        raise NeurotagError(f"{key} names no class. Set {key}.{TARGET}=MODULE.CLASS.")
    return Component.from_plain(section, key)


def _require_section(section: Any, key: str) -> None:
    if section is None:
        raise _removed(key)
    if not isinstance(section, Mapping):
        raise NeurotagError(
            f"{key}={section} cannot be used: it must be a group of settings. "
            f"Did you mean {key.replace('.', '/')}={section}?"
        )


def _removed(key: str) -> NeurotagError:
    return NeurotagError(
        f"{key} is needed, so it cannot be removed or null. Leave it out to get the default."
    )
