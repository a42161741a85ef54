"""Ask an OpenAI-compatible server, within a budget, and try again when that may help."""

import json
import math
import os
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from neurotag.annotators.llm.prompt import Messages
from neurotag.annotators.llm.replies import Mention, mentions_in
from neurotag.config.schema import LlmConfig
from neurotag.errors import NeurotagError, require_package
from neurotag.system.terminal import quoted

_FIRST_PAUSE = 0.5  # seconds before a second try at a failing server. It doubles with each.
_LONGEST_PAUSE = 900  # seconds of Retry-After. A server that asks for more stops the job.
_MOST_WAITS = 8  # of one passage for a busy server. These do not count among its tries.
_SHORTEST_SECRET = 6  # characters. A key such as "x" only fills the place of one.
_EXAMPLE_URL = "llm.url=http://127.0.0.1:8080/v1"
# Each option that some server refuses, and the words by which its refusal may name it.
_NAMED_BY = {
    "temperature": ("temperature",),
    "response_format": ("response_format", "response format", "schema", "grammar"),
    "max_tokens": ("max_tokens",),
    "max_completion_tokens": ("max_completion_tokens",),
}


class NoReplyError(Exception):
    """A passage got no reply that can be used. The message says why, in a few words."""


class OverBudgetError(NoReplyError):
    """A passage was not asked about, since no request is left."""


class ServerFaultError(NoReplyError):
    """The fault was the server's or the network's, and not the model's."""


class _RejectedError(NoReplyError):
    """The server would not take the request, because of an option or of the passage."""


class _UnreachableError(ServerFaultError):
    """No connection could be made."""


class _BusyError(ServerFaultError):
    """The server wants fewer requests."""


@dataclass
class Usage:
    """What has been spent. The tokens are those that the server has counted."""

    requests: int = 0
    prompt_tokens: int = 0
    reply_tokens: int = 0
    uncounted_replies: int = 0


def server_url(setting: str | None) -> str:
    """Give the address that the user has named. There is no default, so no text leaves unasked."""
    url = (setting or os.environ.get("OPENAI_BASE_URL") or "").strip()
    if not url:
        raise NeurotagError(
            "A language model needs the address of its server, to which the text will be sent. "
            f"Add it, as in {_EXAMPLE_URL}, or set OPENAI_BASE_URL."
        )
    name = "llm.url" if setting else "OPENAI_BASE_URL"
    if "@" in url or "?" in url:  # the address is printed, and a run records it
        raise NeurotagError(
            f"{name} has a user's name or a query, which may hold a secret. Leave that out, and "
            "put the key in OPENAI_API_KEY."
        )
    with suppress(ValueError):  # such as for a port that is no number
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/").removesuffix("/chat/completions")
    raise NeurotagError(f"{name}={url} is no web address. Write it as in {_EXAMPLE_URL}.")


class ChatClient:
    """One model on one server. It is safe to call from several threads.

    The library's own retries are off, since the budget has to count every request.

    Args:
        model: The server's name for the model.
        config: The `llm` settings.
        schema: The JSON Schema of a reply.
    """

    def __init__(self, model: str, config: LlmConfig, schema: dict[str, Any]) -> None:
        require_package("openai", "A language model", 'From a clone, pip install ".[llm]" does so.')
        self.model, self.url, self.usage = model, server_url(config.url), Usage()
        self._config, self._schema = config, schema
        self._key = os.environ.get("OPENAI_API_KEY", "").strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise NeurotagError("OPENAI_API_KEY has a character that no key has. Set it again.")
        self._options = frozenset(_NAMED_BY) - {"max_completion_tokens"}  # those that are sent
        self._has_replied = False
        self._not_before = 0.0  # on the monotonic clock. A busy server holds up every thread.
        self._lock = threading.Lock()

    @property
    def requests_left(self) -> int:
        """What remains of the budget."""
        return self._config.max_requests - self.usage.requests

    @cached_property
    def _client(self) -> Any:
        import openai

        # The text goes nowhere else: not after a redirect, nor through a proxy that could read it.
        is_encrypted = urlsplit(self.url).scheme == "https"
        http = openai.DefaultHttpxClient(follow_redirects=False, trust_env=is_encrypted)
        return openai.OpenAI(
            base_url=self.url,
            api_key=self._key or "none",
            http_client=http,
            timeout=self._config.timeout,
            max_retries=0,
        )

    def ask(self, messages: Messages, stop: threading.Event) -> list[Mention]:
        """Give the mentions of the first good reply. Setting `stop` ends any wait.

        Raises:
            NoReplyError: If every try has failed, or the budget is spent.
            NeurotagError: If no other passage could fare better, as with a wrong key.
        """
        tries = waits = 0
        options = self._options
        while True:
            self._take_turn(stop)
            try:
                mentions = _mentions_of(self._request(messages, options, tries))
            except NoReplyError as failure:
                if isinstance(failure, _RejectedError) and options:
                    fewer = self._options_after(str(failure), options, tries)
                    if fewer != options:
                        options = fewer
                        continue
                if isinstance(failure, _BusyError) and waits < _MOST_WAITS:
                    waits += 1
                    continue
                tries += 1
                if tries == self._config.tries and isinstance(failure, _UnreachableError):
                    raise NeurotagError(
                        f"{self.url} cannot be reached: {failure}. Check the address, and that the "
                        "server is running."
                    ) from None
                if tries == self._config.tries or isinstance(failure, _BusyError):
                    raise
                if isinstance(failure, ServerFaultError):
                    stop.wait(_FIRST_PAUSE * 2 ** min(tries - 1, 6))
            else:
                return mentions

    def _take_turn(self, stop: threading.Event) -> None:
        """Wait as long as the server has asked, and take one request from the budget."""
        while self.requests_left > 0 and (pause := self._not_before - time.monotonic()) > 0:
            if stop.wait(pause):
                break
        with self._lock:
            if self.requests_left <= 0 or stop.is_set():
                raise OverBudgetError("the budget was spent")
            self.usage.requests += 1

    def _options_after(self, refusal: str, options: frozenset[str], tries: int) -> frozenset[str]:
        """Give the options to try after a refusal. They stay if the passage is at fault."""
        if self._has_replied and not tries and options == self._options:
            return options
        named = {name for name in options if any(w in refusal.lower() for w in _NAMED_BY[name])}
        if "max_tokens" in named:
            return options - named | {"max_completion_tokens"}
        if named or self._has_replied:
            return options - named
        return frozenset()

    def _request(self, messages: Messages, options: frozenset[str], tries: int) -> Any:
        """Send one request, and give the JSON of its response."""
        import openai

        limit = self._config.max_tokens * 2 ** min(tries, 4)  # reasoning may have used it all
        form = {"name": "spans", "strict": True, "schema": self._schema}
        values = {
            "response_format": {"type": "json_schema", "json_schema": form},
            "max_tokens": limit,
            "max_completion_tokens": limit,
            "temperature": 0.5 if tries else 0,  # at 0, a second try would repeat the first
        }
        try:
            response = self._client.chat.completions.with_raw_response.create(
                model=self.model,
                messages=messages,
                extra_headers=None if self._key else {"Authorization": openai.omit},
                **{name: value for name, value in values.items() if name in options},
            )
        except openai.APIStatusError as error:
            raise self._failure_for(error.response) from None
        except openai.APIConnectionError as error:
            cause = self._without_key(str(error.__cause__ or error)).rstrip(".")
            if type(error.__cause__).__name__ in ("ConnectError", "ConnectTimeout"):
                raise _UnreachableError(cause) from None
            if isinstance(error, openai.APITimeoutError):
                raise ServerFaultError("no reply came in time (llm.timeout)") from None
            raise ServerFaultError("the connection broke") from None
        try:
            body = json.loads(self._without_key(response.text))
        except ValueError:
            raise ServerFaultError("the server did not answer in JSON") from None
        self._count(body)
        if not tries or not self._has_replied:  # a later try may be refused for its larger limit
            self._options, self._has_replied = options, True
        return body

    def _count(self, body: Any) -> None:
        counts = [_at(body, "usage", name) for name in ("prompt_tokens", "completion_tokens")]
        with self._lock:
            if all(type(count) is int for count in counts):
                self.usage.prompt_tokens += counts[0]
                self.usage.reply_tokens += counts[1]
            else:
                self.usage.uncounted_replies += 1

    def _failure_for(self, response: Any) -> Exception:
        """Give the error for an HTTP status, and take note of any Retry-After."""
        status, text = response.status_code, self._without_key(response.text)
        with suppress(ValueError):
            body = json.loads(text)
            text = str(_at(body, "error", "message") or _at(body, "detail") or text)
            if option := _at(body, "error", "param"):
                text = f"{option}: {text}"
        said = f"the server answered {status}, {quoted(text, 300)}"
        if status in (401, 403):
            key = "the key in OPENAI_API_KEY" if self._key else "whether it needs OPENAI_API_KEY"
            return NeurotagError(f"{self.url}: {said}. Check {key}.")
        if status in (404, 405):
            return NeurotagError(
                f"{self.url}: {said}. Check that it has the model {self.model}, and the address, "
                "which for most servers ends in /v1."
            )
        if 300 <= status < 400:
            return NeurotagError(
                f"{self.url} redirects to another address, and text is sent only to the one that "
                "you give. If you trust the other, name it in llm.url."
            )
        pause = _retry_after(response.headers)
        is_unpaid = status == 402 or "insufficient_quota" in response.text
        if is_unpaid or (pause or 0) > _LONGEST_PAUSE:
            wait = f"in {pause:,.0f} seconds, as it asks" if pause else "once there is credit"
            return NeurotagError(f"{self.url}: {said}. Run the command again {wait}.")
        if status == 429 or pause is not None:
            with self._lock:
                until = time.monotonic() + (4 * _FIRST_PAUSE if pause is None else pause)
                self._not_before = max(self._not_before, until)
            return _BusyError(said)
        return ServerFaultError(said) if status >= 500 or status == 408 else _RejectedError(said)

    def _without_key(self, text: str) -> str:
        """Hide the key in what a server has said, since some repeat it."""
        return text.replace(self._key, "***") if len(self._key) >= _SHORTEST_SECRET else text


def _at(value: Any, *path: str | int) -> Any:
    """Give what lies at a path in some JSON, or None if nothing does."""
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return None
    return value


def _mentions_of(body: Any) -> list[Mention]:
    message, reason = (_at(body, "choices", 0, name) for name in ("message", "finish_reason"))
    content = _at(message, "content")
    if isinstance(content, list):
        content = "".join(str(_at(part, "text") or "") for part in content)
    if message is None:
        raise ServerFaultError("the server's answer held no reply")
    if reason == "length":
        raise NoReplyError("the reply was cut off (llm.max_tokens)")
    if reason == "content_filter" or _at(message, "refusal"):
        raise NoReplyError("the model refused")
    if not isinstance(content, str) or (mentions := mentions_in(content)) is None:
        raise NoReplyError("the reply was not the JSON that was asked for")
    return mentions


def _retry_after(headers: Mapping[str, str]) -> float | None:
    """Give the seconds that a Retry-After header asks for. It may hold a number or a date."""
    value = headers.get("retry-after", "")
    with suppress(ValueError):
        return max(float(value), 0) if math.isfinite(float(value)) else None
    with suppress(ValueError):
        return max(parsedate_to_datetime(value).timestamp() - time.time(), 0)
    return None
