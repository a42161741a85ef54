"""Write files so that a crash or a full disk never leaves half of one."""

import errno
import gzip
import io
import json
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from neurotag.errors import NeurotagError

PARTIAL_SUFFIX = ".partial"
BEST, LAST = "best.ckpt", "last.ckpt"  # the checkpoints in a run's folder
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ONLY_IN_WRITING = (*_NO_ROOM, errno.EROFS, errno.EPIPE)
_STREAM_FOLDERS = ("/dev", "/dev/fd", "/proc/self/fd")  # /dev/stdout may stand for a file too
_REPLACE_PAUSES = (0.05, 0.2, 0.5, 1, 2, 4)  # seconds


def cache_folder() -> Path:
    """Give the folder for what can be made again: NEUROTAG_CACHE, or one in the user's cache."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "neurotag")
    return Path(os.environ.get("NEUROTAG_CACHE") or usual)


def file_identity(path: Path) -> str:
    """Give a text that changes whenever the file does, for a cache's key."""
    status = path.stat()
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def is_write_failure(error: OSError, folder: Path) -> bool:
    """Tell whether an error arose in writing to a folder, and not in other work."""
    if error.errno in _ONLY_IN_WRITING:
        return True
    if not isinstance(error, PermissionError) or error.filename is None:
        return False
    return Path(os.fsdecode(error.filename)).resolve().is_relative_to(folder.resolve())


def write_error(path: Path | str, error: OSError) -> NeurotagError:
    """Give the error for a file that the system would not let be written."""
    fix = "Free some space or choose" if error.errno in _NO_ROOM else "Choose"
    return NeurotagError(
        f"{path} could not be written: {error.strerror or error}. {fix} another place. What was "
        "there before is unchanged."
    )


@contextmanager
def atomic_write(path: Path, private: bool = False) -> Iterator[IO[bytes]]:
    """Open a file for bytes. It takes its name only once it is whole and on the disk.

    A `private` file can be read by its owner alone, whatever the mode of any that it replaces.
    """
    callers_error = None
    try:
        with _open_atomic(path, private) as file:
            try:
                yield file
            except OSError as error:
                callers_error = error
                raise
    except OSError as error:
        # The caller may do other work while it writes, and that work's errors are its own.
        if error is callers_error and error.errno not in _ONLY_IN_WRITING:
            raise
        raise write_error(path, error) from None


@contextmanager
def _open_atomic(path: Path, private: bool) -> Iterator[IO[bytes]]:
    is_stream = path.absolute().parent.as_posix() in _STREAM_FOLDERS
    if path.exists() and (is_stream or not path.is_file()):  # a pipe or a device is not replaced
        with path.open("ab") as file:
            yield file
        return
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        # Nobody may open it before it has its own mode.
        mode = 0o600 if private or target.exists() else 0o666
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if not private:
                _copy_permissions(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, target)
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """Give a file the owner, group and mode of the one that it replaces, as far as is allowed."""
    with suppress(OSError):  # there is no old one, or the file system has no such things
        status = old.stat()
        if hasattr(os, "chown"):
            for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
                with suppress(OSError):
                    os.chown(new, owner, group)
        shutil.copystat(old, new)  # with any access control list, but with the old times too
        os.utime(new)
        if new.stat().st_gid != status.st_gid:  # another group gets no more than everyone has
            new.chmod(status.st_mode & 0o707 | (status.st_mode & 0o007) << 3)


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
