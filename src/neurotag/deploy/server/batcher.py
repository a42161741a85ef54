"""Tag the requests that wait in one call, on a thread that leaves the server free to answer."""

import asyncio
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import NamedTuple

from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger
from neurotag.text.sentence import Sentence

_GROUP = 20_000  # characters of documents that are tagged in one call

Document = str | list[list[str]]  # raw text, or the tokens of each sentence
Tagged = list[Prediction] | NeurotagError  # a document's sentences, or why it cannot be tagged
FindSentences = Callable[[Iterable[str]], Iterable[Sentence]]  # in lines of raw text


class Work(NamedTuple):
    """What a request asks for. `write` takes the result for every document, and gives the reply."""

    documents: list[Document]
    write: Callable[[Iterator[Tagged]], bytes]


class _Job(NamedTuple):
    read: Callable[[], Work]
    reply: asyncio.Future[bytes]


class _Abandoned(Exception):
    """Nobody waits for the batch any more."""


class Batcher:
    """Batches requests with no added delay: a batch is whatever came while the last was tagged.

    Args:
        tagger: The model.
        find_sentences: Splits raw text for it.
        most_jobs: The most requests in a batch.
    """

    def __init__(self, tagger: Tagger, find_sentences: FindSentences, most_jobs: int) -> None:
        self._tagger, self._find_sentences, self._most_jobs = tagger, find_sentences, most_jobs
        self._thread = ThreadPoolExecutor(1, "neurotag-serve")
        self._waiting: deque[_Job] = deque()

    def submit(self, read: Callable[[], Work]) -> asyncio.Future[bytes]:
        """Queue a request, which `read` parses on the thread. To cancel its reply ends its work."""
        reply = asyncio.get_running_loop().create_future()
        self._waiting.append(_Job(read, reply))
        self._thread.submit(self._run_batch)
        return reply

    def _run_batch(self) -> None:
        jobs = [self._waiting.popleft() for _ in range(min(len(self._waiting), self._most_jobs))]
        jobs = [job for job in jobs if not job.reply.cancelled()]
        if jobs:
            jobs[0].reply.get_loop().call_soon_threadsafe(_deliver, jobs, self._results(jobs))

    def _results(self, jobs: list[_Job]) -> list[bytes | Exception]:
        try:
            works = [job.read() for job in jobs]
            groups = _in_groups(chain.from_iterable(work.documents for work in works))
            tagged = chain.from_iterable(self._tag(group, jobs) for group in groups)
            return [work.write(islice(tagged, len(work.documents))) for work in works]
        except Exception as error:
            if len(jobs) == 1:
                return [error]
            # One at a time, so that a bad request fails alone.
            return [result for job in jobs for result in self._results([job])]

    def _tag(self, documents: list[Document], jobs: list[_Job]) -> list[Tagged]:
        try:
            sentences = [
                list(_while_wanted(self._sentences(document, str(number)), jobs))
                for number, document in enumerate(documents)
            ]
            predictions = self._tagger.stream(_while_wanted(chain.from_iterable(sentences), jobs))
            return [list(islice(predictions, len(own))) for own in sentences]
        except NeurotagError as error:
            if len(documents) == 1:
                return [error]
            return [result for document in documents for result in self._tag([document], jobs)]

    def _sentences(self, document: Document, name: str) -> Iterator[Sentence]:
        """Give a document's sentences, named so that no other lends them its context."""
        if isinstance(document, str):
            for sentence in self._find_sentences(io.StringIO(document, newline="")):
                sentence.document = name
                yield sentence
        else:
            for number, tokens in enumerate(document, 1):
                yield Sentence(tokens, line=-number, document=name)


def _in_groups(documents: Iterable[Document]) -> Iterator[list[Document]]:
    """Group documents so that a bulk request is tagged in little memory."""
    group, size = [], 0
    for document in documents:
        group.append(document)
        size += 1 + (len(document) if isinstance(document, str) else sum(map(len, document)))
        if size >= _GROUP:
            yield group
            group, size = [], 0
    if group:
        yield group


def _while_wanted(sentences: Iterable[Sentence], jobs: list[_Job]) -> Iterator[Sentence]:
    for sentence in sentences:
        if all(job.reply.cancelled() for job in jobs):
            raise _Abandoned
        yield sentence


def _deliver(jobs: list[_Job], results: list[bytes | Exception]) -> None:
    for job, result in zip(jobs, results, strict=True):
        if job.reply.cancelled():
            continue
        if isinstance(result, Exception):
            job.reply.set_exception(result)
        else:
            job.reply.set_result(result)
