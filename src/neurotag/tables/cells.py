"""Tag cells of text or of tokens, many at a time, and keep a bad one from spoiling the others."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from neurotag.errors import NeurotagError
from neurotag.inference.tagger import Tagger
from neurotag.system.terminal import quoted
from neurotag.tables.columns import AddedColumns, Row
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, SEPARATOR, Sentence

# Tagged together. It is a little under the engine's window, so that the last cell fits in too.
_GROUP_TOKENS = 30_000
TOKEN_LISTS = (list, tuple, np.ndarray)  # what a cell of tokens may be

_Cell = list[Sentence] | NeurotagError | None  # its sentences, or why it has none, or a null


@dataclass(frozen=True)
class CellTagger:
    """Gives the values of the added columns for each cell of a column."""

    tagger: Tagger
    segmenter: Segmenter
    columns: AddedColumns

    def __call__(self, values: Iterable[object]) -> Iterator[list[Row | NeurotagError]]:
        """Yield each cell's values, or what is wrong with it, a group of cells at a time."""
        group: list[_Cell] = []
        tokens = 0
        for number, value in enumerate(values):
            try:
                sentences = None if value is None else self._sentences(value, str(number))
            except NeurotagError as error:
                group.append(error)
            else:
                group.append(sentences)
                tokens += sum(len(sentence.tokens) for sentence in sentences or [])
            if max(tokens, len(group)) >= _GROUP_TOKENS:
                yield self._tag(group)
                group, tokens = [], 0
        if group:
            yield self._tag(group)

    def _sentences(self, value: object, document: str) -> list[Sentence]:
        """A text is a document of any number of sentences, and a list of tokens is one sentence."""
        if self.columns.token_column is None:
            sentences = self.segmenter.split(_checked_text(value), document)
        else:
            sentences = [Sentence(_checked_tokens(value))]
        if any(len(sentence.tokens) > MAX_SENTENCE_TOKENS for sentence in sentences):
            raise NeurotagError(
                f"a sentence has more than {MAX_SENTENCE_TOKENS:,} tokens, the limit. Split it."
            )
        return sentences

    def _tag(self, cells: list[_Cell]) -> list[Row | NeurotagError]:
        sentences = chain.from_iterable(cell for cell in cells if isinstance(cell, list))
        predictions = self.tagger.stream(sentences)
        results: list[Row | NeurotagError] = []
        try:
            for cell in cells:
                if isinstance(cell, list):
                    results.append(self.columns.of_predictions(islice(predictions, len(cell))))
                else:
                    results.append(cell or {})
        except NeurotagError as error:  # the model refuses a sentence, so find out whose it is
            if len(cells) == 1:
                return [error]
            middle = len(cells) // 2
            return self._tag(cells[:middle]) + self._tag(cells[middle:])
        return results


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
