"""Types for settings that say which values are allowed, and the check that reads them.

A rule belongs to the field or argument that is annotated with it, never to a name. So a user's own
class may call its arguments whatever it likes.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

from neurotag.errors import NeurotagError


@dataclass(frozen=True)
class Rule:
    """A test of a setting's value, which an `Annotated` type carries."""

    description: str  # completes "it must be ..."
    accepts: Callable[[Any], bool]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _is_whole(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**63


Whole = Annotated[int, Rule("a whole number of at least 0", _is_whole)]
Count = Annotated[int, Rule("a whole number of at least 1", lambda v: _is_whole(v) and v >= 1)]
Positive = Annotated[float, Rule("a number above 0", lambda v: _is_number(v) and v > 0)]
Amount = Annotated[float, Rule("a number of at least 0", lambda v: _is_number(v) and v >= 0)]
Share = Annotated[
    float,
    Rule("a number from 0 up to but not including 1", lambda v: _is_number(v) and 0 <= v < 1),
]
Flag = Annotated[bool, Rule("true or false", lambda v: type(v) is bool)]
Text = Annotated[str, Rule("one name or path", lambda v: type(v) is str)]
Texts = Annotated[list[str], Rule("a list, written 'key=[a,b]'", lambda v: type(v) is list)]


def check_value(key: str, value: Any, annotation: Any) -> None:
    """Raise NeurotagError if `value` breaks the rule in `annotation`, which may have none."""
    optional = False
    if get_origin(annotation) in (Union, UnionType):
        members = [member for member in get_args(annotation) if member is not NoneType]
        optional = len(members) < len(get_args(annotation))
        annotation = members[0] if len(members) == 1 else Any
    if value is None and optional:
        return
    for rule in getattr(annotation, "__metadata__", ()):
        if isinstance(rule, Rule) and not rule.accepts(value):
            wanted = f"{rule.description}, or null" if optional else rule.description
            raise NeurotagError(f"{key}={value} cannot be used: it must be {wanted}.")


def check_arguments(
    function: Callable[..., Any], settings: Mapping[str, Any], key: str, supplied: int = 0
) -> None:
    """Check settings against the signature of the class or function that will be given them.

    Args:
        function: A class or function.
        settings: Its keyword arguments.
        key: Where the settings stand, such as "model.encoder", for messages.
        supplied: How many of its first arguments neurotag passes itself.
    """
    name = function.__qualname__.partition(".")[0]
    parameters = list(inspect.signature(function).parameters.values())[supplied:]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    unknown = [setting for setting in settings if setting not in named]
    if unknown and not takes_any:
        removals = " ".join(f"'~{key}.{setting}'" for setting in unknown)
        raise NeurotagError(
            f"{key} does not fit {name}, which has no argument {', '.join(unknown)}. "
            f"Leave it out, or if it is a default, remove it with {removals}."
        )
    for parameter in named.values():
        if parameter.default is parameter.empty and parameter.name not in settings:
            raise NeurotagError(
                f"{key} does not fit {name}, which needs the argument {parameter.name}. "
                f"Add +{key}.{parameter.name}=VALUE."
            )
    annotations = _annotations(function)
    for setting, value in settings.items():
        check_value(f"{key}.{setting}", value, annotations.get(setting))


def _annotations(function: Any) -> dict[str, Any]:
    try:
        annotated = function.__init__ if isinstance(function, type) else function  # type: ignore[misc]
        return get_type_hints(annotated, include_extras=True)
    except NameError:  # another library's hints may name what only a type checker imports
        return {}
