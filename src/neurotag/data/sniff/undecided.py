"""The error for a file that could be read in several ways."""

from collections.abc import Iterable
from typing import Any

from neurotag.errors import NeurotagError

Settings = dict[str, Any]  # `data.*` settings, by their keys


class UndecidedError(NeurotagError):
    """The sample does not settle how a file is read.

    sniff/plans.py tries each of the `choices` on the sample, and advises those that read it.
    `otherwise` is what is said if none does, and `afterword` is said in any case.
    """

    def __init__(
        self,
        problem: str,
        choices: Iterable[Settings] = (),
        line: int = 0,
        otherwise: str = "",
        afterword: str = "",
    ) -> None:
        super().__init__(problem)
        self.choices, self.line = list(choices), line
        self.otherwise, self.afterword = otherwise, afterword


class MissingLabelError(UndecidedError):
    """A file has no column, field or layer of the name that `data.label` gives."""


def each_of(key: str, values: Iterable[Any]) -> list[Settings]:
    """Give a choice for each value of one setting."""
    return [{key: value} for value in values]
