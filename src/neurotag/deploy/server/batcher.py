"""Tag the requests that wait in one call, on a thread that leaves the server free to answer."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

from neurotag.errors import NeurotagError
from neurotag.inference.annotator import Annotator, Divided, each_or_error
from neurotag.text.sentence import Place, Sentence

_GROUP = 20_000  # characters of inputs that are tagged in one call

Input = str | list[list[str]]  # raw text, or the tokens of each sentence
# For text, a Document for each of its passages, and for tokens, a Prediction for each sentence.
# It can be read once, and raises a NeurotagError if the input cannot be tagged.
Tagged = Iterable[Any]


class Work(NamedTuple):
    """What a request asks for. `write` takes the result for every input, and gives the reply."""

    inputs: list[Input]
    write: Callable[[Iterator[Tagged]], bytes]


class _Job(NamedTuple):
    read: Callable[[], Work]
    reply: asyncio.Future[bytes]


class _Abandoned(Exception):
    """Nobody waits for the batch any more."""


class Batcher:
    """Batches requests with no added delay: a batch is whatever came while the last was tagged.

    Args:
        annotator: The model.
        most_jobs: The most requests in a batch.
    """

    def __init__(self, annotator: Annotator, most_jobs: int) -> None:
        self._annotator, self._most_jobs = annotator, most_jobs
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
            tag = self._annotator.tag
            annotator = replace(self._annotator, tag=lambda given: tag(_while_wanted(given, jobs)))
            groups = _in_groups(chain.from_iterable(work.inputs for work in works))
            tagged = chain.from_iterable(_tag(annotator, group) for group in groups)
            return [work.write(islice(tagged, len(work.inputs))) for work in works]
        except Exception as error:
            if len(jobs) == 1:
                return [error]
            # One at a time, so that a bad request fails alone.
            return [result for job in jobs for result in self._results([job])]


def _tag(annotator: Annotator, group: list[Input]) -> list[Tagged]:
    """Tag short inputs in one call. A lone one, which may be long, is tagged as it is read."""

    def together(inputs: Sequence[Input]) -> list[Tagged]:
        divided = [list(_divided(annotator, given, n)) for n, given in enumerate(inputs, 1)]
        results = annotator.annotate(chain.from_iterable(divided))
        return [list(islice(results, len(own))) for own in divided]

    if len(group) == 1:
        return [annotator.annotate(_divided(annotator, group[0], 1))]
    results = each_or_error(together, group)
    return [_raising(own) if isinstance(own, NeurotagError) else own for own in results]


def _divided(annotator: Annotator, given: Input, number: int) -> Iterator[Divided]:
    """Give an input's sentences. Its number keeps any other from lending them its context."""
    if isinstance(given, str):
        return annotator.in_passages([annotator.document_of(given, number)])
    sentences = (
        Sentence(own, line=Place.of_record(n), document=str(number))
        for n, own in enumerate(given, 1)
    )
    return annotator.in_passages(sentences)


def _raising(error: NeurotagError) -> Iterator[Any]:
    yield from ()
    raise error


def _in_groups(inputs: Iterable[Input]) -> Iterator[list[Input]]:
    """Group inputs so that a bulk request is tagged in little memory. A long one is alone."""
    group, size = list[Input](), 0
    for given in inputs:
        own = 1 + (len(given) if isinstance(given, str) else len(given) + sum(map(len, given)))
        if group and size + own > _GROUP:
            yield group
            group, size = [], 0
        group.append(given)
        size += own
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
