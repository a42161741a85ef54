"""Tables that are already cut into cells. They are read as the same table is from a CSV file."""

import csv
import datetime
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from neurotag.data.formats.tables.columns import read_table
from neurotag.data.options import ReadOptions
from neurotag.data.source import Source, TextSource
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize


def read_grid(
    source: Source, rows: Iterable[Iterable[Any]], options: ReadOptions, split: Tokenize
) -> Iterator[Sentence]:
    """Read rows of values. In messages a line is a row, and the first row is line 1."""
    text = TextSource(source.name, map(_line, rows), source)
    return read_table(text, replace(options, delimiter=","), split)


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
