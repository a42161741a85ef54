"""Keep a folder to one command at a time."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from neurotag.errors import NeurotagError
from neurotag.system.files import is_write_failure, write_error

log = logging.getLogger(__name__)

LOCK = ".neurotag.lock"
_PATIENCE = 1  # seconds, since another command may only be asking whether the folder is free


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, or refuse if another command does. The system frees a killed one's lock."""
    lock = filelock.FileLock(folder / LOCK, timeout=_PATIENCE)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise NeurotagError(
            f"{folder} is in use by another run, which has not ended. Wait for that one or stop "
            "it, or choose another output_dir."
        ) from None
    except OSError as error:
        if is_write_failure(error, folder):
            raise write_error(folder, error) from None
        log.warning(f"{folder} cannot be locked ({error}). Start no other run in it meanwhile.")
    try:
        yield
    finally:
        # It is removed while it is held, so no other command's is. On Windows filelock removes it.
        with suppress(OSError):
            (folder / LOCK).unlink()
        lock.release()
