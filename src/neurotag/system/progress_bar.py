"""Show how far a long piece of work has come, and how long the rest will take."""

import logging
import time

from tqdm import tqdm

log = logging.getLogger(__name__)

_SECONDS_TO_ESTIMATE = 5


class ProgressBar(tqdm):
    """A bar in a terminal. Anywhere else it is one line, with the time that is left.

    Args:
        work: What is being done, such as "Encoding".
        total: How many items there are.
        items: What they are, such as "tokens".
    """

    def __init__(self, work: str, total: int, items: str) -> None:
        hidden = None if log.isEnabledFor(logging.INFO) else True
        super().__init__(
            desc=work, total=total, unit=f" {items}", unit_scale=True, leave=False, disable=hidden
        )
        self._started, self._needs_line = time.monotonic(), self.disable
        self._done, self._left, self._items = 0, total, items

    def add(self, count: int) -> None:
        """Count so many more items as done."""
        self.update(count)
        self._done, self._left = self._done + count, self._left - count
        elapsed = time.monotonic() - self._started
        if self._needs_line and elapsed > _SECONDS_TO_ESTIMATE and self._left > 0:
            rate = self._done / elapsed
            left = self.format_interval(self._left / rate)
            shown = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
            log.info(f"At {shown} {self._items} a second, about {left} is left.")
            self._needs_line = False

    def skip(self, count: int) -> None:
        """Leave out so many items, which an earlier start has done."""
        self._left -= count
        self.total = self._done + self._left
