"""Carry a TableTagger's models to other processes, each of which loads them once."""

import io
import pickle
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from neurotag import __version__
from neurotag.inference.tagger import Tagger


class Models(NamedTuple):
    """A tagger, and the one that segments text for it, if that is another."""

    tagger: Tagger
    segmenter: Tagger | None


class TravellingModels:
    """Models that are pickled once, and that another process loads when it first needs them."""

    def __init__(self, models: Models) -> None:
        self.loaded = models

    @cached_property
    def loaded(self) -> Models:
        return _unpickled(self.content)

    @cached_property
    def content(self) -> bytes:
        """The models' pickle."""
        content = io.BytesIO()
        _PathlessPickler(content).dump(self.loaded)
        return content.getvalue()

    def __getstate__(self) -> dict[str, object]:
        # With the version in it, `datasets` takes nothing from its cache after an upgrade.
        return {"content": self.content, "version": __version__}


@lru_cache(maxsize=4)
def _unpickled(content: bytes) -> Models:
    """Load once in each process, though an engine sends the function anew with every task."""
    return pickle.loads(content)


class _PathlessPickler(pickle.Pickler):
    """Leaves out where a model's file was, so that moving the file does not change the hash."""

    def reducer_override(self, value: object) -> Any:
        return (Path, ("model",)) if isinstance(value, Path) else NotImplemented
