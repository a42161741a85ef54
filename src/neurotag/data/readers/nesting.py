"""Get plain records out of a source's values, by the plan's paths and its tool."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from neurotag.data.checks.bad_records import BadRecord, Cost
from neurotag.data.checks.unread_fields import lists_spans
from neurotag.data.names import DOCUMENT_ID
from neurotag.data.plan import OWN_FIELDS, Plan, Record
from neurotag.data.readers.json_text import InvalidJson
from neurotag.data.readers.paths import EACH, field_of, is_list, steps_of, unpacked
from neurotag.data.source import RecordSource, Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.document import Document
from neurotag.text.sentence import Place, Sentence

_Routes = dict[Any, Any]  # the next steps of the paths to the records; None where one ends


def plain_records(source: RecordSource, plan: Plan) -> Iterator[Record]:
    """Yield the fields of each sentence or text. A value that is neither is a bad record."""
    split, count = plan.tool.split or as_records, 0
    for line, value, document in unwrapped_values(source, plan.records):
        if type(value) is dict and not plan.records and plan.tool.split is None:
            count += 1
            yield Record(value, line)
            continue
        try:
            records = list(split(value))
        except (NeurotagError, LookupError, TypeError, AttributeError) as error:
            # A tool's function takes its keys for granted, and this is where they are missed.
            problem = f"{quoted(value)} is not laid out as {plan.tool.name}'s records are."
            if isinstance(error, NeurotagError):
                problem = str(error)
            count += 1
            place = Place.of_record(count) if plan.records else line
            _add_bad_value(source, place, problem, value)
            continue
        has_own_line = Place(line).is_line and not plan.records and len(records) == 1
        for record in records:
            count += 1
            place = line if has_own_line else Place.of_record(count)
            yield record._replace(line=place, document=record.document or document)


def unwrapped_values(
    source: RecordSource, paths: Sequence[str]
) -> Iterator[tuple[int, Any, str | None]]:
    """Yield the values at these paths, or the source's own if there are none.

    Each comes after its place, and before the name of the object around it.
    """
    routes: _Routes = {}
    for path in paths:
        branch = routes
        for step in steps_of(path):
            branch = branch.setdefault(step, {})
        branch[None] = None
    for line, value in source.values():
        if isinstance(value, InvalidJson):
            bad = BadRecord(source.name, line, value.problem, raw=value.line)
            source.bad_records.add(bad, Cost(len(value.line.split())))
        elif not routes:
            yield line, value, None
        elif isinstance(value, Mapping) and _steps_from(value, routes):
            for inner, document in _wrapped(value, routes, None, source):
                yield line, inner, document
        else:
            problem = f"{quoted(value)} has no records at {', '.join(paths)}."
            _add_bad_value(source, line, problem, value)


def _add_bad_value(source: Source, line: int, problem: str, value: Any) -> None:
    written = json.dumps(value, ensure_ascii=False, default=repr)
    source.bad_records.add(BadRecord(source.name, line, problem, raw=written), Cost())


def _steps_from(value: Mapping[str, Any], routes: _Routes) -> list[tuple[Any, _Routes]]:
    return [
        (inner, routes[str(key) if str(key) in routes else EACH])
        for key, inner in value.items()
        if str(key) in routes or EACH in routes
    ]


def _wrapped(
    value: Mapping[str, Any], routes: _Routes, document: str | None, source: Source
) -> Iterator[tuple[Any, str | None]]:
    """Yield the values at the ends of the paths, each with the name of the object around it."""
    document = name_of(value) or document
    for key, inner in value.items():
        if str(key) not in routes and EACH not in routes and lists_spans(key, inner):
            source.warnings[f"lists called {quoted(key)} lie outside the records, unread"] += 1
    for inner, rest in _steps_from(value, routes):
        is_record = EACH in routes and rest == {None: None}  # even if it is a list of tokens
        inner = inner if is_record else unpacked(inner)
        for item in inner if is_list(inner) and not is_record else [inner]:
            is_wrapper = isinstance(item, Mapping) and any(v for v, _ in _steps_from(item, rest))
            if is_wrapper:
                yield from _wrapped(item, rest, document, source)
            elif item is None:  # NER Annotator leaves one for a text that was passed over
                source.notes["null records passed over"] += 1
            elif None in rest or not isinstance(item, Mapping) or not _steps_from(item, rest):
                yield item, document


def as_records(value: Any) -> list[Record]:
    """Give a value as a record, whichever of the usual forms it has, or raise if it has none."""
    match value:
        case Sentence():
            found = {"tokens": value.tokens, "tags": value.tags, "vectors": value.vectors}
            fields = {name: part for name, part in found.items() if part is not None}
            return [Record({**value.tasks, **fields}, document=value.document, given=value)]
        case Document():
            tasks = {"spans": value.spans, **value.tasks} if value.tasks else {}
            rows = {k: [(s.start_char, s.end_char, s.type) for s in v] for k, v in tasks.items()}
            rows.pop("tags", None)
            return [Record({**rows, "text": value.text}, document=value.name, given=value)]
        case Mapping():
            return [Record(value)]
        case str():
            return [Record({"text": value})]
        case [str() as text, Mapping() as labels]:  # spaCy
            return [Record({"text": text, **labels})]
        case [[*tokens], [*tags]] if isinstance(value, tuple) or isinstance(value[0], list):
            return [Record({"tokens": tokens, "tags": tags})]
        case [*items] if all(isinstance(item, str | dict) for item in items):
            return [Record({"tokens": items})]
    return from_pairs(value)


def from_pairs(value: Any) -> list[Record]:
    """Give a list of pairs of a token and its tag as a record, or raise if it is something else."""
    if not are_pairs(value):
        raise NeurotagError(
            f'{quoted(value)} is no sentence. Write {{"tokens": […], "tags": […]}}.'
        )
    return [Record({"tokens": [pair[0] for pair in value], "tags": [pair[1] for pair in value]})]


def are_pairs(value: Any) -> bool:
    """Say whether a value is a list in which each item has two parts."""
    return is_list(value) and all(is_list(pair) and len(pair) == 2 for pair in value)


def merged_by_text(records: Iterable[Record], plan: Plan) -> Iterator[Record]:
    """Give one record for each text, from records that each are a span of theirs, or some spans."""
    [schema] = [labels.schema for labels in plan.labels if labels.name == OWN_FIELDS]
    keys = {steps_of(path)[0] for path in schema or () if path}
    merged: dict[str, Record] = {}
    for record in records:
        text = str(field_of(record.fields, str(plan.text or plan.tokens)))
        first = merged.setdefault(text, record._replace(fields={**record.fields, OWN_FIELDS: []}))
        if span := {key: record.fields[key] for key in keys if record.fields.get(key) is not None}:
            first.fields[OWN_FIELDS].append(span)
    return iter(merged.values())


@lru_cache(maxsize=1024)
def _document_key(keys: tuple[object, ...]) -> list[object]:
    return [key for key in keys if DOCUMENT_ID.fullmatch(str(key).lower())]


def document_of(fields: Mapping[str, Any]) -> str | None:
    """Give the name of the document that a record says it belongs to."""
    meta = fields.get("meta")
    places: list[Any] = [fields, meta] if isinstance(meta, dict) else [fields]
    for place in places:
        for key in _document_key(tuple(place)):
            if isinstance(place[key], str | int):
                return str(place[key])
    return None


def name_of(wrapper: Mapping[str, Any]) -> str | None:
    """Give the name of an object that holds records, which is then that of their document."""
    name = document_of(wrapper)
    own = wrapper.get("id")
    return str(own) if name is None and isinstance(own, str | int) else name
