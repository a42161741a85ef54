"""Feature templates such as `suffix3`, `lower[-1]` and `lower[-1] lower`."""

import re
from typing import NamedTuple

from neurotag.errors import NeurotagError
from neurotag.features.attributes import find_attribute

GAZETTEER, CLUSTER = "gazetteer", "cluster"
_ATOM = re.compile(r"(\w+)(?:\[([-+]?\d{1,2})\])?")


class Atom(NamedTuple):
    """One term of a template: an attribute of the token `offset` places away."""

    name: str  # a word attribute, extraN for an extra column, gazetteerN or clusterN
    offset: int

    def __str__(self) -> str:
        return f"{self.name}[{self.offset:+}]" if self.offset else self.name


def parse(template: str) -> list[Atom]:
    """Give the terms of a template, which spaces part."""
    atoms = []
    for text in str(template).split() or [""]:
        if not (match := _ATOM.fullmatch(text)):
            raise NeurotagError(
                f"The feature template {template!r} is not of the form 'suffix3', 'lower[-1]' "
                "or 'lower[-1] lower'."
            )
        atoms.append(Atom(match[1], int(match[2] or 0)))
    return atoms


def numbered(name: str) -> tuple[str, int] | None:
    """Give ("extra", 0) for extra1, and likewise for other kinds, but None for a word attribute."""
    match = re.fullmatch(rf"(extra|{GAZETTEER}|{CLUSTER})([1-9]\d*)", name)
    return (match[1], int(match[2]) - 1) if match else None


def expand(templates: list[str], available: dict[str, int]) -> list[str]:
    """Write a template with a bare `extra`, `gazetteer` or `cluster` once for each there is."""
    for kind, count in available.items():
        bare = re.compile(rf"\b{kind}\b")
        templates = [
            bare.sub(f"{kind}{i + 1}", str(template))
            for template in templates
            for i in range(count if bare.search(str(template)) else 1)
        ]
    for template in templates:
        for name, _ in parse(template):
            if (found := numbered(name)) and found[1] >= available[found[0]]:
                raise NeurotagError(
                    f"The feature template {template!r} needs {name}, but only "
                    f"{available[found[0]]} are given. See data.features, "
                    "model.features.gazetteers and data.unlabelled."
                )
            if not found and name != "word":
                find_attribute(name)
    return list(dict.fromkeys(templates))
