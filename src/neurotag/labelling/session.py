"""One sitting: which sentence comes next, what is shown of it, and what becomes of its answer."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from multiprocessing.pool import AsyncResult
from typing import Any

from neurotag.deploy.server.refusal import Refusal
from neurotag.labelling.answers import Answer, AnswerFile, Forecast, checked_spans, plain_spans
from neurotag.labelling.curve import learning_curve
from neurotag.labelling.hints import Hinter
from neurotag.labelling.learners import Learner
from neurotag.labelling.passages import Passage, Pool, Spans
from neurotag.labelling.suggestions import suggested
from neurotag.system.terminal import quoted
from neurotag.text.digests import digest_of
from neurotag.text.document import CharSpan

log = logging.getLogger(__name__)

_IDLE = 120  # seconds. A sentence that takes longer counts for this much, as a break was taken.


@dataclass(frozen=True)
class Policy:
    """How sentences are chosen.

    Args:
        is_checking: Whether the input's own labels are being checked.
        is_ranked: Whether the learner chooses, or else chance does.
        score_every: One sentence in so many is blind. With 0, none is.
        ranked_by: Until this time of `time.monotonic`, the first sentence waits for a ranking.
    """

    is_checking: bool
    is_ranked: bool
    score_every: int
    ranked_by: float = 0.0


@dataclass
class _Question:
    """A sentence that has been chosen. Its forecast is made when it is first shown."""

    passage: Passage
    is_blind: bool
    forecast: Forecast | None = None
    hints: "AsyncResult[Spans | None] | None" = None  # until they have joined the forecast
    suggestions: Spans = ()


class Session:
    """What the routes do. It is safe for threads.

    Args:
        pool: The sentences to choose from, which `read` fills.
        file: Where the answers go.
        types: Each type's description. Those of the labels that are read are added to it.
        learner: The model.
        policy: How sentences are chosen.
        hinter: Gives hints, which are suggested until the model knows better.
    """

    def __init__(
        self,
        pool: Pool,
        file: AnswerFile,
        types: dict[str, str],
        learner: Learner,
        policy: Policy,
        hinter: Hinter | None = None,
    ) -> None:
        self._pool, self._file, self._learner, self._policy = pool, file, learner, policy
        self._types, self._hinter = types, hinter
        self._lock = threading.RLock()
        self._asked: dict[str, _Question] = {}
        self._queue: list[_Question] = []  # the first is the present one
        self._history = list(file.answers)  # the ids that have been answered or skipped, in order
        self._since = time.monotonic()  # when the present sentence came up
        self._problem, self._sentences_read = "", 0
        self._is_closed = False
        for answer in file.answers.values():
            self._note_types(answer.spans)

    def read(self, passages: Iterable[Passage]) -> None:
        """Put the input into the pool, and into the corrected copy if it is being checked."""
        try:
            for passage in passages:
                with self._lock:
                    if self._is_closed:
                        return
                    self._take(passage)
                if self._hinter and self._sentences_read % 50 == 0:
                    self._hinter.give_way()
                if self._sentences_read % 1_000 == 0:
                    self._learner.wake()
                    time.sleep(0)  # a lock is not fair, and a request may be waiting for it
            with self._lock:
                self._file.flush()
        finally:
            self._pool.is_filling = False
            self._learner.wake()

    def report(self, problem: str) -> None:
        """Show a problem on the page and in the terminal."""
        self._problem = problem
        log.warning(problem)

    def next(self, patience: float) -> dict[str, Any]:
        """Give the present sentence, which stays the same until it is answered or skipped.

        Its hints are waited for, up to `patience` seconds. If they take longer it is `pending`.
        """
        self._learner.has_opinion.wait(max(self._policy.ranked_by - time.monotonic(), 0))
        while (question := self._present()) is None and self._pool.is_filling:
            time.sleep(0.05)
        question = question or self._present()  # the reader may have added some as it ended
        if question is None:
            return {"id": None, "text": None, "spans": [], "position": len(self._history)}
        if (hints := question.hints) and not question.is_blind:
            hints.wait(patience)
        with self._lock:
            self._suggest(question)
            return self._view(question.passage)

    def earlier(self, position: int) -> dict[str, Any]:
        """Give a sentence that has been answered or skipped, by its place among those, from 0."""
        with self._lock:
            if not 0 <= position < len(self._history):
                raise Refusal(404, f"No sentence has been answered at position {position}.")
            return self._view(self._passage(self._history[position]))

    def answer(self, key: str, spans: list[CharSpan] | None, seen: str | None) -> dict[str, Any]:
        """Keep a sentence's spans on the disk, and give it as it is now. None skips it.

        `seen` is the `version` that the client was shown. With it, no unseen answer is replaced.
        """
        with self._lock:
            passage, old = self._passage(key), self._file.answers.get(key)
            own = None if spans is None else checked_spans(spans, passage.text)
            if unknown := sorted({span.type for span in own or ()} - self._types.keys()):
                known = f"They are {', '.join(self._types)}."
                raise Refusal(422, "Unknown type", f"{quoted(unknown[0])} is not a type. {known}")
            if old is not None and old.spans != own and seen not in (None, _version(old)):
                raise Refusal(409, "This sentence has been answered otherwise, in another tab.")
            if own is None:
                self._file.withdraw(passage)
                self._file.set_skipped(self._file.skipped | {key})
            else:
                self._file.put(replace(old, spans=own) if old else self._new_answer(passage, own))
                self._file.set_skipped(self._file.skipped - {key})
            question = _Question(passage, False, old.forecast if old else None)
            self._asked.setdefault(key, question)
            if key not in self._history:
                self._history.append(key)
            self._since = time.monotonic()
            self._learner.wake()
            return self._view(passage)

    def undo(self, key: str, seen: str | None) -> dict[str, Any]:
        """Take back a sentence's answer or its skip, and make it the present one again."""
        with self._lock:
            passage, old = self._passage(key), self._file.answers.get(key)
            if old is not None and seen not in (None, _version(old)):
                raise Refusal(409, "This sentence has been answered otherwise, in another tab.")
            self._file.withdraw(passage)
            self._file.set_skipped(self._file.skipped - {key})
            self._history = [own for own in self._history if own != key]
            question = _Question(passage, False, old.forecast if old else None)
            self._queue.insert(0, self._asked.setdefault(key, question))
            self._learner.wake()
            return self._view(passage)

    def status(self) -> dict[str, Any]:
        """Give the counts, the score and the state of the model."""
        answers, learner = list(self._file.answers.values()), self._learner
        corrected = [a.spans != a.passage.given for a in answers if a.passage.given is not None]
        problems = [self._problem, learner.problem, self._hinter.problem if self._hinter else ""]
        return {
            "answers": len(answers),
            "skipped": len(self._file.skipped),
            "counts": dict(Counter(span.type for answer in answers for span in answer.spans)),
            "minutes": sum(answer.seconds for answer in answers) / 60,
            "checking": self._policy.is_checking,
            "corrected": corrected,
            "score_every": self._policy.score_every,
            "curve": [point._asdict() for point in learning_curve(answers)],
            "sentences": self._sentences_read,
            "reading": self._pool.is_filling,
            "sampled": self._pool.is_sample,
            "learned": len(learner.learned),
            "busy": self._pool.is_filling or learner.is_busy,
            "activity": learner.activity,
            "transformer": learner.transformer,
            "problem": " ".join(filter(None, problems)),
        }

    def close(self) -> None:
        """Stop all work. A write that is under way is finished first."""
        self._learner.stop()
        with self._lock:
            self._is_closed = True

    def _take(self, passage: Passage) -> None:
        self._sentences_read += 1
        if passage.given is not None:
            self._note_types(passage.given)
            self._file.copy(passage)
            passage = passage._replace(fields=None)  # which the pool and the worker need not hold
        answer = self._file.answers.get(passage.id)
        if answer is not None and answer.passage.text == passage.text:
            self._file.answers[passage.id] = replace(answer, passage=passage)  # with its context
        if self._policy.is_checking or not self._is_done(passage.id):
            self._pool.add(passage)

    def _note_types(self, spans: Spans) -> None:
        for span in spans:
            self._types.setdefault(span.type, "")

    def _is_done(self, key: str) -> bool:
        return key in self._file.answers or key in self._file.skipped

    def _passage(self, key: str) -> Passage:
        known = self._file.answers.get(key) or self._asked.get(key)
        passage = known.passage if known else self._pool.get(key)
        if passage is None:
            raise Refusal(404, "No sentence has this id. Take one from /next.")
        return passage

    def _present(self) -> _Question | None:
        with self._lock:
            self._queue = [own for own in self._queue if not self._is_done(own.passage.id)]
            # Hints may be slow, so those of one more sentence are made meanwhile.
            while len(self._queue) < (2 if self._hinter else 1) and (chosen := self._choose()):
                self._queue.append(chosen)
            return self._queue[0] if self._queue else None

    def _choose(self) -> _Question | None:
        """Choose a sentence that has not been asked, if one is left."""
        every = self._policy.score_every
        number = len(self._file.answers) + len(self._queue) + 1
        # A share of the pool is set aside for the score. Otherwise the blind sentences would be
        # drawn from what the learner has left, which is easier than the input.
        is_turn = bool(every) and number % every == 0

        def is_set_aside(passage: Passage) -> bool:
            return bool(every) and self._pool.lot(passage.id) % every == 0

        for wanted in (is_turn, not is_turn):
            for passage in self._pool.shuffled() if wanted else self._by_priority():
                is_new = passage.id not in self._asked and not self._is_done(passage.id)
                if is_new and is_set_aside(passage) == wanted:
                    return self._ask(passage, is_blind=wanted and is_turn)
        return None

    def _ask(self, passage: Passage, is_blind: bool) -> _Question:
        question = self._asked[passage.id] = _Question(passage, is_blind)
        if self._hinter:
            question.hints = self._hinter.submit(
                passage.text, lambda: not self._is_done(passage.id)
            )
        return question

    def _by_priority(self) -> Iterator[Passage]:
        """Yield the pool in the learner's order. A doubt that was just settled waits its turn."""
        if self._policy.is_ranked:
            guesses, put_off = self._learner.guesses, []
            recent = [answer.passage for answer in self._unlearned()]
            recent += [question.passage for question in self._queue]
            settled = {own.text[a:b].lower() for own in recent for a, b in own.tokens}
            for key in self._learner.ranking:
                if (passage := self._pool.get(key)) and key in guesses:
                    if guesses[key].doubt in settled:
                        put_off.append(passage)
                    else:
                        yield passage
            yield from put_off
            # Where spans are rare, chance would take long to find the first few.
            if self._hinter and not self._learner.ranking and not self._policy.is_checking:
                yield from self._hinter.search(self._pool)
        yield from self._pool.shuffled()

    def _unlearned(self) -> list[Answer]:
        learned = self._learner.learned
        return [own for key, own in self._file.answers.items() if learned.get(key) != own.spans]

    def _suggest(self, question: _Question) -> None:
        """Make a sentence's forecast and suggestions. Only hints that come late change them."""
        passage = question.passage
        has_new_hints = question.hints is not None and question.hints.ready()
        if question.forecast is None:
            guess = self._learner.guesses.get(passage.id)
            question.forecast = Forecast(question.is_blind, guess.spans if guess else None)
            self._since = time.monotonic()
        elif not has_new_hints:
            return
        if question.hints and has_new_hints:
            hints, question.hints = question.hints, None
            question.forecast = replace(question.forecast, hinted=hints.get())
        if not question.is_blind:
            unlearned = [] if self._policy.is_checking else self._unlearned()
            answers = list(self._file.answers.values())
            question.suggestions = suggested(passage, question.forecast, answers, unlearned)

    def _new_answer(self, passage: Passage, spans: Spans) -> Answer:
        question = self._asked.get(passage.id)
        number = 1 + max((answer.number for answer in self._file.answers.values()), default=0)
        seconds = min(time.monotonic() - self._since, _IDLE)
        return Answer(
            passage, spans, number, seconds, (question and question.forecast) or Forecast()
        )

    def _view(self, passage: Passage) -> dict[str, Any]:
        """Give a sentence as the routes do. `spans` are those that accepting it would keep."""
        key, answer = passage.id, self._file.answers.get(passage.id)
        question = self._asked.get(key) or _Question(passage, False)
        spans, state, rival = question.suggestions, "suggested", None
        if passage.given is not None:
            has_rival = question.forecast not in (None, Forecast())
            spans, state, rival = passage.given, "given", spans if has_rival else None
        if answer is not None:
            spans, state = answer.spans, "answered"
        return {
            "id": key,
            "text": passage.text,
            "spans": plain_spans(spans, passage.text),
            "state": state,
            "skipped": key in self._file.skipped,
            "blind": answer.forecast.blind if answer else question.is_blind,
            "pending": answer is None and not question.is_blind and question.hints is not None,
            "model_spans": None if rival is None else plain_spans(rival, passage.text),
            "version": _version(answer),
            "position": self._history.index(key) if key in self._history else len(self._history),
            "history": len(self._history),
            "tokens": passage.tokens,
            "before": passage.before,
            "after": passage.after,
            "place": passage.place,
            "types": list(self._types.items()),
        }


def _version(answer: Answer | None) -> str:
    """Give a text that differs for any two answers to one sentence."""
    return "" if answer is None else digest_of([repr(answer.spans)]).hex()
