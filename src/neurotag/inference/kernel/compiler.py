"""Get the kernel's machine code into this process, and decide when that is worth the wait.

Compiling takes some ten seconds, and reading the result from the cache folder half of one. Until
it is done, `Network.forward` tags.
"""

import hashlib
import importlib.metadata
import logging
import os
import shutil
import sys
import threading
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path

from neurotag.system.checksums import are_intact, write_checksums
from neurotag.system.files import cache_folder
from neurotag.system.signals import interruptions_deferred
from neurotag.system.terminal import plain, shortened

log = logging.getLogger(__name__)

# Work is counted in tokens. These are about as much as `forward` does while the kernel gets ready.
_WORTH_READING, _WORTH_COMPILING = 20_000, 100_000
_CALL = 100  # what a call of `forward` costs, however little it is given
_PROCESSORS = Path("/proc/cpuinfo")
_PROCESSOR_FIELDS = ("model", "flags", "Features", "CPU part")


class Compiler:
    """The state of the kernel in this process."""

    def __init__(self) -> None:
        self.is_ready = False
        self._has_failed = False
        self._work = 0
        self._lock = threading.Lock()

    def is_quick(self) -> bool:
        """Tell whether `get_ready` would need no compiling."""
        if self.is_ready:
            return True
        folder = _folder()
        return folder is not None and os.path.exists(_mark(folder)) and _is_writable(folder)

    def is_worth_it(self, tokens: int) -> bool:
        """Count a call that could use the kernel, and tell whether there have been enough."""
        if self.is_ready or self._has_failed:
            return self.is_ready
        self._work += tokens + _CALL
        return self._work >= _WORTH_COMPILING or (self._work >= _WORTH_READING and self.is_quick())

    def get_ready(self) -> bool:
        """Compile the kernel, or read it from the cache folder. Tell whether it can be used."""
        with self._lock:
            if not self.is_ready and not self._has_failed:
                try:
                    self.is_ready = _compile()
                except Exception as error:  # numba and LLVM raise errors of many kinds
                    cause = shortened(plain(f"{type(error).__name__}: {error}"), 300)
                    log.warning(f"Tagging is slower, since compiling the kernel failed ({cause}).")
                self._has_failed = not self.is_ready
        return self.is_ready

    def _after_fork(self) -> None:
        if self._lock.locked():  # by a thread that the child lacks, and so are numba's own locks
            self._lock, self._has_failed = threading.Lock(), not self.is_ready


COMPILER = Compiler()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=COMPILER._after_fork)


@cache
def _version() -> str:
    """Name this kernel. numba itself would miss a change to a function that another file calls."""
    here = Path(__file__).resolve().parent
    digest = hashlib.sha256(f"{here} {sys.version}".encode(errors="replace"))
    with suppress(importlib.metadata.PackageNotFoundError):
        digest.update(importlib.metadata.version("numba").encode())
    for source in sorted(here.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _folder() -> Path | None:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "neurotag", _version())
    try:
        return cache_folder() / "kernel" / _version()
    except RuntimeError:  # the user has no home folder
        return None


def _mark(folder: Path) -> Path:
    """Give the file that says that the folder holds every function, for this kind of processor.

    Machines that share a folder may differ, and numba compiles anew for each kind.
    """
    return folder / f"complete-{_processor()}"


@cache
def _processor() -> str:
    digest = hashlib.sha256()
    with suppress(OSError), _PROCESSORS.open(errors="replace") as lines:  # only Linux has it
        for line in takewhile(str.strip, lines):  # a blank line ends the first core
            if line.startswith(_PROCESSOR_FIELDS):
                digest.update(line.encode())
    return digest.hexdigest()[:8]


def _is_writable(folder: Path) -> bool:
    """Tell whether this user may use the folder, since numba reads none that it cannot write."""
    paths = folder, folder.with_suffix(".lock"), _mark(folder)
    return all(os.access(path, os.W_OK) for path in paths if os.path.exists(path))


def _compile() -> bool:
    """Give every function its machine code. Tell whether that was done."""
    import filelock

    try:
        import numba
    except (ImportError, OSError) as error:  # the second is llvmlite's, for its library
        log.warning(f"Tagging is slower, since numba cannot be imported ({error}).")
        return False
    import neurotag.inference.kernel.network  # noqa: F401  which marks every function

    if numba.config.DISABLE_JIT:  # the loops would run in Python
        return False
    folder = _folder()
    if folder is not None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not _is_writable(folder):
                raise PermissionError(f"{folder} cannot be written")
            # Of several processes that start at once, one compiles and the others read.
            with filelock.FileLock(folder.with_suffix(".lock")):
                _compile_and_keep(folder)
            return True
        except (OSError, NotImplementedError) as error:  # the second, where files cannot be locked
            log.info(
                f"The compiled kernel cannot be kept ({error}), so each process compiles its own. "
                "Set NEUROTAG_CACHE to a folder that can be written."
            )
    _compile_in(None)
    return True


def _compile_and_keep(folder: Path) -> None:
    """Read what the folder has, and add what it lacks. numba would run damaged code unchecked."""
    record, kept = folder / "checksums", _code_in(folder)
    is_intact = are_intact(record, kept)
    if not is_intact:  # it is damaged, or the process that was filling it has been stopped
        shutil.rmtree(folder)
        folder.mkdir()
    try:
        _compile_in(folder)
    except Exception:
        record.unlink(missing_ok=True)  # the next process starts afresh
        raise
    if not is_intact or _code_in(folder) != kept:
        write_checksums(record, _code_in(folder))
    _mark(folder).touch()


def _code_in(folder: Path) -> set[Path]:
    """Give numba's files of machine code, and its indexes of them."""
    return set(folder.rglob("*.nb[ci]"))


def _compile_in(folder: Path | None) -> None:
    """Compile with numba's cache in `folder`, or with none."""
    import numba
    from numba.core.caching import NullCache

    from neurotag.inference.kernel.jit import SIGNATURES

    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        for function, signature in SIGNATURES.items():
            if function.signatures:
                continue
            if folder is None:
                function._cache = NullCache()  # numba has no call that undoes enable_caching
            else:
                function.enable_caching()
            with interruptions_deferred():  # LLVM calls back into Python, and drops its exceptions
                function.compile(signature)
    finally:
        numba.config.CACHE_DIR = usual
    for function in SIGNATURES:
        function.disable_compile()  # an argument of another type is a mistake, not a new version
