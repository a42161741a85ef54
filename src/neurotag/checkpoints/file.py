"""One self-contained file of tensors and plain types. docs/checkpoints.md has the format."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from neurotag.checkpoints.info import ModelInfo, is_exported
from neurotag.checkpoints.migration import from_format_1
from neurotag.errors import NeurotagError
from neurotag.model.building import build_network
from neurotag.model.classes import UnknownPartError, any_class, known_class
from neurotag.model.losses import Loss
from neurotag.model.network import Network
from neurotag.system.files import BEST, LAST, atomic_write
from neurotag.system.terminal import quoted

FORMAT_VERSION = 2
NETWORK_PREFIX = "network."  # of the weights' names, since the LightningModule holds the network
_WHAT_TO_NAME = "Name a run's folder, a .ckpt file of one, or a tagger on the Hub as hf:OWNER/NAME."


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that has been read, and whose network has not been built yet."""

    path: Path
    info: ModelInfo
    content: dict[str, Any]  # the whole file, in the present format

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        """Read a checkpoint of any format. No code that it names is run."""
        content = read_file(path)
        with wrap_load_errors(path):
            info = ModelInfo.from_plain(content)
        return cls(path, info, content)

    def network(self, trust_code: bool, loss: Loss | None = None) -> Network:
        """Build the network on the CPU, with its weights. `loss` is for training it further."""
        # Building draws initial weights, which must not move the caller's random numbers.
        with wrap_load_errors(self.path), torch.random.fork_rng(devices=[]):
            network = build_network(self.info.spec, any_class if trust_code else known_class, loss)
            weights: dict[str, Tensor] = self.content["state_dict"]
            network.load_state_dict({k.removeprefix(NETWORK_PREFIX): v for k, v in weights.items()})
        return network


def read_file(path: Path) -> dict[str, Any]:
    """Give what `write_file` wrote, with a checkpoint of an older format migrated."""
    if is_exported(path):
        raise NeurotagError(
            f"{path} is an exported model, which can only tag. Name the run that it came from."
        )
    require_checkpoint(path)
    with wrap_load_errors(path):
        with zipfile.ZipFile(path) as archive:  # torch does not check the checksums
            if archive.testzip() is not None:
                raise ValueError("a checksum is wrong")
        content = torch.load(path, map_location="cpu", weights_only=True)
        if not isinstance(content, dict) or not {"neurotag_format", "reading"} & content.keys():
            raise NeurotagError(
                f"{path} is not a neurotag checkpoint, though PyTorch wrote it. {_WHAT_TO_NAME}"
            )
        version = content.get("neurotag_format", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise NeurotagError(
                f"{path} has checkpoint format {version}, and this neurotag reads formats up "
                f"to {FORMAT_VERSION}. It is from a newer release: upgrade neurotag."
            )
        return from_format_1(content) if version == 1 else content


def require_checkpoint(path: Path, hint: str = "") -> None:
    """Refuse a file that has neither a checkpoint's name nor its form, and so is not one."""
    with wrap_load_errors(path):
        if path.suffix == ".ckpt":
            return
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                has_the_form = any(name.endswith("/data.pkl") for name in archive.namelist())
        else:  # one that is cut short lacks the archive's index, but starts with this member
            with path.open("rb") as file:
                has_the_form = re.match(rb"PK.*/data\.pkl", file.read(512), re.DOTALL) is not None
    if not has_the_form:
        raise NeurotagError(f"{path} is not a neurotag checkpoint. {_WHAT_TO_NAME} {hint}".strip())


def write_file(path: Path, content: dict[str, Any]) -> None:
    """Write tensors and plain types. A failure leaves what was there before."""
    # Through memory, since torch reports a full disk as an error about its own offsets.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    buffer.seek(0)
    if classes := torch.serialization.get_unsafe_globals_in_checkpoint(buffer):
        raise NeurotagError(
            f"{path} would hold {', '.join(sorted(classes))}, and so could not be loaded safely. "
            "A part's arguments and a callback's state may hold only tensors and plain types."
        )
    with atomic_write(path) as file:
        file.write(buffer.getbuffer())


@contextmanager
def wrap_load_errors(path: Path) -> Iterator[None]:
    """Turn whatever a damaged or foreign file raises into a NeurotagError that names it."""
    try:
        yield
    except UnknownPartError as error:
        raise untrusted(path, error.target) from None
    except NeurotagError:
        raise
    except Exception as error:  # a broken archive or pickle can raise anything
        if isinstance(error, OSError) and error.filename not in (None, str(path)):
            raise  # it is about another file, such as one that a user's part opens
        cause = error.strerror if isinstance(error, OSError) else type(error).__name__
        raise NeurotagError(
            f"{path} is damaged or is not a neurotag checkpoint ({cause}). Copy it again, or use "
            f"the run's other one, {BEST} or {LAST}."
        ) from None


def untrusted(path: Path, target: str) -> NeurotagError:
    """Give the error for a checkpoint that names `target`, a class from outside neurotag."""
    return NeurotagError(
        f"{path} is built with {quoted(target)}, which is not a part of neurotag. Loading "
        "it would import and run that code. If you trust the file, set trust_code=true."
    )
