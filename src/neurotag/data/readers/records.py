"""Read records, each of which holds one sentence or one text, by the fields that a plan names."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neurotag.data.checks.bad_records import BadRecord, Cost
from neurotag.data.checks.pointers import pointer_error, points_elsewhere
from neurotag.data.checks.unread_fields import label_fields
from neurotag.data.inputs import as_vectors
from neurotag.data.options import typed
from neurotag.data.plan import (
    FIELD_FOR_EACH_TYPE,
    LEFT_OUT,
    OWN_FIELDS,
    TOKENS,
    Kind,
    LabelPlan,
    Plan,
    Record,
)
from neurotag.data.readers.agreement import require_agreement
from neurotag.data.readers.inline import parse_markup
from neurotag.data.readers.labels import (
    add_spans,
    from_tags,
    from_token_spans,
    kept_spans,
    over_tokens,
    spelled,
    tagged,
)
from neurotag.data.readers.nesting import document_of, merged_by_text
from neurotag.data.readers.offsets import locate_tokens, placed_spans, token_spans, word_of
from neurotag.data.readers.paths import field_of, is_list, unpacked
from neurotag.data.readers.raw_spans import listed_spans
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import Label, TagSpan, find_spans, marks_spans
from neurotag.text.document import Boundaries, CharSpan, Document
from neurotag.text.origins import keep_text
from neurotag.text.sentence import NO_WORD, SEPARATOR, Labels, Range, Sentence
from neurotag.text.tokenizer import split_at_spaces
from neurotag.text.treebank_text import keep_tagged_text

ClassNames = Mapping[str, Sequence[str]]  # of a dataset's ClassLabel columns


def read_records(
    records: Iterable[Record], source: Source, plan: Plan, class_names: ClassNames
) -> Iterator[Document | Sentence]:
    """Yield a Sentence for each record that has tokens, and a Document for each raw text."""
    if plan.tool.merge is not None and plan.labels:
        records = plan.tool.merge(records, source)
    elif any(labels.name == OWN_FIELDS for labels in plan.labels):
        records = merged_by_text(records, plan)
    reader = _RecordReader(source, plan, class_names)
    for record in records:
        try:
            item = reader.read(record)
        except NeurotagError as error:
            bad = BadRecord(source.name, record.line, str(error), _own_fields(record))
            source.bad_records.add(bad, _cost(record, plan))
            continue
        if item is not None:
            yield item


def labels_in(fields: Mapping[str, Any], labels: LabelPlan, plan: Plan, source: Source) -> Any:
    """Give what a record has for one task, as far as annotators accepted it.

    None means that the record is to be left out.
    """
    if labels.name == FIELD_FOR_EACH_TYPE:
        others = (plan.tokens, *plan.features, *plan.passed_over)
        return {key: value for key, value in fields.items() if is_list(value) and key not in others}
    value = field_of(fields, str(labels.name))
    if plan.tool.review is not None:
        value = plan.tool.review(fields, value, source)
        if value is LEFT_OUT:
            return None
    if value is None and labels.kind is Kind.SPANS:
        source.warnings[f"records with no {labels.name!r} were read as holding no span"] += 1
        return []
    if value is None:
        raise _no_list(fields, str(labels.name))
    return value


@dataclass(frozen=True)
class _RecordReader:
    source: Source
    plan: Plan
    class_names: ClassNames

    def read(self, record: Record) -> Document | Sentence | None:
        """Give what a record holds, or None if annotators left it out. Raise if it does not fit."""
        plan, fields = self.plan, record.fields
        if plan.policy.wants_labels and not fields.keys() <= plan.passed_over:
            self._notice_unread_fields(record)
        values = [labels_in(fields, labels, plan, self.source) for labels in plan.labels]
        if any(value is None for value in values):
            return None
        text = None if plan.text is None else self._text(fields)
        marked: list[CharSpan] = []
        if any(labels.kind is Kind.MARKUP for labels in plan.labels):
            text, marked = parse_markup(text or "")
        listed = [labels for labels in plan.labels if labels.kind is Kind.SPANS]
        counts_tokens = bool(listed) and all(one.convention.unit == TOKENS for one in listed)
        tokens: list[Any] | None
        if plan.tokens is not None:
            tokens = _values(fields, str(plan.tokens))
        elif text is not None and not counts_tokens and not (plan.vectors and not listed):
            return self._document(record, text, None, values, marked)
        else:
            tokens = None if text is None else text.split()
        if text is None or tokens is None or counts_tokens:
            return self._sentence(record, tokens, text, None, values)
        ranges = locate_tokens(tokens, text)
        if plan.policy.is_predicted:  # a tool's spans may well cut its tokens
            return self._document(record, text, ranges, values, marked)
        return self._sentence(record, tokens, text, ranges, values)

    def _sentence(
        self,
        record: Record,
        tokens: list[Any] | None,
        text: str | None,
        ranges: list[Range] | None,
        values: list[Any],
    ) -> Sentence:
        """Make a sentence of a record's own tokens. With `ranges`, it keeps its text."""
        plan, vectors = self.plan, self._vectors(record)
        if tokens is None:
            tokens = [NO_WORD] * len(vectors)
        elif tokens and not isinstance(tokens[0], str):
            tokens = [word_of(token, text or "") for token in tokens]
        _require_text(tokens, "token")
        taggings = []
        for labels, value in zip(plan.labels, values, strict=True):
            if labels.kind is Kind.TAGS:
                taggings.append(self._tagging(record, tokens, labels, value))
                continue
            listed = listed_spans(value, labels)
            if ranges is None or text is None or labels.convention.unit == TOKENS:
                spans = token_spans(listed, tokens, labels.convention, record.base)
                tagging = from_token_spans(spans, tokens, record.line, plan, self.source)
            else:
                placed = placed_spans(listed, text, labels.convention, record.base, self.source)
                kept, _ = kept_spans(placed, text, record.line, labels, plan, self.source)
                tagging = spelled(over_tokens(kept, ranges), len(tokens))
            if labels.twin is not None:
                require_agreement(record, tokens, labels.twin, labels, plan, self.source)
            if not record.is_complete and labels.unknown_tag is not None:
                tagging = tagging._replace(tags=[None if t == "O" else t for t in tagging.tags])
            taggings.append(tagging)
        sentence = tagged(tokens, taggings, plan, features=self._features(record), vectors=vectors)
        if ranges is not None:
            sentence.text, sentence.offsets = text, ranges
        sentence.id, sentence.line = _id_of(record), record.line
        sentence.document = document_of(record.fields) or record.document
        if plan.policy.keep_records:
            sentence.record = _own_fields(record)
        if isinstance(record.given, Sentence):
            keep_text(record.given, sentence)
        if plan.policy.is_predicted:
            keep_tagged_text(record.fields, sentence)
        return sentence

    def _document(
        self,
        record: Record,
        text: str,
        tokens: list[Range] | None,
        values: list[Any],
        marked: list[CharSpan],
    ) -> Document:
        """Make a document of a record's text. `marked` are the spans that its markup gave."""
        plan = self.plan
        if isinstance(record.given, Document):
            document = replace(record.given, tasks={}, left_out=[*record.given.left_out])
        else:
            document = Document(text, _id_of(record), line=record.line)
            document.name = document_of(record.fields) or record.document
            document.features, document.vectors = self._features(record), self._vectors(record)
            document.record = _own_fields(record) if plan.policy.keep_records else None
            has_columns = plan.features or any(one.kind is Kind.TAGS for one in plan.labels)
            if tokens is None and not has_columns:
                document.boundaries = Boundaries(is_record=True)
            else:
                document.boundaries = Boundaries([(0, len(text))], tokens)
        for labels, value in zip(plan.labels, values, strict=True):
            if labels.kind is Kind.TAGS:
                document.token_tags[labels.task] = [*self._tags(record, labels, value).tags]
                continue
            spans = marked
            if labels.kind is Kind.SPANS:
                spans = self._char_spans(record, text, tokens, labels, value)
            add_spans(document, spans, labels, plan, self.source)
            if not record.is_complete and labels.unknown_tag is not None:
                document.unjudged = [(0, len(text))]
        return document

    def _char_spans(
        self, record: Record, text: str, tokens: list[Range] | None, labels: LabelPlan, value: Any
    ) -> list[CharSpan]:
        listed, base = listed_spans(value, labels), record.base
        if labels.convention.unit != TOKENS:
            return placed_spans(listed, text, labels.convention, base, self.source)
        tokens = tokens or split_at_spaces(text)
        found = token_spans(listed, [text[a:b] for a, b in tokens], labels.convention, base)
        extents = [(kind, tokens[start][0], tokens[end - 1][1]) for kind, start, end in found]
        return [CharSpan(kind, start, end, text[start:end]) for kind, start, end in extents]

    def _tags(self, record: Record, labels: LabelPlan, value: Any) -> Labels:
        value = unpacked(value)
        if not is_list(value):
            raise _no_list(record.fields, str(labels.name))
        names = self.class_names.get(str(labels.name), self.plan.policy.tag_names)
        return from_tags([_label(tag, names) for tag in value], labels, self.plan, self.source)

    def _tagging(self, record: Record, tokens: list[str], labels: LabelPlan, value: Any) -> Labels:
        """Give a task's tags, with the inner spans that a Sentence from Python may have."""
        tagging = self._tags(record, labels, value)
        if labels.twin is not None and len(tagging.tags) == len(tokens):
            require_agreement(record, tokens, labels, labels.twin, self.plan, self.source)
        given = record.given
        if not isinstance(given, Sentence):
            return tagging
        is_task = labels.name in given.tasks
        inner = given.task_spans.get(str(labels.name), []) if is_task else given.inner_spans
        if not inner:
            return tagging
        spans = [*find_spans(value), *(TagSpan(*span) for span in inner)]
        for span in spans:
            if not 0 <= span.start < span.end <= len(tokens):
                raise NeurotagError(
                    f"the span {span.start}-{span.end} does not lie within the {len(tokens)} "
                    "tokens. Count tokens from 0, the end exclusive."
                )
        # A Sentence that has inner spans was made to keep them.
        policy = replace(self.plan.policy, overlaps=self.plan.policy.overlaps or "keep")
        plan = replace(self.plan, policy=policy)
        return from_token_spans(spans, tokens, record.line, plan, self.source)

    def _notice_unread_fields(self, record: Record) -> None:
        """Report labels that the sample did not show. If the record has no others, it is bad."""
        plan = self.plan
        if any(labels.name == FIELD_FOR_EACH_TYPE for labels in plan.labels):
            return
        for name in label_fields(record.fields, plan.passed_over):
            choices = f"To read it, set {typed({'label': name})}. If not, {typed({'ignore': name})}"
            if not any(field_of(record.fields, str(labels.name)) for labels in plan.labels):
                raise NeurotagError(
                    f"{quoted(name)} looks like labels, but the first records have none there, so "
                    f"it would not be read. {choices}."
                )
            warning = (
                f"records have {quoted(name)}, which looks like labels and is not read. {choices}"
            )
            self.source.warn(record.line, warning, quoted(field_of(record.fields, name)))

    def _text(self, fields: Mapping[str, Any]) -> str:
        name, policy = str(self.plan.text), self.plan.policy
        text = field_of(fields, name)
        if text is None and policy.keep_records:  # its row is written back, with nulls
            return ""
        if not isinstance(text, str):
            raise NeurotagError(f"{quoted(name)} must be a string, but is {quoted(text)}.")
        if policy.check and points_elsewhere(text, self.plan.tool.has_pointers):
            raise pointer_error(name, text)
        _require_text([text], "text")
        return text

    def _vectors(self, record: Record) -> Any:
        name = self.plan.vectors
        return None if name is None else as_vectors(field_of(record.fields, name))

    def _features(self, record: Record) -> list[list[str]]:
        if isinstance(record.given, Sentence) and record.given.features:
            return record.given.features
        columns = []
        for name in map(str, self.plan.features):
            names = self.class_names.get(name)
            cells = (_label(v, names) if names else v for v in _values(record.fields, name))
            columns.append([str(cell).replace(SEPARATOR, "\\0") for cell in cells])
        return columns


def _id_of(record: Record) -> str | int | None:
    own = record.fields.get("id")
    return own if isinstance(own, str | int) else None


def _own_fields(record: Record) -> dict[str, Any]:
    return dict(record.given if isinstance(record.given, dict) else record.fields)


def _cost(record: Record, plan: Plan) -> Cost:
    """Count what a bad record holds, as far as that can be told."""
    words = field_of(record.fields, str(plan.tokens or plan.text))
    tokens = len(words) if is_list(words) else len(str(words or "").split())
    spans = 0
    for labels in plan.labels:
        value = unpacked(field_of(record.fields, str(labels.name)))
        if labels.kind is Kind.TAGS:
            spans += len(find_spans(value)) if is_list(value) and marks_spans(value) else 0
        elif labels.kind is Kind.SPANS:
            count = len(value) if isinstance(value, list | tuple | Mapping) else 0
            with suppress(NeurotagError):
                accepted = labels_in(record.fields, labels, plan, Source(""))
                count = len(listed_spans(accepted, labels))
            spans += count
    return Cost(tokens, spans)


def _values(fields: Mapping[str, Any], name: str) -> list[Any]:
    found = unpacked(field_of(fields, name))
    if not is_list(found):
        raise _no_list(fields, name)
    return list(found)


def _no_list(fields: Mapping[str, Any], name: str) -> NeurotagError:
    found = field_of(fields, name)
    state = f"is {quoted(found)}" if found is not None or name in fields else "is missing"
    return NeurotagError(f"{quoted(name)} must be a list with an item a token, but {state}.")


def _require_text(values: list[Any], role: str) -> None:
    for value in values:
        if isinstance(value, list):
            raise NeurotagError(f"the {role} {quoted(value)} is a list. Write a record a sentence.")
        if not isinstance(value, str):
            raise NeurotagError(f"the {role} {quoted(value)} is not a string. Put it in quotes.")
    joined = "".join(values)
    if SEPARATOR in joined or joined.encode(errors="ignore").decode() != joined:
        raise NeurotagError(f"a {role} holds a NUL or half of a surrogate pair. Remove it.")


def _label(value: Any, names: Sequence[str] | None) -> Label:
    if is_list(value) and value:
        choices = tuple(dict.fromkeys(str(_label(item, names)) for item in value))
        return choices if len(choices) > 1 else choices[0]
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if names is None:
            raise NeurotagError(
                "the tags are numbers with no names. Give the names in order, for example "
                "'data.tag_names=[O,B-PER,I-PER]'."
            )
        if not 0 <= value < len(names):
            raise NeurotagError(f"the tag {value} has no name: there are {len(names)}, from 0.")
        return names[int(value)]
    if value is None:
        return None
    if not value:
        raise NeurotagError(f"{quoted(value)} is an empty tag. Fill it in.")
    _require_text([value], "tag")
    return value.strip() or value
