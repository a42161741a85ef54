"""Tag cells of text or of tokens, many at a time, and keep a bad one from spoiling the others."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from neurotag.errors import NeurotagError
from neurotag.inference.annotator import Annotator, Divided, each_or_error
from neurotag.system.terminal import quoted
from neurotag.tables.columns import AddedColumns, Row
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, SEPARATOR, Sentence

# Tagged together. It is a little under the engine's window, so that the last cell fits in too.
_GROUP_TOKENS = 30_000
TOKEN_LISTS = (list, tuple, np.ndarray)  # what a cell of tokens may be

_Cell = Divided | NeurotagError | None  # its sentences, or why it has none, or a null


@dataclass(frozen=True)
class CellTagger:
    """Gives the values of the added columns for each cell of a column."""

    annotator: Annotator
    columns: AddedColumns

    def __call__(self, values: Iterable[object]) -> Iterator[list[Row | NeurotagError]]:
        """Yield each cell's values, or what is wrong with it, a group of cells at a time."""
        group: list[_Cell] = []
        tokens = 0
        for number, value in enumerate(values):
            try:
                cell = None if value is None else self._divided(value, number)
            except NeurotagError as error:
                group.append(error)
            else:
                group.append(cell)
                tokens += cell.size if cell else 0
            if max(tokens, len(group)) >= _GROUP_TOKENS:
                yield self._tag(group)
                group, tokens = [], 0
        if group:
            yield self._tag(group)

    def _divided(self, value: object, number: int) -> Divided:
        """A text is a document of any number of sentences, and a list of tokens is one sentence."""
        if self.columns.token_column is None:
            cell = self.annotator.document_of(_checked_text(value), number)
            divided = self.annotator.divide(cell)
        else:
            divided = self.annotator.divide(Sentence(_checked_tokens(value)))
        if any(len(sentence.tokens) > MAX_SENTENCE_TOKENS for sentence in divided.sentences):
            raise NeurotagError(
                f"a sentence has more than {MAX_SENTENCE_TOKENS:,} tokens, the limit. Split it."
            )
        return divided

    def _tag(self, cells: list[_Cell]) -> list[Row | NeurotagError]:
        good = [cell for cell in cells if isinstance(cell, Divided)]
        rows = iter(each_or_error(self._rows, good))
        return [next(rows) if isinstance(cell, Divided) else cell or {} for cell in cells]

    def _rows(self, cells: Iterable[Divided]) -> Iterator[Row]:
        return map(self.columns.values_for, self.annotator.annotate(cells))


def _checked_text(value: object) -> str:
    if isinstance(value, bytes):
        raise NeurotagError("it holds bytes, and not text in UTF-8. Decode them.")
    if not isinstance(value, str):
        raise NeurotagError("it is not text. Make it a string, or null.")
    if SEPARATOR in value:
        raise NeurotagError("it holds a NUL character. Remove that.")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise NeurotagError("it holds half of a surrogate pair. Remove that.") from None
    return value


def _checked_tokens(value: object) -> list[str]:
    tokens = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(tokens, list | tuple):
        raise NeurotagError("it is not a list of tokens in UTF-8. Make it one, or null.")
    try:
        joined = "".join(tokens)
    except TypeError:
        stray = next(token for token in tokens if not isinstance(token, str))
        raise NeurotagError(f"the token {quoted(stray)} is not a string. Remove it.") from None
    _checked_text(joined)
    return list(tokens)
