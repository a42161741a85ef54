"""The server's routes. docs/serving.md describes them."""

import base64
import hashlib
import io
import json
import logging
import re
from collections.abc import Callable, Sequence
from importlib.resources import files
from itertools import islice
from typing import Any
from uuid import uuid4

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, Response
from pydantic import BaseModel, ConfigDict
from starlette.exceptions import HTTPException

from neurotag import __version__
from neurotag.data.sentence import Sentence, quoted
from neurotag.data.text.sentences import find_sentences
from neurotag.deploy.server.batcher import Batcher, Job
from neurotag.deploy.server.guard import Guard, Limits, refusal
from neurotag.deploy.server.hugging_face import InferenceRequest, Parameters, entities
from neurotag.deploy.server.label_studio import Labelling, PredictRequest, SetupRequest
from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger, tokenizer_for
from neurotag.inference.writers import Style, as_record, task_styles

log = logging.getLogger(__name__)

_LONG = 20_000  # characters; such requests have a queue of their own, so that short ones pass them
_MOST_JOBS = 64  # short requests in one batch


class TagRequest(BaseModel):
    """Either raw text, or sentences that are already split into tokens."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"text": "Maria lives in Lima."}]}
    )

    text: str | None = None
    tokens: list[list[str]] | None = None


class Service:
    """Answers the requests for one model.

    Args:
        tagger: The model.
        version: A name that changes with it.
        segmenter: A tagger that finds the words of raw text, if there is one.
    """

    def __init__(self, tagger: Tagger, version: str, segmenter: Tagger | None) -> None:
        reading, tasks = tagger.info.reading, tagger.info.spec.tasks
        if reading.feature_count or reading.vector_width:
            raise NeurotagError("This model reads extra columns or vectors, which requests lack.")
        tagger.engine.expects_probabilities = True
        self._version, self._tagger = version, tagger
        self._split = tokenizer_for(tagger, segmenter)
        self._style = Style(task_styles(tagger.info, None))
        self._span_tasks = [name for name, task in tasks.items() if task.tagset.scheme]
        self._short, self._long = Batcher(tagger, _MOST_JOBS), Batcher(tagger, 1)
        tagger.predict_text("Ready.", segmenter)  # so that the first request waits for nothing

    async def tag(self, request: TagRequest) -> Response:
        """Give a record for each sentence, as `neurotag predict` writes them."""

        def records(predictions: Sequence[Prediction]) -> list[dict[str, Any]]:
            return [as_record(prediction, self._style) for prediction in predictions]

        if request.text is not None and request.tokens is None:
            return await self._for_texts([request.text], lambda found: records(found[0]))
        if request.tokens is None or request.text is not None:
            raise NeurotagError('Send either {"text": "…"} or {"tokens": [["…"]]}.')
        tokens = request.tokens
        size = sum(5 * (len(sentence) + 1) + len("".join(sentence)) for sentence in tokens)
        document = uuid4().hex

        def read() -> list[Sentence]:
            return [Sentence(own, line=-n, document=document) for n, own in enumerate(tokens, 1)]

        return await self._reply(size, read, records)

    async def classify_tokens(self, request: InferenceRequest) -> Response:
        """Answer as Hugging Face's token classification does, for the main task."""
        inputs, parameters = request.inputs, request.parameters or Parameters()
        marks_spans = self._tagger.info.spec.main_task.tagset.scheme is not None

        def reply(found: list[list[Prediction]]) -> Any:
            each = [entities(predictions, parameters, marks_spans) for predictions in found]
            return each[0] if isinstance(inputs, str) else each

        return await self._for_texts([inputs] if isinstance(inputs, str) else inputs, reply)

    async def health(self) -> dict[str, str]:
        """Say that the server is up."""
        return {"status": "UP"}

    async def setup(self, request: SetupRequest) -> dict[str, str]:
        """Give Label Studio the model's version."""
        try:
            labels = Labelling.of(request.label_config or "").labels
        except NeurotagError:  # a project may be connected before it is set up
            return {"model_version": self._version}
        spec = self._tagger.info.spec
        tasks = [spec.tasks[name] for name in self._span_tasks] or [spec.main_task]
        types = {name for task in tasks for name in task.tagset.classes if name is not None}
        if missing := sorted(name for name in types if name.casefold() not in labels):
            log.warning(
                f"The project has no label for {quoted(missing, 200)}, so none is suggested."
            )
        return {"model_version": self._version}

    async def predict(self, request: PredictRequest) -> Response:
        """Give Label Studio a suggestion for each task."""
        labelling = Labelling.of(request.label_config)

        def reply(found: list[list[Prediction]]) -> Any:
            return {
                "results": [labelling.result(p, self._span_tasks, self._version) for p in found]
            }

        return await self._for_texts(list(map(labelling.text_of, request.tasks)), reply)

    async def webhook(self) -> dict[str, str]:
        """Take Label Studio's news of a project. The model learns nothing from them."""
        return {"status": "ok"}

    async def _for_texts(
        self, texts: list[str], reply: Callable[[list[list[Prediction]]], Any]
    ) -> Response:
        """`reply` is given the predictions for each text."""
        counts: list[int] = []

        def read() -> list[Sentence]:
            found = [
                list(find_sentences(io.StringIO(text, newline=""), self._split, uuid4().hex))
                for text in texts  # each is a document of its own, whatever it is batched with
            ]
            counts[:] = map(len, found)
            return [sentence for sentences in found for sentence in sentences]

        def write(predictions: list[Prediction]) -> Any:
            rest = iter(predictions)
            return reply([list(islice(rest, count)) for count in counts])

        return await self._reply(sum(len(text) + 5 for text in texts), read, write)

    async def _reply(
        self,
        size: int,
        read: Callable[[], list[Sentence]],
        write: Callable[[list[Prediction]], Any],
    ) -> Response:
        job = Job(read, lambda predictions: json.dumps(write(predictions)).encode())
        body = await (self._long if size > _LONG else self._short).run(job)
        return Response(body, media_type="application/json")


def build_app(
    tagger: Tagger, version: str, limits: Limits, segmenter: Tagger | None = None
) -> FastAPI:
    """Give the application. The arguments are those of Service and Guard."""
    service = Service(tagger, version, segmenter)
    app = FastAPI(title="neurotag", version=__version__, redoc_url=None)
    app.add_middleware(Guard, limits=limits)
    app.post("/tag")(service.tag)
    app.post("/", tags=["Hugging Face"])(service.classify_tokens)
    app.get("/health")(service.health)
    for route in (service.setup, service.predict, service.webhook):
        app.post(f"/{route.__name__}", tags=["Label Studio"])(route)
    page, headers = _page()
    app.get("/", include_in_schema=False)(lambda: HTMLResponse(page, headers=headers))
    for kind in (NeurotagError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _explain)
    return app


def _page() -> tuple[str, dict[str, str]]:
    """Give the page, and headers that let it run only its own script and reach only the server."""
    html = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    script = re.findall(r"<script>(.*?)</script>", html, re.DOTALL)[0]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; "
        "connect-src 'self'; img-src data:"
    )
    return html, {"Content-Security-Policy": policy}


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail)
    if not isinstance(error, RequestValidationError):
        return refusal(422, str(error))
    first = error.errors()[0]
    if first["type"] == "json_invalid":
        return refusal(400, f"The body is not JSON, at character {first['loc'][-1]}.")
    place = ".".join(map(str, first["loc"][1:])) or "The body"
    return refusal(422, f"{place}: {first['msg']}. See /docs for the form of a request.")
