"""Build the classes that the settings name by `_target_`, apart from the model's own parts."""

import inspect
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from neurotag.config.rules import check_arguments
from neurotag.config.schema import TARGET, Component
from neurotag.errors import NeurotagError
from neurotag.model.classes import any_class

_HYDRA_KEYS = ("_convert_", "_recursive_", "_partial_", "_args_")


def create(component: Component, *given: Any, **offered: Any) -> Any:
    """Build a component with Hydra's `instantiate`.

    Args:
        component: The class and its settings.
        given: Its first arguments, such as an optimiser's weights.
        offered: Defaults for the arguments that the class names and the settings leave null.
    """
    kind = any_class(component.target)
    settings = {k: v for k, v in component.arguments.items() if v is not None or k not in offered}
    taken = inspect.signature(kind).parameters
    defaults = {k: v for k, v in offered.items() if k in taken and k not in settings}
    ordinary = {k: v for k, v in settings.items() if k not in _HYDRA_KEYS}
    check_arguments(kind, ordinary | defaults, component.key, supplied=len(given))
    try:
        factory = instantiate({TARGET: kind, **settings}, _partial_=True, _convert_="all")
        return factory(*given, **defaults)
    except NeurotagError:
        raise
    except (InstantiationException, ImportError, TypeError, ValueError, RuntimeError) as error:
        raise NeurotagError(f"The {component.key} settings cannot be used: {error}") from None
