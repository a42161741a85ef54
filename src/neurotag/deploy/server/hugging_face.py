"""Hugging Face's protocol for token classification."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

from pydantic import BaseModel

from neurotag.inference.prediction import Prediction
from neurotag.tags.schemes import OUTSIDE
from neurotag.text.multiwords import word_ranges


class Parameters(BaseModel):
    """Any strategy but "none" gives whole spans, since a tag here is always a whole word's."""

    aggregation_strategy: Literal["none", "simple", "first", "average", "max"] | None = None
    ignore_labels: list[str] | None = None


class InferenceRequest(BaseModel):
    """The body of a request, which has one text or a list of them."""

    inputs: str | list[str]
    parameters: Parameters | None = None


def entities(
    predictions: Sequence[Prediction], parameters: Parameters, marks_spans: bool
) -> list[dict[str, Any]]:
    """Give the reply for one text, from the predictions for its sentences."""
    is_grouped = parameters.aggregation_strategy != "none"
    key = "entity_group" if is_grouped else "entity"
    found = _spans(predictions) if is_grouped and marks_spans else _tokens(predictions)
    usual = [OUTSIDE] if marks_spans else []
    ignored = usual if parameters.ignore_labels is None else parameters.ignore_labels
    return [{key: label, **fields} for label, fields in found if label not in ignored]


def _spans(predictions: Sequence[Prediction]) -> Iterator[tuple[str, dict[str, Any]]]:
    for prediction in predictions:
        for span in prediction.spans:
            place = {"start": span.start_char, "end": span.end_char}
            yield span.type, {"score": span.probability, "word": span.text, **place}


def _tokens(predictions: Sequence[Prediction]) -> Iterator[tuple[str, dict[str, Any]]]:
    for p in predictions:
        columns = zip(p.tokens, p.tags, p.confidences, word_ranges(p.sentence), strict=True)
        for word, tag, confidence, (start, end) in columns:
            yield tag, {"score": confidence, "word": word, "start": start, "end": end}
