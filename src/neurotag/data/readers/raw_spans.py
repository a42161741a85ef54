"""Take the spans out of a record's field, by the paths of a schema."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from neurotag.data.plan import LabelPlan, SpanSchema
from neurotag.data.readers.paths import (
    EACH,
    KEY,
    OPTIONAL,
    is_list,
    is_row,
    position_of,
    steps_of,
    unpacked,
    whole_number,
)
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_DEEPEST = 12
_ROW = "row"  # the role of the list of numbers that holds a start and an end

Parts = dict[str, Any]  # the values of one span, by the fields of `SpanSchema`


class RawSpan(NamedTuple):
    """A span as its file lists it, with offsets in the file's own convention."""

    type: str
    start: int | None = None  # None if only its words are given
    end: int | None = None  # None if its words give its length
    quote: str | None = None  # the words that it says it covers
    is_exact: bool = True  # False if the quote may be a normal form of them
    is_measured: bool = False  # whether the end comes from a length, and so is exclusive
    line: int = 0  # where it is listed, if that is not the line of its text
    is_discontinuous: bool = False  # `start` and `end` then enclose all its pieces


@dataclass
class _Node:
    """A place that the paths of a schema pass. Parts that share a place belong to one span."""

    roles: list[str] = field(default_factory=list)  # of the value here
    key_roles: list[str] = field(default_factory=list)  # of the key that leads here
    children: dict[str, "_Node"] = field(default_factory=dict)


def listed_spans(value: Any, labels: LabelPlan) -> list[RawSpan]:
    """Give the spans in a record's field, by the schema of a task that lists spans."""
    assert labels.schema is not None
    return raw_spans(value, labels.schema)


def raw_spans(value: Any, schema: SpanSchema) -> list[RawSpan]:
    """List the spans in a field's value, or raise if anything in it does not fit the schema."""
    value = unpacked(value)
    if not isinstance(value, list | tuple | Mapping):
        raise NeurotagError(f"the spans must be a list, but are {quoted(value)}.")
    spans: list[RawSpan] = []
    has_offsets = is_list(value) and any(type(cell) is int for cell in value)
    is_one = isinstance(value, Mapping) or (
        has_offsets and not isinstance(value[0], Mapping | list)
    )
    if isinstance(value, Mapping) and all(inner is None for inner in value.values()):
        return []
    for item in [value] if is_one else (item for item in value if item is not None):
        try:
            for parts in _parts(item, _tree(schema), 0):
                spans += _spans(parts, schema)
        except _MisfitError as error:
            raise NeurotagError(_misfit(item, schema, str(error))) from None
    return spans


class _MisfitError(Exception):
    """An item lacks a part of a span. The message says which."""


def _misfit(item: Any, schema: SpanSchema, cause: str) -> str:
    paths = ", ".join(f"{role} at {path}" for role, path in schema._asdict().items() if path)
    return (
        f"{quoted(item)} is not a span: {cause}. This file's spans have their {paths}. Write them "
        "all alike."
    )


@lru_cache(maxsize=256)
def _tree(schema: SpanSchema) -> _Node:
    root = _Node()
    for role, path in schema._asdict().items():
        if path is None:
            continue
        node = parent = root
        for step in steps_of(path):
            parent, node = node, node.children.setdefault(EACH if step == KEY else step, _Node())
        (node.key_roles if step == KEY else node.roles).append(role)
        if role == "end" and position_of(step) is not None:
            parent.roles.append(_ROW)
    return root


def _parts(value: Any, node: _Node, depth: int) -> list[Parts]:
    """Give each way to take one value from every branch of the schema, as a join of tables does."""
    if not node.children or value is None:
        return [dict.fromkeys(node.roles, value)]
    value = unpacked(value)
    if depth > _DEEPEST or not isinstance(value, list | tuple | Mapping):
        raise _MisfitError(f"{quoted(value)} is neither an object nor a list")
    if not isinstance(value, Mapping) and not is_row(value):
        items = (item for item in value if item is not None)
        return [parts for item in items for parts in _parts(item, node, depth + 1)]
    found: list[Parts] = [dict.fromkeys(node.roles, value)]
    for step, child in node.children.items():
        branch = [
            parts | dict.fromkeys(child.key_roles, key)
            for key, inner in _reached(value, step)
            for parts in _parts(inner, child, depth + 1)
        ]
        found = [known | parts for known in found for parts in branch]
    return found


def _reached(value: Any, step: str) -> Iterator[tuple[str, Any]]:
    """Yield the keys and the values that one step leads to."""
    if not isinstance(value, Mapping):
        index = position_of(step)
        yield (
            step,
            value[index] if index is not None and -len(value) <= index < len(value) else None,
        )
    elif step != EACH:
        yield step, value.get(step)
    else:  # Parquet gives every row the keys of all, with nulls
        yield from ((str(key), inner) for key, inner in value.items() if inner is not None)


def _spans(parts: Parts, schema: SpanSchema) -> list[RawSpan]:
    """Make the spans of one set of parts. There are several if a part is a list."""
    kind, start, text = parts.get("type"), parts.get("start"), parts.get("text")
    if is_list(start) or (start is None and is_list(kind) and is_list(text)):
        # There is a list for each part, as `datasets` stores spans.
        lists = {role: value for role, value in parts.items() if is_list(value) and role != _ROW}
        if len(set(map(len, lists.values()))) > 1:
            raise _MisfitError("its lists differ in length")
        rows = (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
        return [span for row in rows for span in _spans(parts | row, schema)]
    if is_list(text) and str(schema.text).endswith(EACH):  # all the mentions of one type
        return [span for words in text for span in _spans(parts | {"text": words}, schema)]
    span = _placed(parts, _quote(text), schema)
    return [span._replace(type=name) for name in _types(kind)]


def _types(value: Any) -> list[str]:
    names = []
    for name in value if is_list(value) and value else [value]:
        if is_list(name) and name:  # a path in a taxonomy
            name = name[-1]
        if type(name) is not int and not (name and isinstance(name, str)):
            raise _MisfitError("it names no type")
        names.append(str(name).strip() or str(name))
    return names


def _quote(value: Any) -> str | None:
    if is_list(value) and all(isinstance(word, str) for word in value):
        return " ".join(value) or None
    return str(value) if isinstance(value, str | int | float) and value != "" else None


def _placed(parts: Parts, quote: str | None, schema: SpanSchema) -> RawSpan:
    """Give a span with its offsets and its words, and no type yet."""
    span = RawSpan("", quote=quote, is_exact=not str(schema.text).endswith(OPTIONAL))
    start, stop = parts.get("start"), parts.get("end", parts.get("length"))
    if start is None and str(schema.start).endswith(OPTIONAL):
        start = 0
    if start in (None, -1) and stop is None:  # Google writes -1 if it was not asked for offsets
        if quote is None:
            raise _MisfitError("it has neither offsets nor words")
        return span
    first, last = whole_number(start), whole_number(stop)
    if first is not None and stop is None and quote is not None:
        return span._replace(start=first, is_measured=True)
    if first is None or last is None:
        raise _MisfitError("its offsets are missing, or are no whole numbers")
    if schema.end is None:
        return span._replace(start=first, end=first + last, is_measured=True)
    row = parts.get(_ROW, ())
    if steps_of(schema.end)[-1] == "-1":  # the list has the number of every token
        if list(map(whole_number, row)) != list(range(first, first + len(row))):
            raise _MisfitError("it is discontinuous, and tags can mark only tokens in a row")
    elif len(row) > 2 and all(type(cell) is int for cell in row) and parts.get("type") not in row:
        raise _MisfitError(f"{quoted(row)} is no pair of offsets")
    return span._replace(start=first, end=last)
