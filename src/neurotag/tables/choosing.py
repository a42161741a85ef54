"""Choose the column of a file that `neurotag predict` tags, as the readers choose it."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from neurotag.data.arrow_values import holds_text, holds_tokens, rows_of
from neurotag.data.options import Column, ReadOptions
from neurotag.data.plan import Plan, Record
from neurotag.data.sniff.records import are_table_rows, plan_fields
from neurotag.errors import NeurotagError
from neurotag.tables.files import TableStream
from neurotag.text.document import Document
from neurotag.text.sentence import Sentence

SAMPLE = 200  # rows


def column_of_table(table: TableStream, options: ReadOptions) -> str | None:
    """Give the column with each row's text or tokens, or None if it takes a reader to tell.

    That is so for a table with a token in each row, or with its text in a nested field.
    """
    _, first = next(table.parts, ("", table.schema.empty_table()))
    sample: list[Mapping[str, Any]] = list(rows_of(first[:SAMPLE]))
    if are_table_rows(list(map(Record, sample)), options):
        return None
    name = options.token or options.text or _guess(sample, options)
    if name is None:  # the first rows may be null, or there may be none, so go by the types
        name = _guess([_example(table.schema, sample), *sample], options)
    if table.schema.names.count(name) != 1:
        return None
    kind = table.schema.field(name).type
    return str(name) if holds_text(kind) or holds_tokens(kind) else None


def _guess(sample: list[Mapping[str, Any]], options: ReadOptions) -> Column | None:
    try:
        plan = plan_fields(map(Record, sample), Plan(), options)
    except NeurotagError:  # the reader will say so, with the file's name
        return None
    return plan.tokens or plan.text


def _example(schema: pa.Schema, sample: list[Mapping[str, Any]]) -> dict[str, object]:
    """Make up a value for each column of text or tokens that has none in the sample."""
    empty = [field for field in schema if all(row[field.name] is None for row in sample)]
    texts = {field.name: "some running text" for field in empty if holds_text(field.type)}
    return {**texts, **{field.name: ["token"] for field in empty if holds_tokens(field.type)}}


def column_of_records(sample: list[Document | Sentence]) -> str | None:
    """Give the field of their records that holds the text of these items, if there is one."""
    if not sample or sample[0].record is None:
        return None
    for name in sample[0].record:
        if all(((s.record or {}).get(name) or "") == s.text for s in sample):
            return name
    return None
