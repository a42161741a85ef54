"""Keep a folder or a file to one command at a time."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock

from neurotag.errors import NeurotagError
from neurotag.system.files import is_write_failure, write_error

log = logging.getLogger(__name__)

LOCK = ".neurotag.lock"
_PATIENCE = 1  # seconds, since another command may only be asking whether the folder is free


def locked(folder: Path) -> AbstractContextManager[None]:
    """Hold a folder, or refuse if another command does. The system frees a killed one's lock."""
    return _held(folder, folder / LOCK, "output_dir")


def locked_file(path: Path) -> AbstractContextManager[None]:
    """Do as `locked` does for a file, which need not exist, by whatever path it is named."""
    target = path.resolve()
    return _held(path, target.with_name(f".{target.name}.lock"), "output")


@contextmanager
def _held(target: Path, lock_path: Path, setting: str) -> Iterator[None]:
    lock = filelock.FileLock(lock_path, timeout=_PATIENCE)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise NeurotagError(
            f"{target} is in use by another run, which has not ended. Wait for that one or stop "
            f"it, or choose another {setting}."
        ) from None
    except OSError as error:
        if is_write_failure(error, lock_path.parent):
            raise write_error(target, error) from None
        log.warning(f"{target} cannot be locked ({error}). Start no other run in it meanwhile.")
    try:
        yield
    finally:
        # It is removed while it is held, so no other command's is. On Windows filelock removes it.
        with suppress(OSError):
            lock_path.unlink()
        lock.release()
