"""The routes of `neurotag label`. docs/labelling.md describes them."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from importlib.resources import files
from typing import Any

from pydantic import BaseModel, StrictBool, StrictInt, StrictStr
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from neurotag.deploy.server.forms import parse_body
from neurotag.deploy.server.guard import Guard, Limits
from neurotag.deploy.server.refusal import Refusal, explain
from neurotag.deploy.server.sites import Sites, page_headers
from neurotag.labelling.session import Session
from neurotag.text.document import CharSpan

_MOST_BYTES, _MOST_WAITING = 1_000_000, 32
# The seconds for which hints are awaited. The page asks again for late ones.
_SCRIPTS_PATIENCE, _PAGES_PATIENCE = 30, 0.05
_MANUAL = "docs/labelling.md"
_PRIVATE = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class _Span(BaseModel):
    type: StrictStr
    start_char: StrictInt
    end_char: StrictInt


class _Reference(BaseModel):
    id: StrictStr
    version: StrictStr | None = None


class _Answer(_Reference):
    spans: list[_Span] | None = None
    skip: StrictBool = False


class _OwnSite(Sites):
    """Trusts no proxy. A rebound page can send a proxy's headers, and here a GET gives text."""

    def check(self, headers: Mapping[str, str]) -> None:
        super().check({name: text for name, text in headers.items() if "forwarded" not in name})


def build_app(session: Session, train_command: Callable[[], str], token: str | None) -> ASGIApp:
    """Give the application, behind the guard. With a token, all but the page itself needs it."""

    def status() -> dict[str, Any]:
        return session.status() | {"command": train_command()}

    def answer(body: bytes) -> dict[str, Any]:
        form = parse_body(_Answer, body, _MANUAL)
        if form.skip == (form.spans is not None):
            raise Refusal(422, 'Give "spans", which may be an empty list, or else "skip": true.')
        spans = [CharSpan(span.type, span.start_char, span.end_char) for span in form.spans or []]
        return session.answer(form.id, None if form.skip else spans, form.version)

    def undo(body: bytes) -> dict[str, Any]:
        form = parse_body(_Reference, body, _MANUAL)
        return session.undo(form.id, form.version)

    folder = files(__package__)
    page = folder.joinpath("page.html").read_text(encoding="utf-8")
    for tag, name in (("style", "page.css"), ("script", "page.js")):
        content = folder.joinpath(name).read_text(encoding="utf-8")
        page = page.replace(f"<{tag}></{tag}>", f"<{tag}>{content}</{tag}>")
    routes = [
        Route("/", HTMLResponse(page, headers=page_headers(page) | _PRIVATE), methods=["GET"]),
        Route("/next", _replying(lambda _: session.next(_SCRIPTS_PATIENCE))),
        Route("/next/now", _replying(lambda _: session.next(_PAGES_PATIENCE))),
        Route("/status", _replying(lambda _: status())),
        Route("/earlier/{position:int}", _replying(lambda _, position: session.earlier(position))),
        Route("/answer", _replying(answer), methods=["POST"]),
        Route("/undo", _replying(undo), methods=["POST"]),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: explain})
    limits = Limits(_MOST_BYTES, _MOST_WAITING, token, guards_reading=True)
    app.add_middleware(Guard, limits=limits, sites=_OwnSite())
    return app


def _replying(work: Callable[..., dict[str, Any]]) -> Callable[[Request], Awaitable[Response]]:
    """Make a route of a function that takes the body and the path's parts, and may block."""

    async def route(request: Request) -> Response:
        reply = await asyncio.to_thread(work, await request.body(), **request.path_params)
        return Response(json.dumps(reply), media_type="application/json", headers=_PRIVATE)

    return route
