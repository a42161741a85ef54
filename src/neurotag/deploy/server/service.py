"""What each kind of request asks of the model, and what its reply says."""

import json
import logging
from collections.abc import Iterator
from itertools import chain
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from neurotag.checkpoints.info import ModelInfo
from neurotag.deploy.server.batcher import Input, Tagged, Work
from neurotag.deploy.server.hugging_face import InferenceRequest, Parameters, entities
from neurotag.deploy.server.label_studio import Labelling, PredictRequest, SetupRequest
from neurotag.deploy.server.refusal import Refusal, cause_of
from neurotag.deploy.server.replies import json_list
from neurotag.errors import NeurotagError
from neurotag.inference.writers import Style, as_record, task_styles
from neurotag.system.terminal import quoted
from neurotag.text.document import Document, moved
from neurotag.text.highlighting import framed, marked_text
from neurotag.text.redaction import redact, without_colours

log = logging.getLogger(__name__)


class TagRequest(BaseModel):
    """Either raw text, or sentences that are already split into tokens."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"text": "Maria lives in Lima."}]}
    )

    text: str | None = None
    tokens: list[list[str]] | None = None


class RedactRequest(BaseModel):
    """Raw text, and whether the reply is to tell what each placeholder stands for."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"text": "Maria lives in Lima."}]}
    )

    text: str
    style: Literal["placeholder", "mask"] = "placeholder"
    key: bool = False


class PageRequest(BaseModel):
    """What the server's own page sends."""

    text: str


class Service:
    """Answers the requests for one model.

    Args:
        info: What is known of the model.
        version: A name that changes with it.
    """

    def __init__(self, info: ModelInfo, version: str) -> None:
        if info.reading.feature_count or info.reading.vector_width:
            raise NeurotagError("This model reads extra columns or vectors, which requests lack.")
        self._version, self._spec = version, info.spec
        self._style = Style(task_styles(info, None))
        self._span_tasks = [name for name, task in info.spec.tasks.items() if task.tagset.scheme]

    def tag(self, request: TagRequest) -> Work:
        """Give a record for each sentence, as `neurotag predict` writes them."""
        given: list[Input] = [own for own in (request.text, request.tokens) if own is not None]
        if len(given) != 1:
            raise Refusal(422, 'Send either {"text": "…"} or {"tokens": [["…"]]}.')
        return Work(given, lambda tagged: json_list(self._records(next(tagged))))

    def redact(self, request: RedactRequest) -> Work:
        """Give the text with a placeholder or a mask for each span, and the key if it is wanted."""
        if not self._span_tasks:
            raise Refusal(422, "This model finds no spans, so it cannot redact.")

        def write(tagged: Iterator[Tagged]) -> bytes:
            spans = [
                moved(span, passage.start)
                for passage in next(tagged)
                for span in chain(*passage.tasks.values())
            ]
            [text], key = redact([request.text], [spans], request.style)
            asked = {"key": key.placeholders} if request.key else {}
            return json.dumps({"text": text, **asked}).encode()

        return Work([without_colours(request.text)], write)

    def show(self, request: PageRequest) -> Work:
        """Give the page what `tag` gives, and the text with its spans as a notebook shows them."""

        def write(tagged: Iterator[Tagged]) -> bytes:
            marked: list[str] = []

            def passages() -> Iterator[Document]:
                for passage in next(tagged):
                    marked.append(marked_text(passage.text, chain(*passage.tasks.values())))
                    yield passage

            records = json_list(self._records(passages()))
            html = framed(marked) if self._span_tasks else ""
            return b'{"html": %b, "records": %b}' % (json.dumps(html).encode(), records)

        return Work([request.text], write)

    def _records(self, tagged: Tagged) -> Iterator[dict[str, Any]]:
        for each in tagged:
            for prediction in each.sentences if isinstance(each, Document) else [each]:
                yield as_record(prediction, self._style)

    def classify_tokens(self, request: InferenceRequest) -> Work:
        """Answer as Hugging Face's token classification does, for the main task."""
        inputs, parameters = request.inputs, request.parameters or Parameters()
        marks_spans = self._spec.main_task.tagset.scheme is not None

        def write(tagged: Iterator[Tagged]) -> bytes:
            each = (json_list(entities(own, parameters, marks_spans)) for own in tagged)
            return next(each) if isinstance(inputs, str) else json_list(each)

        return Work([inputs] if isinstance(inputs, str) else [*inputs], write)

    def setup(self, request: SetupRequest) -> dict[str, str]:
        """Give Label Studio the model's version."""
        try:
            labels = Labelling.of(request.label_config or "").labels
        except Refusal:  # a project may be connected before it is set up
            return {"model_version": self._version}
        tasks = [self._spec.tasks[name] for name in self._span_tasks] or [self._spec.main_task]
        types = {name for task in tasks for name in task.tagset.classes if name is not None}
        if missing := sorted(name for name in types if name.casefold() not in labels):
            log.warning(
                f"The project has no label for {quoted(missing, 200)}, so none is suggested."
            )
        return {"model_version": self._version}

    def predict(self, request: PredictRequest) -> Work:
        """Give Label Studio a suggestion for each task, and an empty one for a bad task."""
        labelling = Labelling.of(request.label_config)
        texts = [labelling.text_of(task) for task in request.tasks]
        no_text = f"Its data has no text in the field {quoted(labelling.field)}."

        def results(tagged: Iterator[Tagged]) -> Iterator[dict[str, Any] | bytes]:
            failures = []
            for number, (text, own) in enumerate(zip(texts, tagged, strict=True)):
                try:
                    if text is None:
                        raise Refusal(422, no_text)
                    yield labelling.result(own, self._span_tasks, self._version)
                except NeurotagError as error:
                    failures.append((number, cause_of(error)))
                    # Label Studio pairs results with tasks by position, so none may be left out.
                    yield {"model_version": self._version, "score": 0.0, "result": []}
            _log_failures(failures, request.tasks)

        return Work(
            [text or "" for text in texts],
            lambda tagged: b'{"results": %b}' % json_list(results(tagged)),
        )


def _log_failures(failures: list[tuple[int, str]], tasks: list[Any]) -> None:
    """Log a line for each cause, with the ids of its first tasks."""
    by_cause: dict[str, list[Any]] = {}
    for number, cause in failures:
        by_cause.setdefault(cause, []).append(tasks[number])
    for cause, own in by_cause.items():
        ids = [t["id"] for t in own[:50] if isinstance(t, dict) and type(t.get("id")) is int]
        named = f" (ids {quoted(ids, 200)})" if ids else ""
        log.warning(f"{len(own):,} of {len(tasks):,} tasks got an empty result{named}: {cause}")
