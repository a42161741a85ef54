"""Keep a model up to date with the answers, in the background, and rank the pool with it."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice

from neurotag.errors import NeurotagError
from neurotag.labelling.answers import AnswerFile
from neurotag.labelling.passages import Pool, Spans
from neurotag.labelling.terms import TermCounts
from neurotag.labelling.worker import Example, Guess, Models, Worker
from neurotag.system.terminal import plural

log = logging.getLogger(__name__)

LEAST_SPANS = 3  # that the answers must hold before a model is trained
_SENT_AT_ONCE = 1_000  # passages
_PAUSE = 0.5  # seconds after an answer, in case more are on their way
_FOLDS = 4
_CORRECTIONS_A_ROUND = 20
_MOST_EXAMPLES = 5_000  # that a fold learns from


class Learner(ABC):
    """Drives the worker from a thread. Its attributes are replaced whole, so any thread may read.

    Attributes:
        guesses: What the latest model says of each sentence that it has seen and not learned.
        ranking: The ids of those, with the one to show first at the front.
        learned: The spans of each answer that the model has taken into account.
        activity: What it is doing, for the page. It is empty when nothing is left to do.
        problem: What has gone wrong, if anything has.
    """

    def __init__(
        self, worker: Worker, transformer: str | None, pool: Pool, file: AnswerFile
    ) -> None:
        self.transformer, self._worker, self._pool, self._file = transformer, worker, pool, file
        self.guesses: dict[str, Guess] = {}
        self.ranking: list[str] = []
        self.learned: dict[str, Spans] = {}
        self.activity, self.problem = "starting", ""
        self.has_opinion = threading.Event()  # set once a check has ranked all, or never will
        self._encoded: set[str] = set()
        self._news, self._is_stopped = threading.Event(), False

    @property
    def is_busy(self) -> bool:
        return not self._is_stopped and (self._news.is_set() or bool(self.activity))

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def wake(self) -> None:
        """Say that the answers or the pool have changed."""
        self._news.set()

    def stop(self) -> None:
        self._is_stopped = True

    @abstractmethod
    def _learn(self) -> bool:
        """Train and rank if there is anything new, and say whether there was."""

    def _run(self) -> None:
        try:
            while not self._is_stopped:
                self.activity = self.activity or "learning"
                self._news.clear()
                if not any([self._learn(), self._encode()]):
                    self.activity = ""
                    self._news.wait()
                    time.sleep(_PAUSE)
        except NeurotagError as error:
            if not self._is_stopped:
                self._report(f"{error} Answers are still saved, but nothing more is learned.")
        finally:
            self.activity, self._is_stopped = "", True
            self.has_opinion.set()

    def _report(self, problem: str) -> None:
        self.problem = problem
        log.warning(problem)

    def _encode(self) -> bool:
        """Encode some more of the pool, and say whether any was left."""
        waiting = list(islice(self._pool.shuffled(self._encoded), _SENT_AT_ONCE))
        if not waiting:
            return False
        if self._encoded:
            self.activity = (
                f"reading ahead, {min(len(self._encoded) / len(self._pool), 0.99):.0%} done"
            )
        try:
            done = self._worker.call(Models.encode, self.transformer, waiting)
        except NeurotagError as error:
            if self.transformer is None or self._is_stopped:
                raise
            self._report(f"{error} The linear model learns in place of the transformer.")
            self.transformer = None
            return True
        self._encoded.update(passage.id for passage in waiting[:done])
        return True

    def _publish(self, guesses: dict[str, Guess]) -> None:
        self.guesses = guesses
        self.ranking = sorted(guesses, key=lambda key: -guesses[key].priority)


class ActiveLearner(Learner):
    """Learns from the answers, and puts first the sentences that it is least sure of."""

    def _learn(self) -> bool:
        if not self._encoded and len(self._pool):  # that shows whether the transformer opens
            return False
        answers = self._file.answers
        labels = {key: answer.spans for key, answer in answers.items()}
        refits = labels != self.learned and sum(map(len, labels.values())) >= LEAST_SPANS
        if refits:
            self.activity = f"learning from {plural(len(labels), 'sentence')}"
            examples = [(answer.passage, answer.spans) for answer in answers.values()]
            self._worker.call(Models.fit, self.transformer, examples)
        elif not self.learned:
            return False
        guesses = {} if refits else dict(self.guesses)
        unseen = self._encoded - guesses.keys() - (labels if refits else self.learned).keys()
        waiting = [passage for key in sorted(unseen) if (passage := self._pool.get(key))]
        for start in range(0, len(waiting), _SENT_AT_ONCE):
            guesses |= self._worker.call(Models.guess, waiting[start : start + _SENT_AT_ONCE])
        self._publish(guesses)
        if refits:
            self.learned = labels
        return refits or bool(waiting)


class LabelChecker(Learner):
    """Puts first the sentences whose labels a model that has not seen them is surest are wrong.

    Counts of terms give a first ranking at once. To those it adds the doubts of cross-validation:
    with the linear model, and with the transformer once all is encoded.
    """

    def __init__(
        self, worker: Worker, transformer: str | None, pool: Pool, file: AnswerFile
    ) -> None:
        super().__init__(worker, transformer, pool, file)
        self._last_round: tuple[int, str | None, int] | None = None
        self._validated: dict[str, Guess] = {}

    def _learn(self) -> bool:
        is_filling = self._pool.is_filling
        if is_filling and len(self._pool) <= 2 * len(self.guesses):
            return False
        answers, passages = self._file.answers, list(self._pool.shuffled())
        transformer = self.transformer if len(self._encoded) >= len(passages) else None
        corrections = sum(answer.spans != answer.passage.given for answer in answers.values())
        this_round = len(passages), transformer, corrections // _CORRECTIONS_A_ROUND
        if this_round == self._last_round:
            return False
        examples: list[Example] = [
            (own, answers[own.id].spans if own.id in answers else own.given or ())
            for own in passages
        ]
        counts = TermCounts(examples)
        by_terms = {passage.id: counts.dispute(passage, spans) for passage, spans in examples}
        self._publish(by_terms | self._validated)
        if is_filling:
            return True
        self.has_opinion.set()
        self._last_round = this_round
        for fold in range(_FOLDS):
            self.activity = f"cross-validating, fold {fold + 1} of {_FOLDS}"
            for key, guess in self._disputes(transformer, examples, fold):
                # The model's priority is above 0 only if it disagrees with the labels.
                spans = guess.spans if guess.priority > 0 else by_terms[key].spans
                self._validated[key] = Guess(spans, guess.priority + by_terms[key].priority)
            self._publish(by_terms | self._validated)
        self.learned = {key: answer.spans for key, answer in answers.items()}
        return True

    def _encode(self) -> bool:
        return self._last_round is not None and super()._encode()  # the first ranking goes first

    def _disputes(
        self, transformer: str | None, examples: list[Example], fold: int
    ) -> Iterator[tuple[str, Guess]]:
        """Train on the other folds, and yield the id and the guess of each sentence in this one."""
        others = [own for i, own in enumerate(examples) if i % _FOLDS != fold][:_MOST_EXAMPLES]
        if any(spans for _, spans in others):
            self._worker.call(Models.fit, transformer, others)
            held_out = examples[fold::_FOLDS]
            for start in range(0, len(held_out), _SENT_AT_ONCE):
                batch = held_out[start : start + _SENT_AT_ONCE]
                yield from self._worker.call(Models.dispute, batch).items()
