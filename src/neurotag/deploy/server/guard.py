"""What a request must pass before any work is done for it: its site, the token and the limits."""

import base64
import binascii
import hmac
from dataclasses import dataclass, field

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from neurotag.deploy.server.refusal import Refusal, refuse
from neurotag.deploy.server.sites import Sites

_BULK_ROUTES = ("/predict", "/webhook")  # Label Studio sends these all the chosen tasks at once
_MOST_BULK = 8  # bodies of more than max_bytes that are held at one time
_RETRY = {"Retry-After": "1"}


@dataclass(frozen=True)
class Limits:
    """What a request is held to. configs/serve.yaml describes the numbers."""

    max_bytes: int
    max_queue: int
    token: str | None = field(default=None, repr=False)
    max_bulk_bytes: int = 0
    guards_reading: bool = False  # whether a GET needs the token too, unless it is for the page


class Guard:
    """Stands before the application, and turns its errors into replies.

    As a rule only a POST does any work, and needs the token. Its body is passed on in one message.
    """

    def __init__(self, app: ASGIApp, limits: Limits, sites: Sites) -> None:
        self._app, self._limits, self._sites = app, limits, sites
        self._in_flight = 0
        self._bulk: set[Receive] = set()  # the requests that hold more than max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers = {key.decode("latin-1"): text.decode("latin-1") for key, text in scope["headers"]}
        try:
            self._sites.check(headers)
            if scope["method"] == "POST" or (self._limits.guards_reading and scope["path"] != "/"):
                self._require_token(headers.get("authorization", ""))
            if scope["method"] == "POST":
                self._require_room()
                length = int(headers.get("content-length", 0))
                body = await self._body(scope["path"], length, receive)
                await self._pass_on(scope, body, receive, send)
            else:
                await self._app(scope, receive, send)
        except ClientDisconnect:
            pass  # nobody is left to tell
        except Exception as error:
            await refuse(error)(scope, receive, send)
        finally:
            self._bulk.discard(receive)

    async def _pass_on(self, scope: Scope, body: bytes, receive: Receive, send: Send) -> None:
        self._require_room()  # a slow sender takes no place, so others may have come since
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        self._in_flight += 1
        try:
            await self._app(scope, replay, send)
        finally:
            self._in_flight -= 1

    def _require_token(self, authorization: str) -> None:
        token = self._limits.token
        if token is None or hmac.compare_digest(_secret_of(authorization), token.encode()):
            return
        cause = "This server needs its token. Send the header Authorization: Bearer TOKEN."
        raise Refusal(401, cause, headers={"WWW-Authenticate": "Bearer"})

    def _require_room(self) -> None:
        if self._in_flight >= self._limits.max_queue:
            cause = f"The queue is full (max_queue={self._limits.max_queue}). Try again shortly."
            raise Refusal(503, cause, headers=_RETRY)

    async def _body(self, path: str, declared_length: int, receive: Receive) -> bytes:
        self._require_size(path, declared_length)
        body = bytearray()
        while True:
            message = await receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            body += message.get("body", b"")
            if len(body) > self._limits.max_bytes:
                self._require_size(path, len(body))
                self._take_bulk_place(receive)
            if not message.get("more_body"):
                return bytes(body)

    def _require_size(self, path: str, size: int) -> None:
        most, setting, advice = self._limits.max_bytes, "max_bytes", "Send the text in parts."
        if path in _BULK_ROUTES:
            most = max(most, self._limits.max_bulk_bytes)
            setting, advice = "max_bulk_bytes", "Select fewer tasks at a time."
        if size > most:
            raise Refusal(413, f"The request has more than {most:,} bytes ({setting}). {advice}")

    def _take_bulk_place(self, request: Receive) -> None:
        if request not in self._bulk and len(self._bulk) >= _MOST_BULK:
            cause = f"{_MOST_BULK} bulk requests are under way already. Try again shortly."
            raise Refusal(503, cause, headers=_RETRY)
        self._bulk.add(request)


def _secret_of(authorization: str) -> bytes:
    """Give a bearer's token, or the password of Basic authentication, which Label Studio sends."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except (binascii.Error, ValueError):
        return b""
