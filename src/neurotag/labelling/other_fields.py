"""What a corrected copy keeps of its input, besides the text and the labels that are checked."""

import logging
from collections.abc import Mapping
from typing import Any

from neurotag.data.checks.unread_fields import label_fields
from neurotag.data.names import TOKEN_NAMES
from neurotag.data.options import SPAN_PATHS
from neurotag.data.plan import FIELD_FOR_EACH_TYPE, OWN_FIELDS
from neurotag.data.readers.nesting import document_of
from neurotag.data.readers.paths import is_list, steps_of
from neurotag.system.terminal import plural, quoted
from neurotag.text.sentence import Sentence

log = logging.getLogger(__name__)

NOTES = "labelling"  # the field of a record that holds what the command needs to carry on
WRITTEN = ("text", "tokens", "spans", NOTES)  # the fields that the command itself writes


class OtherFields:
    """Chooses the fields that go into the copy, and keeps a list of what does not."""

    def __init__(self) -> None:
        self.empty_records = 0  # which have no sentence to copy
        self._read: set[str] = set()
        self._left_out: dict[str, None] = {}  # in the order in which they were met

    def note_plan(self, _: str, settings: dict[str, Any]) -> None:
        """Take note of the fields that hold the text and the labels of the file that is next."""
        keys = ["token", "text", "label"]
        if settings.get("label") == OWN_FIELDS:
            keys += SPAN_PATHS
        self._read = {NOTES, *(str(settings[key]) for key in keys if key in settings)}

    def of(self, sentence: Sentence) -> dict[str, Any]:
        """Give the other fields of a sentence's record, with its id and its document's name."""
        if sentence.record is None:
            self._left_out["any other columns, comments or annotations"] = None
        text = sentence.origin.text if sentence.origin else sentence.text
        fields = _without(sentence.record or {}, text)
        # Other labels and tokens would not fit a divided text, and `train` might read them.
        paths = {*label_fields(fields, frozenset(self._read)), *self._read, *WRITTEN, *TOKEN_NAMES}
        taken = paths | {steps_of(path)[0] for path in paths}
        for name, value in list(fields.items()):
            if name in self._read or (FIELD_FOR_EACH_TYPE in self._read and is_list(value)):
                del fields[name]
            elif name in taken:
                del fields[name]
                self._left_out[f"the field {quoted(name)}"] = None
        if sentence.id is not None:
            fields.setdefault("id", sentence.id)
        if sentence.document is not None and document_of(fields) is None:
            fields["doc_id"] = sentence.document
        return fields

    def report(self) -> None:
        """Tell what the copy lacks."""
        lacking = list(self._left_out)
        if self.empty_records:
            lacking.append(f"{plural(self.empty_records, 'record')} with no text")
        if lacking:
            log.warning(f"The corrected copy leaves out {', and '.join(lacking)}.")


def _without(fields: Mapping[str, Any], text: str | None) -> dict[str, Any]:
    """Leave out a record's whole text, which would otherwise be repeated for each sentence."""
    return {
        name: _without(value, text) if isinstance(value, Mapping) else value
        for name, value in fields.items()
        if not (isinstance(value, str) and value == text)
    }
