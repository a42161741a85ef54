"""The columns that Spark and Hive keep in the names of folders, as in year=2024/part-0.parquet."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_of(path: Path) -> dict[str, str | None]:
    """Give the values that the folders right above a file name, the outermost first."""
    values: dict[str, str | None] = {}
    for folder in reversed(path.parts[:-1]):
        name, equals, value = folder.partition("=")
        if not (name and equals):
            break
        values = {unquote(name): None if value == _NULL else unquote(value)} | values
    return values


def partition_table(paths: list[Path], left_out: Iterable[str]) -> pa.Table:
    """Give a row for each file, with its partition's columns but those that are `left_out`."""
    rows, unwanted = list(map(partition_of, paths)), {name.lower() for name in left_out}
    names = dict.fromkeys(name for row in rows for name in row if name.lower() not in unwanted)
    return pa.table({name: _typed([row.get(name) for row in rows]) for name in names})


def _typed(values: list[str | None]) -> pa.Array:
    """Make numbers or dates of the values as Spark does, unless that loses a spelling like 007."""
    strings = pa.array(values, pa.string())
    for kind in (pa.int32(), pa.int64(), pa.date32()):
        with suppress(pa.ArrowInvalid):
            typed = strings.cast(kind)
            if typed.cast(pa.string()) == strings:
                return typed
    return strings
