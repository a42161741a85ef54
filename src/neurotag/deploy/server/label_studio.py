"""Label Studio's protocol for a machine learning backend."""

import json
import statistics
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

from pydantic import BaseModel, Field

from neurotag.deploy.server.refusal import Refusal
from neurotag.deploy.server.replies import json_list
from neurotag.inference.annotator import word_spans
from neurotag.text.document import CharSpan, Document

_LONGEST_NAME = 1_000  # characters; a reply repeats the config's names for each of its spans

Attributes = dict[str, str]  # of an XML element
Labels = dict[str, tuple[str, str]]  # by the model's name: the control's name, and its own


class SetupRequest(BaseModel):
    """What Label Studio sends when a project connects."""

    label_config: str | None = Field(None, alias="schema")


class PredictRequest(BaseModel):
    """The tasks to be tagged, each with its `data`, and the config that says where the text is."""

    tasks: list[Any] = Field(max_length=1_000_000)  # each unchecked, so that a bad one fails alone
    label_config: str


class _Elements:
    """The <Text> and <Labels> of a labelling config, gathered in one pass."""

    def __init__(self, xml: str) -> None:
        self.texts: list[Attributes] = []
        self.controls: dict[str, list[Labels]] = {}  # by the name of the text that they label
        self._open: list[tuple[str, Labels]] = []  # the <Labels> around the current element
        parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        try:
            parser.Parse(xml, True)
        except (expat.ExpatError, UnicodeEncodeError) as error:
            raise Refusal(422, f"The labelling config is not XML: {error}.") from None

    def _refuse_doctype(self, *declaration: object) -> None:
        raise Refusal(422, "The labelling config must not have a DOCTYPE. Take it out.")

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag == "Text":
            self.texts.append(attributes)
        elif tag == "Labels":
            labels: Labels = {}
            self._open.append((_checked(attributes.get("name", "")), labels))
            for name in set(attributes.get("toName", "").split(",")):
                self.controls.setdefault(name, []).append(labels)
        elif tag == "Label" and self._open:
            control, labels = self._open[-1]
            shown = attributes.get("value", "")
            stored = _checked(attributes.get("alias") or shown)
            for name in (shown, stored, *attributes.get("predicted_values", "").split(",")):
                labels[name.strip().casefold()] = labels[name.strip()] = control, stored

    def _end(self, tag: str) -> None:
        if tag == "Labels":
            self._open.pop()


def _checked(name: str) -> str:
    if len(name) > _LONGEST_NAME:
        cause = f"The labelling config has a name of more than {_LONGEST_NAME:,} characters."
        raise Refusal(422, f"{cause} Shorten it.")
    return name


@dataclass(frozen=True)
class Labelling:
    """What a project's XML says: where the text is, and which control takes each label."""

    field: str  # of a task's data
    to_name: str
    labels: Labels

    @classmethod
    def of(cls, xml: str) -> "Labelling":
        """Read a labelling config. Of several texts, the first that has labels is used."""
        elements = _Elements(xml)
        for text in elements.texts:
            name, value = text.get("name", ""), text.get("value", "")
            if name not in elements.controls or not value.startswith("$") or value == "$":
                continue
            if text.get("valueType") == "url":
                raise Refusal(422, 'Texts are not fetched. Import them without valueType="url".')
            labels = dict(pair for own in elements.controls[name] for pair in own.items())
            return cls(_checked(value[1:]), _checked(name), labels)
        raise Refusal(
            422,
            'The labelling config needs a <Text name="text" value="$text"/> and <Labels> whose '
            "toName names it. Start from the template Named Entity Recognition.",
        )

    def text_of(self, task: Any) -> str | None:
        """Give a task's text, if it has one. A field such as "post.body" may be a nested one."""
        data = task.get("data") if isinstance(task, dict) else None
        if not isinstance(data, dict):
            return None
        value = data.get(self.field)
        if value is None:
            value = data
            for key in self.field.split("."):
                value = value.get(key) if isinstance(value, dict) else None
        if value is None:
            value = data.get("$undefined$")  # a text file's, if it came before the config
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            return None
        return str(value)

    def result(
        self, passages: Iterable[Document], span_tasks: Sequence[str], version: str
    ) -> bytes:
        """Give the reply for one task, as JSON. What the project has no label for is left out.

        A model whose tags mark no spans gives its words. Offsets count code points.
        """
        scores, least_confidences = array("d"), array("d")

        def regions() -> Iterator[dict[str, Any]]:
            for passage in passages:
                spans = [span for name in span_tasks for span in passage.tasks[name]]
                for span in spans if span_tasks else word_spans(passage):
                    if region := self._region(span, passage):
                        scores.append(region["score"])
                        yield region
                if not scores:
                    least_confidences.extend(
                        min(p.confidences) for p in passage.sentences if p.tags
                    )

        result = json_list(regions())
        score = statistics.fmean(scores or least_confidences or [1.0])
        about = json.dumps({"model_version": version, "score": score}).removesuffix("}")
        return b'%b, "result": %b}' % (about.encode(), result)

    def _region(self, span: CharSpan, passage: Document) -> dict[str, Any] | None:
        known = self.labels.get(span.type) or self.labels.get(span.type.casefold())
        if known is None:
            return None
        value = {
            "start": passage.start + span.start_char,
            "end": passage.start + span.end_char,
            "text": passage.text[span.start_char : span.end_char],
            "labels": [known[1]],
        }
        names = {"from_name": known[0], "to_name": self.to_name, "type": "labels"}
        return {**names, "value": value, "score": span.probability}
