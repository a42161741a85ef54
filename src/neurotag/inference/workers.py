"""Tag and write a large input in several processes. The output is the same as from one."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice
from typing import Any

from neurotag.data.sentence import Sentence
from neurotag.errors import NeurotagError
from neurotag.inference.engine import in_windows

# Gives the written form of some sentences, given the first one's place in the input.
WriteWindow = Callable[[list[Sentence], int], list[str]]

_write: Any = None  # a worker's WriteWindow, which it has from the fork and not by pickling


def can_fork() -> bool:
    """Tell whether worker processes are cheap to start, and need nothing of the user's script."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def write_in_workers(
    sentences: Iterable[Sentence], write: WriteWindow, workers: int
) -> Iterator[str]:
    """Give each sentence's written form, in order. A small input starts no process."""
    windows = _numbered(in_windows(sentences))
    first = list(islice(windows, 2)) if workers else []
    if len(first) < 2:
        for window, number in chain(first, windows):
            yield from write(window, number)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, (write,))
    waiting: deque[Future[list[str]]] = deque()
    try:
        for window, number in chain(first, windows):
            waiting.append(pool.submit(_work, window, number))
            while waiting and (len(waiting) > workers or waiting[0].done()):
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    except BrokenProcessPool:
        raise NeurotagError(
            "A tagging process was killed, most likely for lack of memory. Set threads=1."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _numbered(windows: Iterable[list[Sentence]]) -> Iterator[tuple[list[Sentence], int]]:
    number = 1
    for window in windows:
        yield window, number
        number += len(window)


def _start(write: WriteWindow) -> None:
    global _write
    _write = write
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    parent.join()
    os._exit(1)


def _work(window: list[Sentence], number: int) -> list[str]:
    return _write(window, number)
