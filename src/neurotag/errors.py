"""The one exception for a user's mistake."""


class NeurotagError(ValueError):
    """Bad input or settings. The message gives the place, the cause and the fix.

    Example:
        >>> try:
        ...     neurotag.load("runs/missing")
        ... except neurotag.NeurotagError as error:
        ...     print(error)
        runs/missing: no such checkpoint. Give a run folder or a .ckpt file.
    """
