"""Tables that are already cut into cells. They are read as the same table is from a CSV file."""

import csv
import datetime
import io
from collections.abc import Iterable, Iterator
from typing import Any

from neurotag.data.plan import Plan
from neurotag.data.readers.nesting import plain_records
from neurotag.data.source import RecordSource, Source, TextSource


def as_text(source: Source, rows: Iterable[Iterable[Any]]) -> TextSource:
    """Give rows of values as the lines of a CSV file. In messages the first row is line 1."""
    return TextSource(source.name, map(_line, rows), source)


def records_as_text(source: RecordSource, plan: Plan) -> TextSource:
    """Give records that each hold one token as a CSV file, under a header of the plan's keys."""

    def rows() -> Iterator[Iterable[Any]]:
        yield plan.keys
        for record in plain_records(source, plan):
            yield map(record.fields.get, plan.keys)

    return as_text(Source(f"{source.name} as a table", source), rows())


def _line(row: Iterable[Any]) -> str:
    line = io.StringIO()
    cells = list(map(_text, row))
    csv.writer(line).writerow(cells if any(cells) else [])
    return line.getvalue()


def _text(value: Any) -> str:
    """Spell a value as a spreadsheet shows it."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)
