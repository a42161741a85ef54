"""Stop on SIGTERM as on Ctrl-C, so that unfinished files are removed on the way out."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

Handler = Callable[[int, Any], Any] | int | None

# SIGHUP comes when the terminal is closed. Windows lacks it.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """The process was sent a signal to end. `status` is the exit status that a shell expects."""

    def __init__(self, number: int = signal.SIGTERM) -> None:
        super().__init__(number)
        self.status = 128 + number


@contextmanager
def handling(handlers: Mapping[int, Handler]) -> Iterator[None]:
    """Set handlers by signal number, and put the earlier ones back afterwards.

    Only the main thread gets signals, so in any other this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = {number: signal.getsignal(number) for number in handlers}
    try:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)


def termination_raised() -> AbstractContextManager[None]:
    """Raise Terminated for each signal that would end the process on the spot."""
    process = os.getpid()

    def stop(number: int, _: object) -> None:
        if os.getpid() == process:
            raise Terminated(number)
        signal.signal(number, signal.SIG_DFL)  # a forked worker leaves the tidying to its parent
        signal.raise_signal(number)

    return handling({n: stop for n in _TERMINATING if signal.getsignal(n) == signal.SIG_DFL})


def follow_parent() -> None:
    """In a worker process, leave Ctrl-C to the parent, and end as soon as that has ended."""

    def end_with_parent() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def interruptions_deferred() -> Iterator[None]:
    """Answer Ctrl-C and its like only afterwards, for code that would lose the exception."""
    received: list[int] = []
    answered = [n for n in (signal.SIGINT, *_TERMINATING) if callable(signal.getsignal(n))]
    try:
        with handling(dict.fromkeys(answered, lambda number, _: received.append(number))):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
