"""Hints are the spans that `checkpoint` or `rules` find, before the model has learned anything."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator
from multiprocessing.pool import AsyncResult, ThreadPool

from neurotag.errors import NeurotagError
from neurotag.inference.tagger import Tagger, annotator_for
from neurotag.labelling.passages import Passage, Pool, Spans, flat

log = logging.getLogger(__name__)

_SEARCH_SECONDS = 0.02  # for each sentence that is chosen
_WAITING_SECONDS = 0.05


class Hinter:
    """Gives a tagger's spans for one sentence at a time, in the background.

    Args:
        tagger: Whatever `checkpoint` and `rules` name.
        types: The types that are wanted. Spans of any other are left out.
        is_quick: Whether it is so quick, and so cheap, that the pool may be searched with it.
    """

    def __init__(self, tagger: Tagger, types: Collection[str], is_quick: bool) -> None:
        self._annotator = annotator_for(tagger, None, keep_whole=True)
        self._types, self._is_quick = types, is_quick
        self._lock = threading.Lock()
        self._thread = ThreadPool(1)  # unlike an executor's, it does not hold up a Ctrl-C
        self._without_hints: set[str] = set()
        self.problem = ""

    def submit(self, text: str, is_wanted: Callable[[], bool]) -> "AsyncResult[Spans | None]":
        """Start on a sentence's hints. They are None if it failed, or is answered by its turn."""
        return self._thread.apply_async(lambda: self._hints(text) if is_wanted() else None)

    def search(self, pool: Pool) -> Iterator[Passage]:
        """Yield sentences that have hints, for a moment. The next search goes on from there."""
        if not self._is_quick:
            return
        end = time.monotonic() + _SEARCH_SECONDS
        for passage in pool.shuffled(self._without_hints):
            if self._hints(passage.text):
                yield passage
            else:
                self._without_hints.add(passage.id)
                if time.monotonic() > end:
                    return

    def give_way(self) -> None:
        """Wait a moment if hints are being made. A thread that never waited would starve them."""
        if self._lock.acquire(timeout=_WAITING_SECONDS):
            self._lock.release()

    def close(self) -> None:
        """Drop the sentences that are waiting."""
        self._thread.terminate()

    def _hints(self, text: str) -> Spans | None:
        try:
            with self._lock:
                divided = self._annotator.divide(self._annotator.document_of(text, 1))
                [document] = self._annotator.annotate([divided], allow_unlabelled=True)
        except NeurotagError as error:
            self._fail(str(error))
            return None
        if document.unjudged:
            self._fail("The language model gave no good reply, or llm.max_requests is spent.")
            return None
        self.problem = ""
        return flat(span for span in document.spans if span.type in self._types)

    def _fail(self, cause: str) -> None:
        problem = f"A sentence got no suggestions from checkpoint or rules. {cause}"
        if problem != self.problem:
            log.warning(problem)
        self.problem = problem
