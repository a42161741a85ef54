"""Read and write Parquet files that may be larger than memory."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from neurotag.errors import NeurotagError
from neurotag.system.files import atomic_write
from neurotag.tables.metadata import unified, with_fields
from neurotag.tables.partitions import partition_of, partition_table

_ROWS_READ = 256
_READ_BUFFER = 1 << 20  # bytes; with none, a whole row group is read at once
_ROW_GROUP_BYTES = 8 << 20


@dataclass
class TableStream:
    """A table in parts, which can be read once. Each part comes with the name of its source."""

    schema: pa.Schema
    parts: Iterator[tuple[str, pa.Table]]


def read_parquet(paths: list[Path], output: Path) -> TableStream:
    """Read Parquet files as one table. A column that a file lacks is null in its rows.

    The columns of their partitions come last, but for those that the path of `output` spells too.
    """
    schema = _schema_of(paths[0])
    for path in paths[1:]:
        own = _schema_of(path)
        try:
            schema = schema if own == schema else unified(schema, own)
        except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
            raise NeurotagError(
                f"{path}: its columns do not fit those of the files before it ({error}). Tag it "
                "on its own."
            ) from None
    partitions = partition_table(paths, [*schema.names, *partition_of(output)])
    whole = with_fields(schema, partitions.schema)

    def parts() -> Iterator[tuple[str, pa.Table]]:
        for number, path in enumerate(paths):
            for table in _parts_of(path, schema):
                added = [pa.repeat(column[number], len(table)) for column in partitions.columns]
                yield str(path), pa.Table.from_arrays([*table.columns, *added], schema=whole)

    return TableStream(whole, parts())


def _parts_of(path: Path, schema: pa.Schema) -> Iterator[pa.Table]:
    own = _schema_of(path)
    with _parquet_file(path) as file:
        for batch in file.iter_batches(_ROWS_READ, use_threads=False):
            table = pa.Table.from_batches([batch])
            if table.schema != own:
                table = table.cast(own)
            if own != schema:
                both = [schema.empty_table(), table]
                table = pa.concat_tables(both, promote_options="permissive")
            yield table


def _schema_of(path: Path) -> pa.Schema:
    """Give a file's schema, with INT96 timestamps as Spark reads them: microseconds in UTC.

    pyarrow would make nanoseconds of them, which overflow after the year 2262.
    """
    with _parquet_file(path) as file, _parquet_file(path, int96_unit="ms") as other:
        schema, pairs = file.schema_arrow, zip(file.schema_arrow, other.schema_arrow, strict=True)
        return pa.schema([_in_utc(*pair) for pair in pairs], schema.metadata)


def _in_utc(field: pa.Field, other: pa.Field) -> pa.Field:
    """Put into UTC the timestamps, at any depth, whose unit is not the same in `other`."""
    kind = field.type
    if kind == other.type:
        return field
    if pa.types.is_timestamp(kind):
        return field.with_type(pa.timestamp(kind.unit, kind.tz or "UTC"))
    inner = [_in_utc(kind.field(i), other.type.field(i)) for i in range(kind.num_fields)]
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(inner))
    if pa.types.is_map(kind):
        return field.with_type(pa.map_(*inner[0].type))
    return field.with_type(pa.list_(inner[0]))


@contextmanager
def _parquet_file(path: Path, int96_unit: str = "us") -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(
            path, pre_buffer=False, buffer_size=_READ_BUFFER, coerce_int96_timestamp_unit=int96_unit
        ) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise NeurotagError(f"{path}: damaged Parquet data ({error}). Write it again.") from None


def write_parquet(path: Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> int:
    """Write tables as one file, which takes its name once it is whole. Give the number of rows."""
    waiting: list[pa.Table] = []
    rows = size = 0
    with atomic_write(path) as file, pq.ParquetWriter(file, schema) as writer:
        for table in tables:
            waiting.append(table)
            rows, size = rows + len(table), size + table.nbytes
            if size >= _ROW_GROUP_BYTES:
                writer.write_table(pa.concat_tables(waiting))
                waiting, size = [], 0
        if waiting:
            writer.write_table(pa.concat_tables(waiting))
    return rows
