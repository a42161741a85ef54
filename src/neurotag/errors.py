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


def require_package(module: str, what: str, advice: str = "", package: str = "") -> None:
    """Say that `what`, such as "The server", cannot do without a package that is not installed.

    `package` is its name for pip, if that is not the module's.
    """
    if module not in sys.modules and find_spec(module) is None:
        install = f"Install it with pip install {package or module.replace('_', '-')}."
        raise NeurotagError(f"{what} needs the package {module}. {install} {advice}".rstrip())
