"""Label Studio's protocol for a machine learning backend."""

import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from pydantic import BaseModel, Field

from neurotag.data.sentence import quoted
from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Prediction


class SetupRequest(BaseModel):
    """What Label Studio sends when a project connects."""

    label_config: str | None = Field(None, alias="schema")


class Task(BaseModel):
    """One item to be labelled."""

    data: dict[str, Any]


class PredictRequest(BaseModel):
    """The tasks to be tagged, and the labelling config that says which field is their text."""

    tasks: list[Task]
    label_config: str


@dataclass(frozen=True)
class Labelling:
    """What a project's XML says: where the text is, and which control takes each label."""

    field: str  # of a task's data
    to_name: str
    labels: dict[str, tuple[str, str]]  # by the model's name: the control's name, and its own

    @classmethod
    def of(cls, xml: str) -> "Labelling":
        """Read a labelling config. Of several texts, the first that has labels is used."""
        if "<!DOCTYPE" in xml:
            raise NeurotagError("The labelling config must not have a DOCTYPE. Take it out.")
        try:
            root = ElementTree.fromstring(xml)
        except (ElementTree.ParseError, ValueError) as error:
            raise NeurotagError(f"The labelling config is not XML: {error}.") from None
        for text in root.iter("Text"):
            name, field = text.get("name", ""), re.fullmatch(r"\$(.+)", text.get("value", ""))
            controls = [c for c in root.iter("Labels") if name in c.get("toName", "").split(",")]
            if not controls or not field:
                continue
            if text.get("valueType") == "url":
                raise NeurotagError('Texts are not fetched. Import them without valueType="url".')
            return cls(field[1], name, dict(pair for c in controls for pair in _labels_of(c)))
        raise NeurotagError(
            'The labelling config needs a <Text name="text" value="$text"/> and <Labels> whose '
            "toName names it. Start from the template Named Entity Recognition."
        )

    def text_of(self, task: Task) -> str:
        """Give a task's text. A field with dots, such as "post.body", may lie in nested objects."""
        value: Any = task.data.get(self.field)
        if value is None:
            value = task.data
            for key in self.field.split("."):
                value = value.get(key) if isinstance(value, dict) else None
        if value is None:
            value = task.data.get("$undefined$")  # a text file's, if it came before the config
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise NeurotagError(f"A task's data has no text in its field {quoted(self.field)}.")
        return str(value)

    def result(
        self, predictions: Sequence[Prediction], span_tasks: Sequence[str], version: str
    ) -> dict[str, Any]:
        """Give the reply for one task. What the project has no label for is left out."""
        regions: list[dict[str, Any]] = []
        for prediction in predictions:
            for label, value, score in _regions(prediction, span_tasks):
                known = self.labels.get(label) or self.labels.get(label.casefold())
                if known is not None:
                    names = {"from_name": known[0], "to_name": self.to_name, "type": "labels"}
                    regions.append(
                        {**names, "value": value | {"labels": [known[1]]}, "score": score}
                    )
        scores = [region["score"] for region in regions]
        scores = scores or [min(p.confidences) for p in predictions if p.tags] or [1.0]
        return {"model_version": version, "score": statistics.fmean(scores), "result": regions}


def _labels_of(control: ElementTree.Element) -> Iterator[tuple[str, tuple[str, str]]]:
    for label in control.iter("Label"):
        shown = label.get("value", "")
        stored = label.get("alias") or shown
        for name in (shown, stored, *label.get("predicted_values", "").split(",")):
            for spelling in (name.strip().casefold(), name.strip()):
                yield spelling, (control.get("name", ""), stored)


def _regions(
    whole: Prediction, span_tasks: Sequence[str]
) -> Iterator[tuple[str, dict[str, Any], float]]:
    """Give the spans or, for a model with none, the tokens. Offsets count code points."""
    for name in span_tasks:
        for span in whole.tasks[name].spans:
            value = {"start": span.start_char, "end": span.end_char, "text": span.text}
            yield span.type, value, span.probability
    if not span_tasks:
        columns = zip(whole.tokens, whole.tags, whole.confidences, whole.offsets or [], strict=True)
        for token, tag, confidence, (start, end) in columns:
            yield tag, {"start": start, "end": end, "text": token}, confidence
