"""TableTagger: a function from a table to the same table with tags, for any engine to call."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeVar

import pyarrow as pa

from neurotag.data.arrow_values import holds_text, holds_tokens, value_of, values_of
from neurotag.data.readers.frames import is_frame
from neurotag.errors import NeurotagError, require_package
from neurotag.inference.tagger import Tagger, annotator_for, segmenter_for, tagger_of
from neurotag.system.terminal import quoted
from neurotag.tables.cells import TOKEN_LISTS, CellTagger
from neurotag.tables.columns import AddedColumns, Row
from neurotag.tables.metadata import with_fields
from neurotag.tables.travelling import Models, TravellingModels

if TYPE_CHECKING:
    import pandas
    from pyspark.sql import DataFrame as SparkFrame

Table = TypeVar("Table", "pa.Table", "pa.RecordBatch", "pandas.DataFrame")


@dataclass(frozen=True)
class Origin:
    """Where a batch of rows is from, for messages."""

    name: str = "this table"
    start: int = 0  # the index of its first row


class TableTagger:
    """Tags a column of text or of token lists, and keeps every row and column of the table.

    Call it with an Arrow table, an Arrow record batch or a pandas DataFrame. It gives the same kind
    back, with `tokens`, `tags` and, if the tags mark spans, `spans`. A null cell gives nulls. Its
    pickle holds the model, so workers need no file, and each process loads that only once.

    Args:
        checkpoint: What `neurotag.load` takes or, to set its options, what it gives.
        column: The name of the column to tag.
        prefix: What the new columns' names start with, if the table has such names already.
        on_error: "raise" stops at a bad row, and names it. "record" gives it nulls, and the cause
            in a column `error`.
        segmenter: As for `Tagger.annotate`.
        keep_whole: Whether each cell of text is one sentence. By default it is as in training.
        rules: As for `neurotag.load`. They travel in the pickle too.
        threshold: As for `neurotag.load`.
        recall: As for `neurotag.load`.

    Examples:
        >>> import pyarrow
        >>> tag = neurotag.TableTagger("runs/mine", column="body")
        >>> tagged = tag(pyarrow.table({"id": [7, 8], "body": ["Maria left Lima", None]}))
        >>> tagged.column_names
        ['id', 'body', 'tokens', 'tags', 'spans']
        >>> tagged["tags"].to_pylist()
        [['B-PER', 'O', 'B-LOC'], None]
    """

    def __init__(
        self,
        checkpoint: str | os.PathLike[str] | Tagger,
        column: str = "text",
        *,
        prefix: str = "",
        on_error: Literal["raise", "record"] = "raise",
        segmenter: Tagger | None = None,
        keep_whole: bool | None = None,
        rules: str | os.PathLike[str] | None = None,
        threshold: float | None = None,
        recall: float | None = None,
    ) -> None:
        if on_error not in ("raise", "record"):
            raise NeurotagError(f'on_error must be "raise" or "record", not {quoted(on_error)}.')
        tagger = tagger_of(checkpoint, rules=rules, threshold=threshold, recall=recall)
        if not reads_words_alone(tagger):
            raise NeurotagError(
                "This model reads extra columns or vectors beside the tokens, and a TableTagger "
                "gives it one column. Use Tagger.predict, or neurotag predict output=FILE.parquet."
            )
        segmenter_for(tagger, segmenter)  # a wrong one is refused here, and not in a worker
        self._models = TravellingModels(Models(tagger, segmenter))
        self._column, self._prefix, self._on_error = column, prefix, on_error
        self._keep_whole = keep_whole

    def __call__(self, table: Table) -> Table:
        """Give the table with the new columns after its own. The one given is not changed."""
        if isinstance(table, pa.Table | pa.RecordBatch):
            with self._models.loaded.tagger.engine.suitable_threads():
                return self.tag_part(table, Origin())
        if is_frame(table):
            with self._models.loaded.tagger.engine.suitable_threads():
                return self._tag_frame(table)
        raise NeurotagError(
            "A TableTagger takes an Arrow table or record batch, or a pandas DataFrame, and not "
            f'a {type(table).__name__}. With datasets, use .with_format("arrow").map(tag, '
            "batched=True), and with Spark, tag.on_spark(frame)."
        )

    def schema(self, table: pa.Schema) -> pa.Schema:
        """Give the schema of the result, without tagging anything.

        Args:
            table: The schema of the table to be tagged.

        Returns:
            The same with the new columns. It holds for every batch, even an empty one.

        Examples:
            >>> import pyarrow
            >>> tag = neurotag.TableTagger("runs/mine")
            >>> schema = tag.schema(pyarrow.schema({"text": pyarrow.string()}))
            >>> print(schema.field("tags").type)
            list<item: string>
        """
        return with_fields(table, self._columns_for(table).schema)

    def on_spark(self, frame: "SparkFrame") -> "SparkFrame":
        """Tag a Spark DataFrame through `mapInArrow`. The executors need neurotag installed.

        Args:
            frame: The DataFrame.

        Returns:
            A DataFrame with the new columns. As ever in Spark, only an action starts the work.
        """
        require_package("pyspark", "on_spark")
        from neurotag.tables import spark

        added = self._columns_for(spark.outline_of(frame, self._column)).schema
        travelling = copy.copy(self)
        travelling._models = spark.sent_to_executors(self._models, frame.sparkSession)
        return spark.with_columns(frame, travelling, added)

    def tag_part(self, table: Table, origin: Origin) -> Table:
        """For neurotag's own commands, which set the threads and know where the rows are from."""
        columns = self._columns_for(table.schema)

        def describe(row: int) -> str:
            values = {
                name: value_of(table[name][row]) for name in self._telling(table.column_names)
            }
            return _described(origin.start + row, origin.name, values)

        groups = self._rows(values_of(table[self._column]), columns, describe)
        batches = [pa.RecordBatch.from_pylist(rows, columns.schema) for rows in groups]
        added: list[pa.Array | pa.ChunkedArray] = pa.Table.from_batches(
            batches, columns.schema
        ).columns
        if isinstance(table, pa.RecordBatch):
            added = [column.combine_chunks() for column in added]
        return type(table).from_arrays([*table.columns, *added], schema=self.schema(table.schema))

    def _tag_frame(self, frame: "pandas.DataFrame") -> "pandas.DataFrame":
        import pandas

        self._require_column(list(frame.columns))
        column = frame[self._column]
        values = [None if null else cell for cell, null in zip(column, column.isna(), strict=True)]
        kinds = (isinstance(v, TOKEN_LISTS) for v in values if isinstance(v, (str, *TOKEN_LISTS)))
        columns = self._columns(list(frame.columns), has_lists=next(kinds, None))

        def describe(row: int) -> str:
            values = {name: frame[name].iloc[row] for name in self._telling(list(frame.columns))}
            return _described(frame.index[row], "this DataFrame", values)

        rows = [row for group in self._rows(values, columns, describe) for row in group]
        tagged = frame.copy(deep=False)
        for name in columns.schema.names:
            tagged[name] = pandas.Series([row.get(name) for row in rows], frame.index, dtype=object)
        return tagged

    def _rows(
        self, values: Iterable[object], columns: AddedColumns, describe: Callable[[int], str]
    ) -> Iterator[list[Row]]:
        """Yield the new values of a group of rows at a time. `describe` names a row by position."""
        annotator = annotator_for(*self._models.loaded, self._keep_whole)
        done = 0
        for group in CellTagger(annotator, columns)(values):
            rows = []
            for position, result in enumerate(group, done):
                if not isinstance(result, NeurotagError):
                    rows.append(result)
                elif self._on_error == "record":
                    rows.append(columns.of_error(str(result)))
                else:
                    raise NeurotagError(
                        f"{describe(position)}: {result} To go on past such rows, set on_error="
                        '"record", or for neurotag predict data.bad_records=skip.'
                    )
            done += len(group)
            yield rows

    def _columns_for(self, table: pa.Schema) -> AddedColumns:
        self._require_column(table.names)
        kind = table.field(self._column).type
        if pa.types.is_null(kind):
            return self._columns(table.names, has_lists=None)
        if not holds_text(kind) and not holds_tokens(kind):
            raise NeurotagError(
                f"The column {quoted(self._column)} holds {kind}, and neither text nor lists of "
                "tokens. Cast it to strings, or name another with column=."
            )
        return self._columns(table.names, holds_tokens(kind))

    def _columns(self, names: Sequence[str], has_lists: bool | None) -> AddedColumns:
        """Give the columns to add. `has_lists` is None if the column has no value that tells."""
        if has_lists is None:
            has_lists = self._column == "tokens"
        columns = AddedColumns(
            self._models.loaded.tagger.info,
            self._prefix,
            token_column=self._column if has_lists else None,
            with_error=self._on_error == "record",
        )
        if taken := columns.taken(names):
            raise NeurotagError(
                f"The table already has a column {quoted(taken[0])}, which would be lost. Give the "
                'new ones other names, for example with prefix="predicted_".'
            )
        return columns

    def _require_column(self, names: Sequence[str]) -> None:
        if names.count(self._column) != 1:
            raise NeurotagError(
                f"The table must have one column {quoted(self._column)}, but has "
                f"{quoted(names, 300)}. Name the one to tag with column=."
            )

    def _telling(self, names: Sequence[str]) -> list[str]:
        """Give the columns by which a row can be found again in a large table."""
        ids = [name for name in names if str(name).lower().rpartition("_")[2] == "id"]
        return [*(name for name in ids[:2] if names.count(name) == 1), self._column]


def reads_words_alone(tagger: Tagger) -> bool:
    """Tell whether a model needs nothing but tokens, so that one column can feed it."""
    return not tagger.info.reading.feature_count and not tagger.info.reading.vector_width


def _described(index: object, table: str, values: dict[str, object]) -> str:
    plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in values.items()}  # NumPy's
    cells = " and ".join(f"{quoted(name)} is {quoted(value)}" for name, value in plain.items())
    return f"The row at index {index} of {table}, where {cells}"
