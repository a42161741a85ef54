"""A sentence as the user's file spells it."""

import unicodedata
from dataclasses import dataclass, field
from typing import Any

from neurotag.errors import NeurotagError

# A tag, a choice of allowed tags, or None for a tag that is not known.
Label = str | tuple[str, ...] | None

MAX_SENTENCE_TOKENS = 100_000
MAX_TAGS = 2_000
# Joins strings into one. No text holds it: the readers refuse it as a sign of a binary file.
SEPARATOR = "\0"
# The token at a position that has a numeric vector and no word.
NO_WORD = "_"


@dataclass(slots=True)
class Sentence:
    tokens: list[str]
    tags: list[Any] | None = None  # a Label for each token; None if the input has no tags
    features: list[list[str]] = field(default_factory=list)  # extra columns, a list each
    vectors: Any = None  # [tokens, width] numbers
    text: str | None = None
    offsets: list[tuple[int, int]] | None = None  # each token's character range in the input
    text_start: int = 0  # where `text` starts in the input
    id: str | int | None = None  # a record's own, to give back
    source: str = field(default="", compare=False, repr=False)
    line: int = field(default=0, compare=False, repr=False)
    # The lines of a CoNLL-U sentence, comments and line ends included, to write it back.
    conllu: list[str] | None = field(default=None, compare=False, repr=False)

    def error(self, problem: str) -> NeurotagError:
        return NeurotagError(f"{place(self.source, self.line)}: {problem}")


def normalise(word: str) -> str:
    """Give a word in Unicode NFC, so that composed and decomposed accents look the same."""
    return unicodedata.normalize("NFC", word)


def place(source: str, line: int) -> str:
    """Where something stands. Sources with no lines count records, as negative numbers."""
    if line > 0:
        return f"{source or 'text'}, line {line}"
    return f"{source or 'input'}, sentence {-line}" if line else source or "input"


def too_long(source: str, line: int) -> NeurotagError:
    return NeurotagError(
        f"{place(source, line)}: this sentence has more than {MAX_SENTENCE_TOKENS:,} tokens, the "
        "limit. Most likely the sentence breaks are missing: put a blank line after each "
        "sentence, or name the column that numbers them with data.sentence=NAME."
    )


def quoted(value: object, limit: int = 60) -> str:
    """A user's value, short and with no control codes, for a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"
