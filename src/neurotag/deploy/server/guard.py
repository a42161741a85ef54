"""What a request must pass before any work is done for it: the token and the limits."""

import base64
import binascii
import hmac
import logging
import traceback
from dataclasses import dataclass, field

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Limits:
    """The largest body, the most requests that may wait, and the bearer token, if any."""

    max_bytes: int
    max_queue: int
    token: str | None = field(default=None, repr=False)


def refusal(status: int, cause: str, headers: dict[str, str] | None = None) -> JSONResponse:
    """Give an error's reply. Hugging Face's client shows its field `error`."""
    text = cause.encode(errors="backslashreplace").decode()
    return JSONResponse({"error": text}, status, headers)


class Guard:
    """Stands before the application. Only a POST does any work, so only that is guarded."""

    def __init__(self, app: ASGIApp, limits: Limits) -> None:
        self._app, self._limits = app, limits
        self._in_flight = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            await self._app(scope, receive, send)
            return
        try:
            self._require_token(Headers(scope=scope).get("authorization", ""))
            self._require_room()
            body = await self._body(Request(scope, receive))
            self._require_room()  # a slow sender takes no place, so others may have come since
        except HTTPException as error:
            reply = refusal(error.status_code, error.detail, dict(error.headers or {}))
            await reply(scope, receive, send)
            return
        except ClientDisconnect:
            return

        async def replay() -> Message:
            return {"type": "http.request", "body": body}

        MutableHeaders(scope=scope)["content-type"] = "application/json"  # curl -d says otherwise
        self._in_flight += 1
        try:
            await self._app(scope, replay, send)
        except Exception as error:  # its message may quote the request, so only its place is logged
            where = "".join(traceback.format_tb(error.__traceback__))
            log.warning(f"A request failed with a {type(error).__name__}:\n{where}")
            await refusal(500, "The server failed. Its log says where.")(scope, receive, send)
        finally:
            self._in_flight -= 1

    def _require_token(self, authorization: str) -> None:
        token = self._limits.token
        if token is None or hmac.compare_digest(_secret_of(authorization), token.encode()):
            return
        cause = "This server needs its token. Send the header Authorization: Bearer TOKEN."
        raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})

    def _require_room(self) -> None:
        if self._in_flight >= self._limits.max_queue:
            cause = f"The queue is full (max_queue={self._limits.max_queue}). Try again shortly."
            raise HTTPException(503, cause, {"Retry-After": "1"})

    async def _body(self, request: Request) -> bytes:
        most, body = self._limits.max_bytes, bytearray()
        cause = f"The request has more than {most:,} bytes (max_bytes). Send the text in parts."
        if int(request.headers.get("content-length", 0)) > most:
            raise HTTPException(413, cause)
        async for chunk in request.stream():
            body += chunk
            if len(body) > most:
                raise HTTPException(413, cause)
        return bytes(body)


def _secret_of(authorization: str) -> bytes:
    """Give a bearer's token, or the password of Basic authentication, which Label Studio sends."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except (binascii.Error, ValueError):
        return b""
