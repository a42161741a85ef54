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
from neurotag.data.formats import registry
from neurotag.data.options import ReadSettings, Tags
from neurotag.data.reading.finding import find_inputs
from neurotag.inference.prediction import Prediction
from neurotag.inference.reading import options_for, read_input
from neurotag.inference.tagger import Tagger
from neurotag.inference.workers import in_workers
from neurotag.system.terminal import plural, quoted
from neurotag.tables.choosing import SAMPLE, column_of_records, column_of_table
from neurotag.tables.columns import AddedColumns, Row
from neurotag.tables.files import TableStream, read_parquet, typed_rows, write_parquet
from neurotag.tables.tagger import Origin, TableTagger, reads_words_alone
from neurotag.text.sentence import Sentence

log = logging.getLogger(__name__)

_PART_BYTES = 256 << 10  # of the tagged column, that a worker is given at once
_MOST_PART_BYTES = 32 << 20  # of all the columns, which may hold pictures
_PREFIX = "predicted_"

# Tags sentences, and gives what a function makes of each wanted prediction and its number.
TagSentences = Callable[[Iterable[Sentence], Callable[[Prediction, int], Row]], Iterable[Row]]


@dataclass(frozen=True)
class ParquetOutput:
    """The file that a command writes, and how the command tags."""

    path: Path
    tagger: Tagger
    segmenter: Tagger | None
    data: ReadSettings
    workers: int

    def write_files(self, source: Any, tag_sentences: TagSentences, by_cell: bool) -> None:
        """Tag the files or the dataset that `source` names.

        A table's column is tagged as TableTagger does it, if `by_cell` allows that. Any other input
        gives a row for each sentence.
        """
        by_cell = by_cell and reads_words_alone(self.tagger)
        inputs = find_inputs(source)
        is_parquet = all(isinstance(item, Path) and self._is_parquet(item) for item in inputs)
        options = options_for(self.tagger.info, self.data, Tags.IGNORED)
        if (
            by_cell
            and is_parquet
            and (column := column_of_table(read_parquet(inputs, self.path), options))
        ):
            self._write_table(read_parquet(inputs, self.path), column)
            return
        rest = read_input(self.tagger, source, self.data, self.segmenter, keep_records=True)
        sample = list(islice(rest, SAMPLE))
        sentences = chain(sample, rest)
        column = column_of_records(sample) if by_cell else None
        if column is None:
            self.write_sentences(sentences, tag_sentences)
        elif is_parquet and column in read_parquet(inputs, self.path).schema.names:
            self._write_table(
                read_parquet(inputs, self.path), column
            )  # the reader's cells are all strings
        else:
            with typed_rows(map(_own_values, sentences), pa.schema([])) as table:
                self._write_table(table, column)

    def write_sentences(self, sentences: Iterator[Sentence], tag_sentences: TagSentences) -> None:
        """Write a row for each sentence, with the fields of its record if it has one."""
        head = list(islice(sentences, 1))
        first = head[0] if head else Sentence([])
        token_column = None
        if first.text is None:
            has_them = (first.record or {}).get("tokens") == first.tokens
            token_column = "tokens" if has_them else ""
        columns = self._free_columns(list(_own_values(first)), token_column)

        def row_of(prediction: Prediction, number: int) -> Row:
            own = _own_values(prediction.sentence)
            if taken := columns.taken(own):
                raise prediction.sentence.error(
                    f"unlike the first record, it has a field {quoted(taken[0])}, which would be "
                    "lost. Rename that."
                )
            return own | columns.of_predictions([prediction], prediction.sentence.text_start)

        with typed_rows(tag_sentences(chain(head, sentences), row_of), columns.schema) as table:
            self._write(table.schema, (part for _, part in table.parts))

    def _is_parquet(self, path: Path) -> bool:
        form = registry.binary_format(path, self.data.format)
        return form is not None and form.name == "parquet"

    def _write_table(self, table: TableStream, column: str) -> None:
        log.info(f"Tagging the column {quoted(column)}")
        token_column = column if holds_tokens(table.schema.field(column).type) else None
        skips = self.data.bad_records == "skip"
        columns = self._free_columns(table.schema.names, token_column, with_error=skips)
        tag = TableTagger(
            self.tagger,
            column,
            prefix=columns.prefix,
            on_error="record" if skips else "raise",
            segmenter=self.segmenter,
        )
        prepare = self.tagger.engine.warm_up_if_quick
        parts = in_workers(tag.tag_part, _joined(table.parts, column), self.workers, prepare)
        if skips:
            parts = _with_bad_rows_counted(parts, f"{columns.prefix}error")
        self._write(tag.schema(table.schema), parts)

    def _free_columns(
        self, names: list[str], token_column: str | None, with_error: bool = False
    ) -> AddedColumns:
        """Give the columns to add, with a prefix if they would otherwise replace one of `names`."""
        with_prefix = partial(
            AddedColumns, self.tagger.info, token_column=token_column, with_error=with_error
        )
        prefix = ""
        while with_prefix(prefix).taken(names):
            prefix += _PREFIX
        if prefix:
            taken = quoted(with_prefix("").taken(names)[0])
            log.info(f"The input has a column {taken}, so the new ones start with {prefix}")
        return with_prefix(prefix)

    def _write(self, schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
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
