"""The version of the rules for raw text. A model keeps the one that it was trained under."""

from dataclasses import dataclass

# A model that names no version has the first. A change to what the rules do needs a new version,
# since a resumed run must get the very tokens that it had.
FIRST_VERSION, NEWEST_VERSION = 2, 3


@dataclass(frozen=True)
class Rules:
    """The rules by which a model divides raw text.

    Args:
        version: Which of them apply.
    """

    version: int = NEWEST_VERSION


FIRST_RULES, NEWEST_RULES = Rules(FIRST_VERSION), Rules()
