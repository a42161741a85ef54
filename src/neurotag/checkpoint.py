"""One self-contained file of tensors and plain types. docs/checkpoints.md has the format."""

import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from neurotag.data.sentence import quoted
from neurotag.data.tags.tagset import TagSet
from neurotag.errors import NeurotagError
from neurotag.files import atomic_write
from neurotag.model.network import Network
from neurotag.model.spec import (
    TARGET,
    ModelSpec,
    UnknownPartError,
    any_class,
    build,
    known_class,
)

FORMAT_VERSION = 1
BEST, LAST = "best.ckpt", "last.ckpt"


@dataclass
class Checkpoint:
    blueprint: ModelSpec
    tagset: dict[str, Any]
    weights: dict[str, Tensor]
    decoder: dict[str, Any]
    reading: dict[str, Any]  # how the training data was read: label, features, vectors, ...
    words: str  # the training words, packed, to tell known from unknown ones
    induced: bool  # whether the tags are states that no label has named
    settings: dict[str, Any]  # of the run; a record, from which nothing is built at loading
    training: dict[str, Any] | None = None  # all that resuming needs; in last.ckpt alone

    @property
    def targets(self) -> list[str]:
        """The names of the classes that it is built from."""
        specs = [
            *self.blueprint["parts"].values(),
            self.blueprint["encoder"],
            self.blueprint["head"],
        ]
        return [spec[TARGET] for spec in specs]

    def save(self, path: Path) -> None:
        # Through memory, since torch reports a full disk as an error about its own offsets.
        buffer = io.BytesIO()
        torch.save({"neurotag_format": FORMAT_VERSION, **vars(self)}, buffer)
        with atomic_write(path) as file:
            file.write(buffer.getbuffer())

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        with wrap_load_errors(path):
            with zipfile.ZipFile(path) as archive:  # torch does not check the checksums
                if archive.testzip() is not None:
                    raise ValueError("a checksum is wrong")
            content = torch.load(path, map_location="cpu", weights_only=True)
            version = content["neurotag_format"]
            if version > FORMAT_VERSION:
                raise NeurotagError(
                    f"{path} has checkpoint format {version}, and this neurotag reads formats up "
                    f"to {FORMAT_VERSION}. It is from a newer release: upgrade neurotag."
                )
            return cls(**{field.name: content[field.name] for field in fields(cls)})

    def network(self, path: Path, trust_code: bool) -> Network:
        """`path` is for messages."""
        # Building draws initial weights, which must not move the caller's random numbers.
        with wrap_load_errors(path), torch.random.fork_rng(devices=[]):
            tagset = TagSet.from_plain(self.tagset)
            network = build(self.blueprint, tagset, any_class if trust_code else known_class)
            network.load_state_dict(self.weights)
            return network


@contextmanager
def wrap_load_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except UnknownPartError as error:
        raise NeurotagError(
            f"{path} is built with {quoted(str(error))}, which is not a part of neurotag. Loading "
            "it would import and run that code. If you trust the file, set trust_code=true."
        ) from None
    except NeurotagError:
        raise
    except Exception as error:  # a broken archive or pickle can raise anything
        cause = error.strerror if isinstance(error, OSError) else type(error).__name__
        raise NeurotagError(
            f"{path} is damaged or is not a neurotag checkpoint ({cause}). Copy it again, or use "
            f"the run's other one, {BEST} or {LAST}."
        ) from None


def find_checkpoint(name: str | os.PathLike[str]) -> Path:
    """A file, or a run folder, which means its best checkpoint."""
    if not isinstance(name, str | os.PathLike):
        raise NeurotagError(f"A checkpoint is named by its path, not {quoted(name)}.")
    path = Path(name) if os.path.exists(name) else Path(os.path.expanduser(name))
    if path.is_dir() and not (path / BEST).is_file():
        inner = sorted(str(found.parent) for found in path.glob(f"*/{BEST}"))
        hint = f"Did you mean {inner[0]}?" if inner else "Has an epoch of its training finished?"
        raise NeurotagError(f"{path} holds no {BEST}. {hint}")
    if not path.exists():
        raise NeurotagError(f"{path}: no such checkpoint. Give a run folder or a .ckpt file.")
    return path / BEST if path.is_dir() else path
