"""Tag the requests that wait in one call, on a thread that leaves the server free to answer."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from neurotag.data.sentence import Sentence
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger


@dataclass(frozen=True)
class Job:
    """One request's work. Both functions are called on the batcher's thread."""

    read: Callable[[], list[Sentence]]
    write: Callable[[list[Prediction]], bytes]


class Batcher:
    """No request waits for company: a batch is whatever came while the last one was tagged."""

    def __init__(self, tagger: Tagger, most_jobs: int) -> None:
        self._tagger, self._most_jobs = tagger, most_jobs
        self._thread = ThreadPoolExecutor(1, "neurotag-serve")
        self._waiting: list[tuple[Job, asyncio.Future[Any]]] = []
        self._worker: asyncio.Task[None] | None = None

    async def run(self, job: Job) -> bytes:
        """Give the job's reply, or raise its own error."""
        reply = asyncio.get_running_loop().create_future()
        self._waiting.append((job, reply))
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work())
        result = await reply
        if isinstance(result, Exception):
            raise result
        return result

    async def _work(self) -> None:
        loop = asyncio.get_running_loop()
        while batch := self._waiting[: self._most_jobs]:
            del self._waiting[: len(batch)]
            results = await loop.run_in_executor(self._thread, self._tag, [job for job, _ in batch])
            for (_, reply), result in zip(batch, results, strict=True):
                if not reply.done():  # it is cancelled if the server stops
                    reply.set_result(result)

    def _tag(self, jobs: list[Job]) -> list[bytes | Exception]:
        try:
            sentences = [job.read() for job in jobs]
            predictions = self._tagger.stream(chain.from_iterable(sentences))
            pairs = zip(jobs, sentences, strict=True)
            return [job.write(list(islice(predictions, len(own)))) for job, own in pairs]
        except Exception as error:
            if len(jobs) == 1:
                return [error]
            # One at a time, so that a bad request fails alone.
            return [result for job in jobs for result in self._tag([job])]
