"""The one exception for a user's mistake."""


class NeurotagError(ValueError):
    """Bad input or settings. The message gives the place, the cause and the fix."""
