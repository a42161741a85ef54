"""Find spans by asking a language model about each sentence."""

import hashlib
import json
import logging
import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.pool import ThreadPool

from neurotag.annotators.llm.cache import ReplyCache
from neurotag.annotators.llm.client import (
    ChatClient,
    NoReplyError,
    OverBudgetError,
    ServerFaultError,
)
from neurotag.annotators.llm.prompt import Prompt
from neurotag.annotators.llm.replies import Mention, place
from neurotag.config.schema import LlmConfig
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural, quoted
from neurotag.text.document import CharSpan, Document
from neurotag.text.sentence import Range

log = logging.getLogger(__name__)

_WINDOW = 10_000  # passages that are read ahead, and asked about side by side
_MOST_FAILURES_IN_A_ROW = 20  # passages, before a job that gets nowhere is stopped
_MOST_SHOWN = 3  # examples of each kind of trouble
_QUOTATION = re.compile(r"[,:]? ['\"].*", re.DOTALL)  # and all that follows it

Outcome = list[Mention] | NoReplyError


@dataclass
class _Tally:
    """What became of the passages so far. One that occurs again is counted once."""

    answered: int = 0
    cached: int = 0
    spans: int = 0
    in_examples: int = 0
    not_found: Counter[str] = field(default_factory=Counter)
    other_types: Counter[str] = field(default_factory=Counter)
    failed: Counter[str] = field(default_factory=Counter)  # by the cause
    over_budget: int = 0
    failures_in_a_row: int = 0


class LanguageModel:
    """A `SpanFinder` for which each sentence is a passage, and each passage costs a request.

    A passage with no good reply is added to its document's `unjudged`.

    Args:
        model: The server's name for the model.
        prompt: Makes the messages for a passage.
        config: The `llm` settings.
    """

    needs_whole_documents = True  # one process has to keep the budget

    def __init__(self, model: str, prompt: Prompt, config: LlmConfig) -> None:
        self.types = list(prompt.types)
        self.logs_text = True  # whether a warning may quote a passage, a span or the server
        self._prompt, self._config = prompt, config
        self._client = ChatClient(model, config, prompt.reply_schema())
        self._cache = ReplyCache(self._client.url, model)
        self._tally = _Tally()
        # By the digest of a passage. None stands for one that is not to be asked about again.
        self._known: dict[bytes, list[CharSpan] | None] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._client.model, self._prompt, self._config)

    def fingerprint(self) -> str:
        """Give a digest of the address, the model and the prompt."""
        content = [self._client.url, self._client.model, self._prompt.content()]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()

    def find(self, documents: Iterable[Document]) -> Iterator[list[CharSpan]]:
        """Yield each document's spans."""
        for window in _windows(documents):
            with self._lock:
                self._label([each.text[a:b] for each in window for a, b in _passages(each)])
            yield from map(self._spans, window)

    def _spans(self, document: Document) -> list[CharSpan]:
        spans = []
        for start, end in _passages(document):
            own = self._known.get(_digest(document.text[start:end]))
            if own is None:
                document.unjudged.append((start, end))
            for s in own or []:
                spans.append(CharSpan(s.type, start + s.start_char, start + s.end_char, s.text))
        return spans

    def _label(self, passages: list[str]) -> None:
        """Get a reply for each new passage, from the cache or else from the server."""
        from neurotag.system.progress_bar import ProgressBar  # an export is scored without tqdm

        missing = []
        for passage in dict.fromkeys(passages):
            if _digest(passage) in self._known:
                continue
            mentions = self._cache.get(self._prompt.messages(passage))
            if mentions is None:
                missing.append(passage)
            else:
                self._tally.cached += 1
                self._note(passage, mentions)
        if not missing:
            return
        if self._client.requests_left and not self._client.usage.requests:
            self._cache.create()
            self._announce(len(missing), is_all=len(passages) < _WINDOW)
        asked, beyond = missing[: self._client.requests_left], missing[self._client.requests_left :]
        with ProgressBar("Asking", len(asked), "passages") as progress:
            for passage, outcome in self._outcomes(asked):
                self._note(passage, outcome)
                progress.add(1)
        self._tally.over_budget += len(beyond)

    def _announce(self, count: int, is_all: bool) -> None:
        budget, cached = self._config.max_requests, self._tally.cached
        log.info(
            f"Asking {self._client.model} at {self._client.url} about "
            f"{plural(count, 'passage')}{'' if is_all else ' and any that follow'}"
            f"{f', besides {cached:,} in the cache' if cached else ''}. "
            f"The budget is {plural(budget, 'request')} (llm.max_requests)"
            f"{', which is too few for all of them' if count > budget else ''}."
        )

    def _outcomes(self, passages: list[str]) -> Iterator[tuple[str, Outcome]]:
        """Ask about passages side by side, and give each as its reply comes."""
        stop = threading.Event()
        ask = partial(self._ask, stop=stop)
        # The very first goes alone: it finds out which options the server takes, and a wrong key.
        alone = 0 if self._client.usage.requests else 1
        yield from map(ask, passages[:alone])
        if rest := passages[alone:]:
            # Unlike those of concurrent.futures, these threads do not hold up a Ctrl-C.
            with ThreadPool(min(self._config.concurrency, len(rest))) as pool:
                try:
                    yield from pool.imap_unordered(ask, rest)
                finally:
                    stop.set()

    def _ask(self, passage: str, stop: threading.Event) -> tuple[str, Outcome]:
        messages = self._prompt.messages(passage)
        try:
            mentions = self._client.ask(messages, stop)
        except NoReplyError as failure:
            return passage, failure
        self._cache.put(messages, mentions)
        return passage, mentions

    def _note(self, passage: str, outcome: Outcome) -> None:
        tally = self._tally
        if isinstance(outcome, NoReplyError):
            self._known[_digest(passage)] = None
            self._note_failure(passage, outcome)
            return
        placed = place(outcome, passage, self.types)
        self._known[_digest(passage)] = placed.spans
        tally.answered, tally.failures_in_a_row = tally.answered + 1, 0
        tally.spans += len(placed.spans)
        tally.in_examples += self._prompt.has_example(passage)
        tally.not_found.update(placed.not_found)
        tally.other_types.update(placed.other_types)

    def _note_failure(self, passage: str, failure: NoReplyError) -> None:
        tally = self._tally
        if isinstance(failure, OverBudgetError):
            tally.over_budget += 1
            return
        cause = str(failure) if self.logs_text else _QUOTATION.sub("", str(failure))
        tally.failed[cause] += 1
        if self.logs_text and tally.failed.total() <= _MOST_SHOWN:
            log.warning(f"{quoted(passage)} is left unlabelled: {cause}.")
        # A model that has labelled something may only be refusing these passages.
        tally.failures_in_a_row += isinstance(failure, ServerFaultError) or not tally.answered
        if tally.failures_in_a_row >= _MOST_FAILURES_IN_A_ROW:
            raise NeurotagError(
                f"{tally.failures_in_a_row} passages in a row got no good reply, so no more are "
                f"sent. For the last, {cause}. Check the server, or try another model."
            )

    def report(self) -> None:
        """Tell what has been spent, and what could not be used."""
        tally, usage = self._tally, self._client.usage
        if not (tally.answered or usage.requests or tally.over_budget):
            return
        uncounted = f" The server counted none for {usage.uncounted_replies:,} of its replies."
        log.info(
            f"{self._client.model} labelled {plural(tally.answered, 'passage')} "
            f"({tally.cached:,} from the cache) with {plural(tally.spans, 'span')}. It took "
            f"{plural(usage.requests, 'request')} and "
            f"{plural(usage.prompt_tokens + usage.reply_tokens, 'token')}: "
            f"{usage.prompt_tokens:,} in prompts and {usage.reply_tokens:,} in replies."
            f"{uncounted if usage.uncounted_replies else ''}"
        )
        for counts, trouble in (
            (tally.not_found, "that could not be placed in the text"),
            (tally.other_types, "of a type that was not asked for"),
        ):
            if counts:
                shown = ", ".join(quoted(text, 40) for text, _ in counts.most_common(_MOST_SHOWN))
                examples = f", such as {shown}" if self.logs_text else ""
                log.warning(f"Left out {plural(counts.total(), 'span')} {trouble}{examples}.")
        for cause, count in tally.failed.most_common():
            log.warning(f"Left {plural(count, 'passage')} unlabelled: {cause}.")
        if tally.over_budget:
            log.warning(
                f"Left {plural(tally.over_budget, 'passage')} unlabelled: the budget of "
                f"{plural(self._config.max_requests, 'request')} is spent. To carry on, run the "
                "command again, or raise llm.max_requests. No reply is paid for twice."
            )
        if tally.in_examples:
            log.warning(
                f"llm.examples holds {tally.in_examples:,} of the passages, whose answers the "
                "model was therefore shown. A score on those flatters it."
            )


def _digest(passage: str) -> bytes:
    return hashlib.sha256(passage.encode(errors="surrogatepass")).digest()


def _passages(document: Document) -> list[Range]:
    sentences = document.boundaries.sentences or [(0, len(document.text))]
    return [(start, end) for start, end in sentences if document.text[start:end].strip()]


def _windows(documents: Iterable[Document]) -> Iterator[list[Document]]:
    window, size = list[Document](), 0
    for document in documents:
        window.append(document)
        size += len(_passages(document)) or 1
        if size >= _WINDOW:
            yield window
            window, size = [], 0
    yield window
