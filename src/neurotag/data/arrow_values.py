"""Read a column of Arrow as Python's own values."""

from collections.abc import Iterator

import pyarrow as pa

_ROWS_AT_ONCE = 1_024
# What pyarrow raises for a string that is not UTF-8, a date past 9999 or an unknown time zone.
_NO_PYTHON_VALUE = (UnicodeDecodeError, OverflowError, pa.ArrowInvalid)


def holds_text(kind: pa.DataType) -> bool:
    """Tell whether a type is one of Arrow's kinds of string."""
    if pa.types.is_dictionary(kind):
        return holds_text(kind.value_type)
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def holds_tokens(kind: pa.DataType) -> bool:
    """Tell whether a type is a list of strings. Lists that are all empty have items of no type."""
    lists = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
    if not isinstance(kind, (*lists, pa.ListViewType, pa.LargeListViewType)):
        return False
    return holds_text(kind.value_type) or pa.types.is_null(kind.value_type)


def rows_of(table: pa.Table | pa.RecordBatch) -> Iterator[dict[str, object]]:
    """Yield a table's rows, with the values that `value_of` gives."""
    names = table.column_names
    for row in zip(*map(values_of, table.columns), strict=True):
        yield dict(zip(names, row, strict=True))


def values_of(column: pa.Array | pa.ChunkedArray) -> Iterator[object]:
    """Yield a column's values, without holding all of them at once."""
    for start in range(0, len(column), _ROWS_AT_ONCE):
        part = column.slice(start, _ROWS_AT_ONCE)
        try:
            values = part.to_pylist()
        except _NO_PYTHON_VALUE:
            values = list(map(value_of, part))
        yield from values


def value_of(cell: pa.Scalar) -> object:
    """Give a cell's value, even if Python's own type for it cannot hold it.

    Spark lets a string hold any bytes, and those that are not UTF-8 stay bytes. A time that is out
    of Python's range becomes the number that Arrow stores.
    """
    try:
        return cell.as_py()
    except UnicodeDecodeError as error:
        return error.object
    except _NO_PYTHON_VALUE:
        if isinstance(cell, pa.StructScalar):
            return {name: value_of(field) for name, field in cell.items()}
        if isinstance(cell, pa.ListScalar):
            return list(values_of(cell.values))
        return value_of(cell.value) if isinstance(cell.value, pa.Scalar) else cell.value
