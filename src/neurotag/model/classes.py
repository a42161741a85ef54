"""Find the class that a `_target_` names. Only neurotag's own parts need no trust."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from neurotag import model as known_parts
from neurotag.errors import NeurotagError
from neurotag.tasks.model_spec import ModelSpec

FindClass = Callable[[str], Any]
_KNOWN = {f"neurotag.model.{name}": getattr(known_parts, name) for name in known_parts.__all__}


class UnknownPartError(NeurotagError):
    """A spec names a class that is not neurotag's own."""

    def __init__(self, target: str) -> None:
        super().__init__(f"{target} is not a part of neurotag.")
        self.target = target


def needs_trust(spec: ModelSpec) -> bool:
    """Tell whether loading the model imports code that is not neurotag's."""
    return not _KNOWN.keys() >= set(spec.targets)


def known_class(target: str) -> Any:
    """Give one of neurotag's own parts by name, and import nothing."""
    if target not in _KNOWN:
        raise UnknownPartError(target)
    return _KNOWN[target]


def any_class(target: str) -> Any:
    """Import the class that `target` names. That runs its module, whichever it is."""
    try:
        return resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise NeurotagError(
            f"_target_={target} could not be imported ({error}). Is its folder on PYTHONPATH?"
        ) from None
