"""Hugging Face's protocol for token classification."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

from pydantic import BaseModel

from neurotag.inference.annotator import word_spans
from neurotag.tags.schemes import OUTSIDE
from neurotag.text.document import Document


class Parameters(BaseModel):
    """Any strategy but "none" gives whole spans, since a tag here is always a whole word's."""

    aggregation_strategy: Literal["none", "simple", "first", "average", "max"] | None = None
    ignore_labels: list[str] | None = None


class InferenceRequest(BaseModel):
    """The body of a request, which has one text or a list of them."""

    inputs: str | list[str]
    parameters: Parameters | None = None


def entities(
    passages: Iterable[Document], parameters: Parameters, marks_spans: bool
) -> Iterator[dict[str, Any]]:
    """Yield the reply for one text, from its annotated passages."""
    is_grouped = parameters.aggregation_strategy != "none"
    key = "entity_group" if is_grouped else "entity"
    usual = [OUTSIDE] if marks_spans else []
    ignored = usual if parameters.ignore_labels is None else parameters.ignore_labels
    for passage in passages:
        for span in passage.spans if is_grouped and marks_spans else word_spans(passage):
            if span.type not in ignored:
                start, end = passage.start + span.start_char, passage.start + span.end_char
                found = {"score": span.probability, "word": span.text, "start": start, "end": end}
                yield {key: span.type, **found}
