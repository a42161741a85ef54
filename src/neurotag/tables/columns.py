"""The columns that tagging adds to a table: their names, their types and their values."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from neurotag.checkpoints.info import ModelInfo
from neurotag.inference.concatenation import joined_tags
from neurotag.inference.prediction import Prediction, Span
from neurotag.text.document import CharSpan, Document

Row = dict[str, Any]  # plain values by column; one that is missing is null

_SPAN_FIELDS = {
    "type": pa.string(),
    "text": pa.string(),
    "start_char": pa.int64(),
    "end_char": pa.int64(),
    "probability": pa.float64(),
}
_TOKEN_POSITIONS = {"start": pa.int64(), "end": pa.int64()}


@dataclass(frozen=True)
class AddedColumns:
    """The columns that one model adds to one table.

    Args:
        info: The model's. Its first task gives `tags` and `spans`, and any other task such columns
            as `lemma_tags`.
        prefix: What each name starts with.
        token_column: None if text is tagged. Otherwise the name of the table's column of tokens,
            or an empty one if the tokens are from elsewhere.
        with_error: Whether there is a column for the cause of a bad row.
    """

    info: ModelInfo
    prefix: str
    token_column: str | None
    with_error: bool

    @cached_property
    def schema(self) -> pa.Schema:
        """The names and types, which depend on no row."""
        strings = pa.list_(pa.string())
        types = {self._tokens: strings} if self._tokens else {}
        for tags, spans in self._of_tasks.values():
            types[tags] = strings
            if spans:
                types[spans] = pa.list_(pa.struct(self._span_fields))
        if self.with_error:
            types[f"{self.prefix}error"] = pa.string()
        return pa.schema(types)

    def taken(self, names: Iterable[object]) -> list[str]:
        """Give those of a table's columns that these would replace. To Spark, case is no help."""
        added = {name.lower() for name in self.schema.names}
        return [str(name) for name in names if str(name).lower() in added]

    def values_for(self, tagged: Document | Prediction) -> Row:
        """Give the values for one cell. Offsets count from the start of its text."""
        sentences = tagged.sentences if isinstance(tagged, Document) else [tagged]
        row: Row = {}
        if self._tokens:
            row[self._tokens] = [token for sentence in sentences for token in sentence.tokens]
        for name, (tags, spans) in self._of_tasks.items():
            row[tags] = joined_tags([sentence.tasks[name].tags for sentence in sentences])
            if spans and isinstance(tagged, Document):
                row[spans] = [self._of_span(span, 0) for span in tagged.tasks[name]]
            elif spans and isinstance(tagged, Prediction):
                start = tagged.sentence.text_start
                row[spans] = [self._of_span(span, start) for span in tagged.tasks[name].spans]
        return row

    def _of_span(self, span: Span | CharSpan, start: int) -> dict[str, Any]:
        values = {field: getattr(span, field) for field in self._span_fields}
        if start and span.start_char is not None and span.end_char is not None:
            values |= {"start_char": span.start_char - start, "end_char": span.end_char - start}
        return values

    def of_error(self, cause: str) -> Row:
        """Give the values for a cell that could not be tagged."""
        return {f"{self.prefix}error": cause}

    @cached_property
    def _tokens(self) -> str | None:
        """The name for the tokens, or None if the table has them under that name already."""
        name = f"{self.prefix}tokens"
        return None if name == self.token_column else name

    @cached_property
    def _of_tasks(self) -> dict[str, tuple[str, str | None]]:
        """For each task, the names for its tags and, if they mark any, for its spans."""
        names = {}
        for name, task in self.info.spec.tasks.items():
            start = (
                self.prefix if name == self.info.spec.main_task_name else f"{self.prefix}{name}_"
            )
            names[name] = f"{start}tags", f"{start}spans" if task.tagset.scheme else None
        return names

    @cached_property
    def _span_fields(self) -> dict[str, pa.DataType]:
        # A list of tokens has no characters to count, so its spans are placed by token.
        fields = _SPAN_FIELDS if self.token_column is None else _SPAN_FIELDS | _TOKEN_POSITIONS
        return fields | {"found_by": pa.string()} if self.info.finder_task else fields
