"""The server's routes. docs/serving.md describes them."""

import asyncio
import json
import math
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse, Response
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from neurotag import __version__
from neurotag.deploy.server.batcher import Batcher, Work
from neurotag.deploy.server.forms import Form, parse_body
from neurotag.deploy.server.guard import Guard, Limits
from neurotag.deploy.server.hugging_face import InferenceRequest
from neurotag.deploy.server.label_studio import PredictRequest, SetupRequest
from neurotag.deploy.server.refusal import explain
from neurotag.deploy.server.replies import send_json
from neurotag.deploy.server.service import PageRequest, RedactRequest, Service, TagRequest
from neurotag.deploy.server.sites import Sites, page_headers
from neurotag.inference.tagger import Tagger, annotator_for

# Short, long and bulk requests each have a queue, so that the shorter pass the longer. Each has its
# largest body in bytes, and the most requests in one batch.
_QUEUES = ((20_000, 64), (1_000_000, 1), (math.inf, 1))


class _Tagging:
    """A route that tags. It is plain ASGI, since FastAPI would parse bodies on the event loop.

    Args:
        form: That of its requests.
        answer: Says what a request asks for.
        queues: Each batcher, by the largest body that it takes, in rising order.
    """

    def __init__(
        self, form: type[Form], answer: Callable[[Form], Work], queues: dict[float, Batcher]
    ) -> None:
        self._read = lambda body: answer(parse_body(form, body))
        self._queues = queues

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = (await receive())["body"]  # the guard has gathered it
        batcher = next(queue for most, queue in self._queues.items() if len(body) <= most)
        reply = batcher.submit(partial(self._read, body))
        hang_up = asyncio.ensure_future(receive())  # the only message that can follow the body
        hang_up.add_done_callback(lambda _: reply.cancel())
        try:
            content = await reply
        except asyncio.CancelledError:
            if hang_up.done():
                raise ClientDisconnect from None
            raise
        finally:
            hang_up.cancel()
        await send_json(content, send)


def build_app(
    tagger: Tagger,
    version: str,
    limits: Limits,
    segmenter: Tagger | None = None,
    sites: Sites | None = None,
) -> FastAPI:
    """Give the application, once the model is ready to answer.

    Args:
        tagger: The model.
        version: A name that changes with it.
        limits: What a request is held to.
        segmenter: A tagger that finds the words of raw text, if there is one.
        sites: The hosts and origins that are served. By default they are only the server's own.
    """
    service, sites = Service(tagger.info, version), sites or Sites()
    tagger.engine.expects_probabilities = True
    # So that no request waits for the compiler, or for anything else that is done only once.
    tagger.engine.warm_up()
    if segmenter is not None:
        segmenter.engine.warm_up()
    tagger.predict_text("Ready.", segmenter)
    queues = {most: Batcher(annotator_for(tagger, segmenter), jobs) for most, jobs in _QUEUES}

    async def setup(request: Request) -> Response:
        body = await request.body()  # Label Studio waits only 3 s for this, so it joins no queue
        reply = await asyncio.to_thread(lambda: service.setup(parse_body(SetupRequest, body)))
        return Response(json.dumps(reply), media_type="application/json")

    app = FastAPI(title="neurotag", version=__version__, redoc_url=None)
    app.router.routes += [
        Route("/tag", _Tagging(TagRequest, service.tag, queues), methods=["POST"]),
        Route("/redact", _Tagging(RedactRequest, service.redact, queues), methods=["POST"]),
        Route("/", _Tagging(InferenceRequest, service.classify_tokens, queues), methods=["POST"]),
        Route("/predict", _Tagging(PredictRequest, service.predict, queues), methods=["POST"]),
        Route("/page", _Tagging(PageRequest, service.show, queues), methods=["POST"]),
        Route("/setup", setup, methods=["POST"]),
    ]
    app.post("/webhook", tags=["Label Studio"])(webhook)
    app.get("/health")(health)
    page, headers = _page()
    app.get("/", include_in_schema=False)(lambda: HTMLResponse(page, headers=headers))
    _describe_plain_routes(app.openapi())  # FastAPI keeps what this gives

    app.add_exception_handler(HTTPException, explain)
    app.add_middleware(Guard, limits=limits, sites=sites)
    if sites.origins:  # their pages may also read the replies, the guard's among them
        app.add_middleware(
            CORSMiddleware,
            allow_origins=sorted(sites.origins),
            allow_methods=["GET", "POST"],
            allow_headers=["*"],
        )
    return app


async def health() -> dict[str, str]:
    """Say that the server is up."""
    return {"status": "UP"}


async def webhook() -> dict[str, str]:
    """Take Label Studio's news of a project. The model learns nothing from them."""
    return {"status": "ok"}


def _describe_plain_routes(schema: dict[str, Any]) -> None:
    """Add the routes that parse their own bodies to FastAPI's OpenAPI schema."""
    routes: list[tuple[str, type[BaseModel], Callable[..., object], list[str]]] = [
        ("/tag", TagRequest, Service.tag, []),
        ("/redact", RedactRequest, Service.redact, []),
        ("/", InferenceRequest, Service.classify_tokens, ["Hugging Face"]),
        ("/setup", SetupRequest, Service.setup, ["Label Studio"]),
        ("/predict", PredictRequest, Service.predict, ["Label Studio"]),
    ]
    forms, definitions = models_json_schema(
        [(form, "validation") for _, form, _, _ in routes],
        ref_template="#/components/schemas/{model}",
    )
    schema["components"] = {"schemas": definitions["$defs"]}
    for path, form, answer, tags in routes:
        body = {"application/json": {"schema": forms[form, "validation"]}}
        operation = {
            "operationId": f"{answer.__name__}{path.replace('/', '_')}_post",  # as FastAPI's are
            "summary": answer.__doc__,
            "tags": tags,
            "requestBody": {"required": True, "content": body},
            "responses": {"200": {"description": "Success", "content": {"application/json": {}}}},
        }
        schema["paths"][path] = {"post": operation}


def _page() -> tuple[str, dict[str, str]]:
    """Give the page and its headers."""
    html = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return html, page_headers(html)
