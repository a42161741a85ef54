"""Write what `neurotag predict` finds as Parquet, beside the columns that the input had."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import pyarrow as pa

from neurotag.data.arrow_values import holds_tokens
from neurotag.data.checks.bad_records import BadRecord
from neurotag.data.options import ReadSettings, Tags
from neurotag.data.sniff.formats import binary_format
from neurotag.inference.annotator import Item
from neurotag.inference.prediction import Prediction
from neurotag.inference.reading import options_for
from neurotag.inference.results import Results
from neurotag.inference.tagger import Tagger
from neurotag.inference.workers import in_workers
from neurotag.system.terminal import plural, quoted
from neurotag.tables.choosing import SAMPLE, column_of_records, column_of_table
from neurotag.tables.columns import AddedColumns, Row
from neurotag.tables.files import TableStream, read_parquet, write_parquet
from neurotag.tables.partitions import partition_of, partition_table
from neurotag.tables.rows import LooseRow, as_json, typed_rows
from neurotag.tables.tagger import Origin, TableTagger, reads_words_alone
from neurotag.text.sentence import Sentence

log = logging.getLogger(__name__)

_PART_BYTES = 256 << 10  # of the tagged column, that a worker is given at once
_MOST_PART_BYTES = 32 << 20  # of all the columns, which may hold pictures
_PREFIX = "predicted_"
_WORKING_PREFIX = "_"  # of the added columns, until all the input's names are known


@dataclass(frozen=True)
class ParquetOutput:
    """The file that a command writes, and how the command tags."""

    path: Path
    tagger: Tagger
    segmenter: Tagger | None
    data: ReadSettings
    results: Results

    def write(self, inputs: list[Any], read: Callable[[], Iterator[Item]]) -> None:
        """Tag files or datasets, whose items `read` gives, with the fields of their records.

        A column of Parquet files is tagged in place, so that the others keep their types.
        """
        is_parquet = all(isinstance(item, Path) and self._is_parquet(item) for item in inputs)
        # Pins and a ranking are matters of sentences, and not of a table's cells.
        by_cell = self.data.unknown_tag is None and self.results.top is None
        in_place = is_parquet and by_cell and reads_words_alone(self.tagger)
        options = options_for(self.tagger.info, self.data, Tags.IGNORED)
        table = partial(read_parquet, inputs, self.path)
        if in_place and (column := column_of_table(table(), options)):
            self._write_table(table(), column)
            return
        rest = read()
        head = list(islice(rest, SAMPLE))
        sample = [item for item in head if not isinstance(item, BadRecord)]
        column = column_of_records(sample)
        if in_place and column is not None and column in table().schema.names:
            self._write_table(table(), column)
            return
        token_column = None
        if sample and isinstance(first := sample[0], Sentence) and first.text is None:
            token_column = "tokens" if (first.record or {}).get("tokens") == first.tokens else ""
        self._write_items(chain(head, rest), inputs if is_parquet else [], column, token_column)

    def _write_items(
        self, items: Iterable[Item], files: list[Path], column: str | None, token_column: str | None
    ) -> None:
        """Write a row for each record, bad ones too, and otherwise for each sentence.

        Args:
            items: What the reader gives.
            files: Its Parquet files, which give the columns their types, and may have partitions.
            column: The field that holds the records' text, if that is known.
            token_column: As AddedColumns takes it.
        """
        working = AddedColumns(self.tagger.info, _WORKING_PREFIX, token_column, self.results.skips)
        partitions = partition_table(files, partition_of(self.path)).to_pylist()
        partition_by_file = dict(zip(map(str, files), partitions, strict=False))

        def row_of(prediction: Prediction, number: int) -> tuple[Row, Row]:
            own = _own_values(prediction.sentence)
            for name, value in partition_by_file.get(prediction.sentence.source, {}).items():
                own.setdefault(name, value)
            is_null = column is not None and own.get(column) is None and not prediction.tags
            return own, {} if is_null else working.values_for(prediction)

        def row_of_bad(bad: BadRecord) -> tuple[Row, Row]:
            own = LooseRow(partition_by_file.get(bad.source, {}) | (bad.record or {}))
            own.as_given = (bad.raw or (as_json(bad.record) if bad.record else "")).rstrip("\r\n")
            return own, working.of_error(str(bad))

        known = read_parquet(files, self.path).schema if files else pa.schema([])
        written = self.results.written(items, row_of, row_of_bad)
        with typed_rows(written, working.schema, known) as rows:
            columns = self._free_columns(rows.schema.names, token_column)
            schema = pa.schema([*rows.schema, *columns.schema])
            names = [_WORKING_PREFIX + n.removeprefix(columns.prefix) for n in columns.schema.names]
            parts = (
                pa.Table.from_arrays([*own.columns, *added.select(names).columns], schema=schema)
                for own, added in rows.parts
            )
            self._write(schema, parts, columns)

    def _is_parquet(self, path: Path) -> bool:
        return binary_format(path, self.data.format) == "parquet"

    def _write_table(self, table: TableStream, column: str) -> None:
        log.info(f"Tagging the column {quoted(column)}")
        token_column = column if holds_tokens(table.schema.field(column).type) else None
        columns = self._free_columns(table.schema.names, token_column)
        tag = TableTagger(
            self.tagger,
            column,
            prefix=columns.prefix,
            on_error="record" if columns.with_error else "raise",
            segmenter=self.segmenter,
            keep_whole=self.data.keep_whole,
        )
        prepare, workers = self.tagger.engine.warm_up_if_quick, self.results.workers
        parts = in_workers(tag.tag_part, _joined(table.parts, column), workers, prepare)
        self._write(tag.schema(table.schema), parts, columns)

    def _free_columns(self, names: list[str], token_column: str | None) -> AddedColumns:
        """Give the columns to add, with a prefix if they would otherwise replace one of `names`."""
        with_prefix = partial(
            AddedColumns, self.tagger.info, token_column=token_column, with_error=self.results.skips
        )
        prefix = ""
        while with_prefix(prefix).taken(names):
            prefix += _PREFIX
        if prefix:
            taken = quoted(with_prefix("").taken(names)[0])
            log.info(f"The input has a column {taken}, so the new ones start with {prefix}")
        return with_prefix(prefix)

    def _write(self, schema: pa.Schema, parts: Iterable[pa.Table], added: AddedColumns) -> None:
        if added.with_error:
            parts = _with_bad_rows_counted(parts, f"{added.prefix}error")
        rows = write_parquet(self.path, schema, parts)
        log.info(f"Wrote {plural(rows, 'row')} to {self.path} (parquet)")


def _own_values(sentence: Sentence) -> Row:
    """Give the columns of a sentence's record or, if it had none, what is known of its place."""
    if sentence.record is not None:
        return dict(sentence.record)
    known: Row = {"source": sentence.source or None, "line": abs(sentence.line) or None}
    known["id"] = sentence.id
    if sentence.text is not None:
        known |= {"text": sentence.text, "text_start": sentence.text_start}
    return {name: value for name, value in known.items() if value is not None}


def _joined(
    parts: Iterable[tuple[str, pa.Table]], column: str
) -> Iterator[tuple[pa.Table, Origin]]:
    """Join the parts of each source until they are worth sending to a worker."""
    for source, own in groupby(parts, key=itemgetter(0)):
        waiting: list[pa.Table] = []
        start = rows = text_bytes = all_bytes = 0
        for _, part in own:
            waiting.append(part)
            rows += len(part)
            text_bytes, all_bytes = text_bytes + part[column].nbytes, all_bytes + part.nbytes
            if text_bytes >= _PART_BYTES or all_bytes >= _MOST_PART_BYTES:
                yield pa.concat_tables(waiting), Origin(source, start)
                waiting, start, text_bytes, all_bytes = [], rows, 0, 0
        if waiting:
            yield pa.concat_tables(waiting), Origin(source, start)


def _with_bad_rows_counted(parts: Iterable[pa.Table], column: str) -> Iterator[pa.Table]:
    bad = 0
    for part in parts:
        bad += len(part) - part[column].null_count
        yield part
    if bad:
        log.warning(f"{plural(bad, 'row')} could not be tagged. The column {column} says why.")
