"""Write files so that a crash or a full disk never leaves half of one."""

import gzip
import io
import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from neurotag.errors import NeurotagError

PARTIAL_SUFFIX = ".partial"
# What a run folder holds.
BEST, LAST = "best.ckpt", "last.ckpt"
CONFIG, METRICS, TENSORBOARD = "config.yaml", "metrics.json", "tensorboard"
FOLDS, MISLABELLED = "folds", "mislabelled.jsonl"  # of a cross-validation
FIRST_MODEL = "first"  # the folder of the model that teaches the second, in self-training
_REPLACE_PAUSES = (0.05, 0.2, 0.5, 1, 2, 4)  # seconds


def cache_folder() -> Path:
    """Give the folder for what can be made again: NEUROTAG_CACHE, or one in the user's cache."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "neurotag")
    return Path(os.environ.get("NEUROTAG_CACHE") or usual)


def file_identity(path: Path) -> str:
    """Give a text that changes whenever the file does, for a cache's key."""
    status = path.stat()
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def write_error(path: Path | str, error: OSError) -> NeurotagError:
    """Give the error for a file that the system would not let be written."""
    return NeurotagError(
        f"{path} could not be written: {error.strerror or error}. Free some space or choose "
        "another place. What was there before is unchanged."
    )


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for bytes. It takes its name only once it is whole and on the disk."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:100]}.{os.getpid()}{PARTIAL_SUFFIX}")
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _replace(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise write_error(path, error) from None


def _replace(source: Path, target: Path) -> None:
    """Windows will not replace a file while a tagger or a virus scanner reads it, so wait."""
    if sys.platform == "win32":
        for pause in _REPLACE_PAUSES:
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(pause)
    source.replace(target)


@contextmanager
def atomic_text(path: Path) -> Iterator[IO[str]]:
    """Do as `atomic_write` does for UTF-8 text, which is compressed if the name ends in .gz."""
    with atomic_write(path) as file:
        zipped: Any = gzip.GzipFile("", "wb", fileobj=file) if path.suffix == ".gz" else None
        with zipped or nullcontext(file) as stream:
            text = io.TextIOWrapper(stream, "utf-8", errors="backslashreplace", newline="")
            yield text
            text.detach()


def write_json(path: Path, value: Any) -> None:
    """Write `value` as indented JSON. The file is replaced whole, or not at all."""
    with atomic_text(path) as file:
        file.write(json.dumps(value, indent=2, ensure_ascii=False) + "\n")
