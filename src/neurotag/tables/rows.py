"""Make a table of records, whose fields' names and types are known only after the last one."""

import json
import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import pyarrow as pa

from neurotag.data.arrow_values import value_of
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tables.columns import Row
from neurotag.tables.metadata import unified

_ROWS_AT_ONCE = 256
_AS_JSON = pa.large_string()  # stands for a field whose values have no one type
_MISFIT = (pa.ArrowException, OverflowError, TypeError, UnicodeError)
_AS_GIVEN = "bad_record"  # the name of the column for LooseRow.as_given


class LooseRow(dict[str, Any]):
    """The fields of a bad record. They have no say in the types, and are null where they misfit."""

    as_given = ""  # the whole record, which gets a column of its own


class TypedRows(NamedTuple):
    """The schema of the records' own columns, and parts with those and the added columns."""

    schema: pa.Schema
    parts: Iterator[tuple[pa.Table, pa.Table]]


@contextmanager
def typed_rows(
    rows: Iterable[tuple[Row, Row]], added: pa.Schema, known: pa.Schema
) -> Iterator[TypedRows]:
    """Make tables of each record's fields and of the values that were `added` to it.

    The rows wait on the disk. A field gets its `known` type if all its values fit that, and else
    one that they do fit. If there is none, it is written as JSON.
    """
    types: dict[str, pa.DataType] = {}
    fitting = dict(zip(known.names, known.types, strict=True))
    rows, parts, has_loose = iter(rows), 0, False
    with TemporaryFile() as file:
        while part := list(islice(rows, _ROWS_AT_ONCE)):
            good = [own for own, _ in part if not isinstance(own, LooseRow)]
            for name in dict.fromkeys(name for own in good for name in own):
                values = [own.get(name) for own in good]
                types[name] = _common_type(types.get(name, pa.null()), values)
                if name in fitting and not _all_fit(values, fitting[name]):
                    del fitting[name]
            pickle.dump(part, file)
            parts, has_loose = parts + 1, has_loose or len(good) < len(part)
        file.seek(0)
        types = {name: kind if _suits_parquet(kind) else _AS_JSON for name, kind in types.items()}
        as_text = {name for name, kind in types.items() if kind == _AS_JSON} - fitting.keys()
        types = {name: fitting.get(name, kind) for name, kind in types.items()}
        fields = {_in_utf8(str(n)): pa.string() if n in as_text else t for n, t in types.items()}
        as_given = _AS_GIVEN
        while as_given in fields:
            as_given += "_"
        schema = pa.schema(fields | {as_given: pa.string()} if has_loose else fields)

        def tables() -> Iterator[tuple[pa.Table, pa.Table]]:
            for _ in range(parts):
                own, new = zip(*pickle.load(file), strict=True)
                columns = [
                    _json_column(own, name) if name in as_text else _column(own, name, kind)
                    for name, kind in types.items()
                ]
                if has_loose:
                    given = (_in_utf8(r.as_given) if isinstance(r, LooseRow) else None for r in own)
                    columns.append(pa.array(given, pa.string()))
                yield pa.table(columns, schema=schema), pa.Table.from_pylist(list(new), added)

        yield TypedRows(schema, tables())


def _common_type(so_far: pa.DataType, values: list[object]) -> pa.DataType:
    if so_far == _AS_JSON:
        return so_far
    try:
        schemas = (pa.schema({"field": kind}) for kind in (so_far, pa.array(values).type))
        return unified(*schemas).field(0).type
    except _MISFIT:
        return _AS_JSON


def _all_fit(values: list[object], kind: pa.DataType) -> bool:
    try:
        pa.array(values, kind)
    except _MISFIT:
        return False
    return True


def _is_unchanged(value: object, kind: pa.DataType) -> bool:
    """Tell whether a type holds a value as it is. pyarrow would make a list of a string."""
    return _all_fit([value], kind) and value_of(pa.array([value], kind)[0]) == value


def _suits_parquet(kind: pa.DataType) -> bool:
    """Parquet has no place for an object with no fields."""
    if kind == pa.struct([]):
        return False
    return all(_suits_parquet(kind.field(i).type) for i in range(kind.num_fields))


def _json_column(rows: tuple[Row, ...], name: str) -> pa.Array:
    values = (row.get(name) for row in rows)
    return pa.array([None if value is None else as_json(value) for value in values], pa.string())


def _column(rows: tuple[Row, ...], name: str, kind: pa.DataType) -> pa.Array:
    values = [row.get(name) for row in rows]
    for i, row in enumerate(rows):
        if isinstance(row, LooseRow) and not _is_unchanged(values[i], kind):
            values[i] = None
    try:
        return pa.array(values, kind)
    except pa.ArrowInvalid as error:  # such as a very large integer in a column of floats
        raise NeurotagError(
            f"The field {quoted(name)} cannot be kept in Parquet ({error}). Give it values of one "
            "type."
        ) from None


def as_json(value: object) -> str:
    """Spell any value as JSON that Parquet can hold."""
    return _in_utf8(json.dumps(value, ensure_ascii=False, default=str))


def _in_utf8(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()  # as JSON escapes half a surrogate pair
