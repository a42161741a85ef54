"""Read and change nested settings by dotted key."""

from collections.abc import Iterator, Mapping
from typing import Any

from neurotag.system.terminal import quoted

_MAPPINGS = ("data.rename", "types")  # settings whose keys are the user's, and so are no sections


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Give the dotted key and the value of every setting that is not itself a section."""
    for key, value in settings.items():
        if type(value) is dict and f"{prefix}{key}" not in _MAPPINGS:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def is_within(key: str, *sections: str) -> bool:
    """Tell whether a dotted key is one of `sections`, or lies inside one."""
    return any(key == section or key.startswith(f"{section}.") for section in sections)


def select(settings: Mapping[str, Any], key: str, default: Any = None) -> Any:
    """Give the value at a dotted key, or `default` if there is none."""
    value: Any = settings
    for name in key.split("."):
        if not isinstance(value, Mapping) or name not in value:
            return default
        value = value[name]
    return value


def assign(settings: dict[str, Any], key: str, value: Any) -> None:
    """Set the value at a dotted key, making any section that is missing."""
    *parents, leaf = key.split(".")
    for parent in parents:
        if not isinstance(settings.get(parent), dict):
            settings[parent] = {}
        settings = settings[parent]
    settings[leaf] = value


def remove(settings: dict[str, Any], key: str) -> None:
    """Delete the value at a dotted key, if there is one."""
    parent, _, leaf = key.rpartition(".")
    section = select(settings, parent) if parent else settings
    if isinstance(section, dict):
        section.pop(leaf, None)


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Describe each setting that has changed, those that name a class first."""
    before, after = dict(flatten(old)), dict(flatten(new))
    # A setting that `old` lacks was added by a later release, unless it names a new part.
    added = [key for key in after if key.endswith("_target_") and key not in before]
    keys = sorted([*before, *added], key=lambda key: not key.endswith("_target_"))
    return [
        f"{key} was {quoted(before.get(key))} and is now {quoted(after.get(key))}"
        for key in keys
        if before.get(key) != after.get(key)
    ]
