"""Tag and write a large input in several processes. The output is the same as from one."""

import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice, starmap
from typing import Any, TypeVar

from neurotag.errors import NeurotagError
from neurotag.system.signals import follow_parent

Part = TypeVar("Part")
Place = TypeVar("Place")
Result = TypeVar("Result")

_work: Any = None  # a worker's function, which it has from the fork and not by pickling


def can_fork() -> bool:
    """Tell whether worker processes are cheap to start, and need nothing of the user's script."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def in_workers(
    work: Callable[[Part, Place], Result],
    parts: Iterable[tuple[Part, Place]],
    workers: int,
    prepare: Callable[[], None],
) -> Iterator[Result]:
    """Do the work for each part of an input and its place, in order.

    With no `workers`, or only one part, no process is started. Otherwise `prepare` is called
    first, so that the workers inherit what each would have to make.
    """
    parts = iter(parts)
    first = list(islice(parts, 2)) if workers else []
    if len(first) < 2:
        yield from starmap(work, chain(first, parts))
        return
    prepare()
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, (work,))
    waiting: deque[Future[Result]] = deque()
    try:
        for part, place in chain(first, parts):
            waiting.append(pool.submit(_do, part, place))
            while waiting and (len(waiting) > workers or waiting[0].done()):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenProcessPool:
        raise NeurotagError(
            "A tagging process was killed, most likely for lack of memory. Set threads=1."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(work: object) -> None:
    global _work
    _work = work
    follow_parent()


def _do(part: object, place: object) -> Any:
    return _work(part, place)
