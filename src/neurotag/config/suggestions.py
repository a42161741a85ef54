"""Point a key that does not exist to the one that does its job."""

import difflib
from collections.abc import Collection

# What people type who come from other tools. The first key that the command has is suggested.
_USUAL = {
    "input": ("data.test",),
    "data.test": ("input",),
    "model": ("checkpoint",),
}


def suggest_key(key: str, known: Collection[str]) -> str | None:
    """Give the one of the `known` dotted keys that was most likely meant, if any is close."""
    leaf = key.rpartition(".")[2]
    candidates = [other for other in _USUAL.get(key, ()) if other in known]
    candidates += [other for other in known if other.rpartition(".")[2] == leaf]
    candidates += difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    candidates += [other for other in known if leaf in other]
    return candidates[0] if candidates else None
