"""Records and DataFrames. Those with a token in each row are tables; the rest are sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from neurotag.data.formats.names import TAG_NAMES, TASK_NAMES, TOKEN_NAMES, plain_name
from neurotag.data.formats.records.json_text import json_records
from neurotag.data.formats.records.nesting import Record, unwrapped
from neurotag.data.formats.records.sentences import record_sentences
from neurotag.data.formats.tables.grids import read_grid
from neurotag.data.options import ReadOptions
from neurotag.data.shape import are_span_tags
from neurotag.data.source import Source, TextSource
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize

_SAMPLE = 200
_COLLECTIONS = (list, tuple, dict, np.ndarray)


def read_json(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the sentences of a file of JSON or JSON Lines."""
    return read_records(source, json_records(source), options, split)


def read_records(
    source: Source,
    records: Iterable[Record],
    options: ReadOptions,
    split: Tokenize,
    class_names: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[Sentence]:
    """Read records of any layout. `class_names` are those of a dataset's ClassLabel columns."""
    records = unwrapped(records, source, options)
    sample = list(islice(records, _SAMPLE))
    records = chain(sample, records)
    if not are_table_rows([record for _, record in sample], options):
        yield from record_sentences(source, records, options, split, class_names)
        return
    names = list(dict.fromkeys(name for _, record in sample for name in record))
    table = Source(f"{source.name} as a table", source)
    rows = chain([names], _cells(records, names, source))
    yield from read_grid(table, rows, replace(options, header=True), split)


def are_table_rows(sample: list[Any], options: ReadOptions) -> bool:
    """Say whether the records hold no lists, but single words, or tags in a string."""
    if not sample or not all(isinstance(record, Mapping) for record in sample):
        return False
    columns: dict[str, list[str]] = {}
    for record in sample:
        for name, value in record.items():
            if isinstance(value, _COLLECTIONS):
                return False
            if isinstance(value, str):
                columns.setdefault(plain_name(name), []).append(value)
    if options.sentence is not None or any(n in columns for n in TOKEN_NAMES if n != "text"):
        return True
    named = [plain_name(options.label), *TAG_NAMES, *TASK_NAMES]
    items = [" ".join(columns[name]).split() for name in named if name in columns]
    return any(tags and are_span_tags(tags) for tags in items)


def _cells(records: Iterable[Record], names: list[str], source: Source) -> Iterator[list[Any]]:
    for line, record in records:
        if not isinstance(record, Mapping):
            raise source.error(line, f"unlike the others, this record has no {', '.join(names)}.")
        yield [record.get(name) for name in names]


def is_frame(value: Any) -> bool:
    """Say whether `value` is a DataFrame, without importing pandas."""
    return hasattr(value, "itertuples") and hasattr(value, "columns")


def read_frame(
    source: Source, frame: Any, options: ReadOptions, split: Tokenize
) -> Iterator[Sentence]:
    """Read a pandas DataFrame as the same table is read from a file."""
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    names = list(frame.columns)
    rest = (list(map(_plain, row)) for row in frame.itertuples(index=False, name=None))
    sample = list(islice(rest, _SAMPLE))
    rows = chain(sample, rest)
    if any(isinstance(cell, _COLLECTIONS) for row in sample for cell in row):
        records = ((-n, dict(zip(names, row, strict=True))) for n, row in enumerate(rows, 1))
        return record_sentences(source, records, options, split)
    if any(cell is None for row in sample for cell in row):
        source.decisions.append("missing values as empty cells")
    if names == list(range(len(names))):  # pandas numbers the columns of a file with no header
        return read_grid(source, rows, options, split)
    return read_grid(source, chain([names], rows), replace(options, header=True), split)


def _plain(value: Any) -> Any:
    """Give a cell as Python's own types, with None for any kind of missing value."""
    import pandas

    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return None if not isinstance(value, _COLLECTIONS) and pandas.isna(value) else value
