"""Parquet, whose other columns, types and metadata are written again as they were."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from neurotag.data.arrow_values import holds_text
from neurotag.errors import NeurotagError
from neurotag.redaction.files import File, Part
from neurotag.system.terminal import quoted

_ROWS = 8_192  # that are held at once
_CODECS = ("SNAPPY", "GZIP", "BROTLI", "LZ4", "ZSTD")


class ParquetFile(File):
    """A part's `cells` are its batch, its row in that, and the column of each of its texts."""

    unit = "row"
    _schema: pa.Schema
    _has_int96: bool
    _compression = "SNAPPY"

    def parts(self) -> Iterator[Part]:
        with self._reading(), self._open_bytes() as source:
            try:
                yield from self._parts(pq.ParquetFile(source, coerce_int96_timestamp_unit="us"))
            except pa.ArrowException:
                raise NeurotagError(f"{self.name} is damaged, or is not Parquet.") from None

    def _parts(self, file: pq.ParquetFile) -> Iterator[Part]:
        self._schema = schema = file.schema_arrow
        self._has_int96 = any(column.physical_type == "INT96" for column in file.schema)
        if file.num_row_groups:
            codec = file.metadata.row_group(0).column(0).compression
            self._compression = codec if codec in _CODECS else "NONE"
        self._choose_columns(schema.names)
        chosen = [i for i, name in enumerate(schema.names) if name in self.columns]
        for own in map(schema.field, chosen):
            if not holds_text(own.type) and not pa.types.is_null(own.type):
                raise NeurotagError(f"{self.name}: the column {quoted(own.name)} is not text.")
        has_ids = "id" in self.other_columns and schema.names.count("id") == 1
        done = 0
        for batch in file.iter_batches(_ROWS):
            columns = {i: batch.column(i).cast(pa.large_string()) for i in chosen}
            values = {i: own.cast(pa.large_binary()).to_pylist() for i, own in columns.items()}
            ids = batch.column("id").to_pylist() if has_ids else None
            for row in range(len(batch)):
                filled = [i for i in chosen if values[i][row] is not None]
                part = Part([], done + row + 1, ids and str(ids[row]), cells=[batch, row, filled])
                try:
                    part.texts = [values[i][row].decode() for i in filled]
                except UnicodeDecodeError:
                    part.problem = "its text is not UTF-8"
                yield part
            done += len(batch)

    def spelled(self, part: Part, texts: Sequence[str]) -> str:
        return "\0".join(texts)

    def write(self, parts: Iterable[Part], output: IO[bytes]) -> None:
        groups = groupby(parts, key=lambda part: id(part.cells[0]))
        batches = (self._batch(list(own)) for _, own in groups)
        first = next(batches, None)  # the schema is known only once the file has been opened
        with pq.ParquetWriter(
            output,
            self._schema,
            compression=self._compression,
            use_deprecated_int96_timestamps=self._has_int96,
        ) as writer:
            for batch in chain([] if first is None else [first], batches):
                writer.write_batch(batch)

    def _batch(self, parts: list[Part]) -> pa.RecordBatch:
        """Give these rows of one batch. A new dictionary keeps none of a column's old values."""
        batch = parts[0].cells[0]
        if len(parts) < len(batch):
            batch = pa.concat_batches([batch.slice(part.cells[1], 1) for part in parts])
        rows = [dict(zip(part.cells[2], part.new_texts or [], strict=True)) for part in parts]
        columns = batch.columns
        for i, own in enumerate(self._schema):
            if own.name in self.columns and not pa.types.is_null(own.type):
                columns[i] = pa.array([row.get(i) for row in rows], pa.string()).cast(own.type)
        return pa.RecordBatch.from_arrays(columns, schema=self._schema)
