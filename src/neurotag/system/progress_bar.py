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
        self._started: float | None = None  # when the first items were done
        self._needs_line = self.disable
        self._timed, self._left, self._items = 0, total, items

    def add(self, count: int) -> None:
        """Count so many more items as done."""
        self._left -= count
        if self._started is None:  # the first also wait for a model to be built, so are not timed
            self._started = time.monotonic()
            self.initial = self.n = self.last_print_n = count
            self.unpause()
            self.refresh()
            return
        self.update(count)
        self._timed += count
        elapsed = time.monotonic() - self._started
        if self._needs_line and elapsed > _SECONDS_TO_ESTIMATE and self._left > 0:
            rate = self._timed / elapsed
            left = self.format_interval(self._left / rate)
            shown = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
            log.info(f"At {shown} {self._items} a second, about {left} is left.")
            self._needs_line = False

    def skip(self, count: int) -> None:
        """Leave out so many items, which an earlier start has done."""
        self._left -= count
        self.total = self.n + self._left
