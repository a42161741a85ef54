"""Compose a command's settings with Hydra, and turn Hydra's errors into plain ones."""

import difflib
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from neurotag.config.validation import validate
from neurotag.errors import NeurotagError

_PACKAGE = Path(__file__).resolve().parent.parent
# In a wheel the configs are inside the package; in a clone they are at the top.
CONFIGS = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent.parent / "configs") if p.is_dir())

# Taken as typed: Hydra's grammar would reject or rewrite many paths and most text.
_PATHS = {
    *("checkpoint", "input", "output", "output_dir", "report", "init_from", "segmenter", "gold"),
    *("predicted", "against", "data.train", "data.dev", "data.test", "model.vectors"),
    *("model.transformer", "model.dictionary", "model.labelled", "model.features.gazetteers"),
}
_TEXTS = {"text", "data.unknown_tag", "data.delimiter"}
_NAMES = {"data.label", "data.token", "data.sentence", "data.vectors"}


def _as_typed(key: str, value: str, sweeping: bool) -> bool:
    if key in _TEXTS:
        return key == "text" or not re.fullmatch(r"null|'.+'|\".+\"", value)
    if key not in _PATHS | _NAMES:
        return False
    if key in _PATHS and os.path.lexists(value):
        return True
    hydra_syntax = re.fullmatch(
        r"null|\[.*\]|'.*'|\".*\"|\$\{.*" + r"|-?\d+" * (key in _NAMES), value
    )
    return not hydra_syntax and not (sweeping and "," in value and key != "output_dir")


def _split(override: str) -> tuple[str, str]:
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise NeurotagError(f"{override!r} is not a setting. Write key=value; see --help.")
    if re.match(r"\+*hydra[./](?!searchpath)", key):
        raise NeurotagError(
            f"{key} has no effect: neurotag places runs by output_dir, and "
            "runs a sweep's jobs in turn."
        )
    return key, value


def sweep(overrides: Sequence[str]) -> list[tuple[list[str], list[str]]]:
    """Every combination of the comma-separated values: all its overrides, and those that vary."""
    choices = []
    for override in overrides:
        key, value = _split(override)
        options = [override]
        if not _as_typed(key, value, sweeping=True):
            if key in _PATHS and not re.search(r"['\"\[]", value):
                options = [f"{key}={item}" for item in value.split(",")]
            else:
                with _plain_errors(overrides, {}):
                    parsed = OverridesParser.create().parse_override(override)
                    if parsed.is_sweep_override():
                        options = [f"{key}={item}" for item in parsed.sweep_string_iterator()]
        choices.append(options)
    return [
        (list(chosen), [c for c, options in zip(chosen, choices, strict=True) if len(options) > 1])
        for chosen in itertools.product(*choices)
    ]


def settings_for(
    command: str,
    overrides: Sequence[str],
    values: Mapping[str, Any] | None = None,
    config_dir: str | None = None,
) -> dict[str, Any]:
    """`values` are by dotted key, and are taken as they are."""
    literal, rest = dict(values or {}), []
    for override in overrides:
        key, value = _split(override)
        if _as_typed(key, value, sweeping=False):
            if not value and key != "text":
                raise NeurotagError(f"{key}= has no value. Give one, or leave the key out.")
            home = key in _PATHS and value.startswith("~/") and not os.path.lexists(value)
            literal[key] = os.path.expanduser(value) if home else value
        else:
            rest.append(override)
    if config_dir is not None:
        if not os.path.isdir(config_dir):
            raise NeurotagError(f"--config-dir {config_dir}: no such folder.")
        rest.append(f"hydra.searchpath=['file://{os.path.abspath(config_dir)}']")

    known: dict[str, Any] = {}
    with _own_hydra(), _plain_errors(rest, known, command):
        config = compose(command, rest)
        for key, value in literal.items():
            known["key"] = key
            OmegaConf.update(config, key, _escaped(value), merge=False)
        settings: Any = OmegaConf.to_container(config, resolve=True)
    for key, value in literal.items():
        *parents, leaf = key.split(".")
        section = settings
        for parent in parents:
            section = section[parent]
        section[leaf] = value
    validate(settings)
    return settings


def _escaped(value: Any) -> Any:
    """A stand-in that OmegaConf copies as it is into the keys that refer to this one."""
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", value)
    return value if value is None or isinstance(value, int | float) else None


@contextmanager
def _own_hydra() -> Iterator[None]:
    """The caller may be a Hydra application itself."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = theirs


def _keys(section: Any, prefix: str = "") -> Iterator[str]:
    for key, value in section.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


@contextmanager
def _plain_errors(
    overrides: Sequence[str], known: dict[str, Any], command: str = ""
) -> Iterator[None]:
    try:
        yield
    except OverrideParseException as error:
        raise NeurotagError(
            f"{error.override!r} could not be parsed. Put the value in quotes that the shell "
            "leaves in place: \"key='value'\"."
        ) from None
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        options = ", ".join(option for option in error.options or [] if not option.startswith("_"))
        own = " For your own file, use data.train=FILE." * (group == "data")
        raise NeurotagError(
            f"{group}={name} is not one of {options or 'the choices'}.{own}"
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        first = str(error).splitlines()[0]
        unknown = re.match(r"Could not override '([^']*)'", first)
        if key := unknown[1] if unknown else known.get("key") if "not in struct" in first else None:
            raise _unknown_key(key, overrides, command) from None
        if "Ambiguous value" in first:
            first += " To try each value add --multirun; for a list write 'key=[a,b]'."
        raise NeurotagError(f"{first} {error.__cause__ or ''}".strip().splitlines()[0]) from None


def _unknown_key(key: str, overrides: Sequence[str], command: str) -> NeurotagError:
    presets = [override for override in overrides if override.startswith("model=")]
    keys = list(_keys(OmegaConf.to_container(compose(command, presets * (command == "train")))))
    leaf = key.rpartition(".")[2]
    usual = {"input": "data.test", "data.test": "input", "model": "checkpoint"}.get(key)
    close = [k for k in keys if k == usual or k.split(".")[-1] == leaf]
    close += difflib.get_close_matches(key, keys, 1, 0.75) + [k for k in keys if leaf in k]
    hint = f"Did you mean {close[0]}? " if close else ""
    return NeurotagError(f"There is no setting {key}. {hint}See neurotag {command} --cfg.")
