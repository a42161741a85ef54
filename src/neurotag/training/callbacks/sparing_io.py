"""Write a run's checkpoints less often, if they are mostly weights that never change."""

import copy
import time
from pathlib import Path
from typing import Any

from torch import Tensor

from neurotag.system.files import BEST, LAST
from neurotag.training.callbacks.checkpoints import RunFolderIO
from neurotag.training.run_folder import RunFolder

_LARGE = 32_000_000  # bytes of constants, such as a frozen transformer
_PAUSE = 20  # times as long as the last writing took


class SparingIO(RunFolderIO):
    """Spends at most a twentieth of the time on writing large constants again.

    Between writings it holds the newest checkpoints in memory. They reach the disk together, at
    the end of an epoch or of the run, and also on Ctrl-C or an error. So the two files are always
    whole and of the same time, and a run that is killed outright repeats a few more epochs.
    """

    def __init__(self, folder: RunFolder) -> None:
        super().__init__(folder)
        self._held: dict[Path, dict[str, Any]] = {}
        self._next_writing: float | None = None

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: object = None
    ) -> None:
        path, constants = Path(path), checkpoint.get("model")
        if path.name not in (BEST, LAST) or _bytes_in(constants) < _LARGE:
            super().save_checkpoint(checkpoint, path)
            return
        # Training goes on to change all the rest in place.
        changing = copy.deepcopy(checkpoint | {"model": None})
        self._held[path] = changing | {"model": constants}
        is_due = self._next_writing is None or time.monotonic() >= self._next_writing
        if path.name == LAST and is_due:
            self._write_held()

    def teardown(self) -> None:
        self._write_held()

    def _write_held(self) -> None:
        held, self._held = self._held, {}
        started = time.monotonic()
        # The last one comes second, since it records the score of the best.
        for path in sorted(held, key=lambda path: path.name == LAST):
            super().save_checkpoint(held[path], path)
        ended = time.monotonic()
        self._next_writing = ended + _PAUSE * (ended - started)


def _bytes_in(value: object) -> int:
    if isinstance(value, dict):
        return sum(map(_bytes_in, value.values()))
    return value.nbytes if isinstance(value, Tensor) else 0
