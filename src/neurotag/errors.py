"""The one exception for a user's mistake."""

import sys
from importlib.util import find_spec


class NeurotagError(ValueError):
    """Bad input or settings. The message gives the place, the cause and the fix.

    Examples:
        >>> try:
        ...     neurotag.load("runs/missing")
        ... except neurotag.NeurotagError as error:
        ...     print(error)
        runs/missing: no such checkpoint. Give a run folder, or a .ckpt or .onnx file.
    """


def require_package(module: str, what: str, advice: str = "") -> None:
    """Say that `what`, such as "The server", cannot do without a package that is not installed."""
    if module not in sys.modules and find_spec(module) is None:
        install = f"Install it with pip install {module.replace('_', '-')}."
        raise NeurotagError(f"{what} needs the package {module}. {install} {advice}".rstrip())
