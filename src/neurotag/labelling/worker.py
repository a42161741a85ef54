"""The process that encodes, trains and predicts, so that none of that holds up the page."""

import gc
import multiprocessing
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from tqdm import tqdm

from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Prediction
from neurotag.inference.ranking import priority
from neurotag.labelling.passages import Passage, Spans
from neurotag.system.signals import follow_parent
from neurotag.text.offsets import by_characters, spelled
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence

if TYPE_CHECKING:
    from neurotag.inference.tagger import Tagger
    from neurotag.training.refitting import Refitter

_ENCODING_SECONDS = 3  # at a time, so that a refit need not wait long
_ENCODED_AT_ONCE = 50  # sentences
_LONGEST = 120  # tokens. What is longer is most likely a table or a list, and comes last.

Example = tuple[Passage, Spans]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Guess(NamedTuple):
    """What a model says of a sentence that it has not learned."""

    spans: Spans
    priority: float  # the highest is shown first
    doubt: str = ""  # the word that it is least sure of, in lower case


class Models:
    """Lives in the worker. A transformer of None stands for the linear model."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._refitters: dict[str | None, Refitter] = {}
        self._tagger: Tagger | None = None

    def _refitter(self, transformer: str | None) -> "Refitter":
        from neurotag.training.refitting import Refitter

        if transformer not in self._refitters:
            overrides = ["data.scheme=bio", f"seed={self._seed}"]
            self._refitters[transformer] = Refitter(transformer, overrides)
        return self._refitters[transformer]

    def encode(self, transformer: str | None, passages: list[Passage]) -> int:
        """Encode passages for a few seconds, from the first. Say how many are done."""
        refitter, end, done = self._refitter(transformer), time.monotonic() + _ENCODING_SECONDS, 0
        while done < len(passages) and time.monotonic() < end:
            batch = passages[done : done + _ENCODED_AT_ONCE]
            refitter.encode([_sentence(passage) for passage in batch])
            done += len(batch)
        return done

    def fit(self, transformer: str | None, examples: list[Example]) -> None:
        """Train a new model, which the next two methods use."""
        refitter, sentences = self._refitter(transformer), [_sentence(*e) for e in examples]
        refitter.encode(sentences)
        self._tagger = refitter.fit(sentences)
        self._tagger.engine.expects_probabilities = True

    def guess(self, passages: list[Passage]) -> dict[str, Guess]:
        """Predict the spans of passages. The less sure the model is, the higher the priority."""
        assert self._tagger is not None
        guesses = {}
        for passage, own in zip(
            passages, self._tagger.stream(map(_sentence, passages)), strict=True
        ):
            _, doubt = min(zip(own.confidences, own.tokens, strict=True))
            rank = priority(own) if len(own.tags) <= _LONGEST else -1.0
            guesses[passage.id] = Guess(_spans(own), rank, doubt.lower())
        return guesses

    def dispute(self, examples: list[Example]) -> dict[str, Guess]:
        """Predict spans. The priority is the highest confidence in a tag that the labels deny."""
        assert self._tagger is not None
        guesses, sentences = {}, (_sentence(*example) for example in examples)
        for (passage, _), own in zip(examples, self._tagger.stream(sentences), strict=True):
            tags = zip(own.sentence.tags or [], own.tags, own.confidences, strict=True)
            rank = max(sure if given != tag else -sure for given, tag, sure in tags)
            guesses[passage.id] = Guess(_spans(own), rank)
        return guesses


def _sentence(passage: Passage, spans: Spans | None = None) -> Sentence:
    tokens = passage.tokens_for(spans) if spans else passage.tokens
    sentence = Segmenter().sentence_at(passage.text, tokens)
    if spans is not None:
        sentence.tags = list(spelled(spans, tokens).tags)
    return sentence


def _spans(prediction: Prediction) -> Spans:
    return tuple(by_characters(span, prediction.offsets or []) for span in prediction.bare_spans)


class Worker:
    """Calls the methods of a `Models` in a process of its own, which ends with this one."""

    def __init__(self, seed: int, threads: int | None) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(
            target=_answer_calls, args=(theirs, seed, threads), daemon=True
        )
        self._process.start()
        theirs.close()

    def call(
        self,
        method: Callable[Concatenate[Models, Arguments], Result],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Result:
        """Give a method's result, or raise a NeurotagError that says why there is none."""
        try:
            self._pipe.send((method, arguments, keywords))
            result, problem = self._pipe.recv()
        except (EOFError, OSError):
            problem = "The process that trains has ended, perhaps for lack of memory."
        if problem is not None:
            raise NeurotagError(problem)
        return result

    def stop(self) -> None:
        self._process.terminate()
        self._process.join()


def _answer_calls(pipe: Connection, seed: int, threads: int | None) -> None:
    follow_parent()
    gc.set_threshold(200_000, 20, 20)  # as in cli/main.py
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, whose leak at the end is warned of
    import torch

    from neurotag.system.threads import available_cores

    torch.set_num_threads(threads or max(available_cores() - 1, 1))  # one is left for the browser
    models = Models(seed)
    while True:
        try:
            method, arguments, keywords = pipe.recv()
        except EOFError:
            return
        reply: tuple[Any, str | None]
        try:
            reply = method(models, *arguments, **keywords), None
        except NeurotagError as error:
            reply = None, str(error)
        except Exception as error:  # the person must be told, and can go on without a model
            traceback.print_exc()
            reply = None, f"Training failed with a {type(error).__name__}. The terminal says where."
        pipe.send(reply)
