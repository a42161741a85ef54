"""Settle which of several spans gets a stretch of text, and leave no letter of any uncovered."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import regex

from neurotag.text.document import CharSpan

_FREE = re.compile(b"\0+")
_LETTERS = regex.compile(r"[\p{L}\p{N}](?:.*[\p{L}\p{N}\p{M}])?", regex.S)


def longest_first(spans: Iterable[CharSpan]) -> list[CharSpan]:
    """Sort spans by length and then by place. Those with the same edges keep their order."""
    return sorted(spans, key=lambda span: (span.start_char - span.end_char, span.start_char))


def in_text_order(spans: Iterable[CharSpan]) -> list[CharSpan]:
    """Sort spans by their start, with a span before those inside it."""
    return sorted(spans, key=lambda span: (span.start_char, -span.end_char))


class Taken:
    """The characters of a text that have been given to spans."""

    def __init__(self, text: str) -> None:
        self._text, self._marks = text, bytearray(len(text))

    def is_free(self, span: CharSpan) -> bool:
        """Tell whether none of a span's characters is taken."""
        return self._marks.find(1, span.start_char, span.end_char) < 0

    def rest_of(self, span: CharSpan) -> list[CharSpan]:
        """Give the span if it is free, and otherwise its free parts that have letters or digits."""
        if self.is_free(span):
            return [span]
        free = _FREE.finditer(self._marks, span.start_char, span.end_char)
        parts = filter(None, (_LETTERS.search(self._text, *run.span()) for run in free))
        return [replace(span, start_char=p.start(), end_char=p.end(), text=p[0]) for p in parts]

    def take(self, span: CharSpan) -> None:
        """Mark a span's characters as taken."""
        self._marks[span.start_char : span.end_char] = b"\1" * (span.end_char - span.start_char)

    def share_out(self, spans: Iterable[CharSpan]) -> Iterator[CharSpan]:
        """Give each span in turn whatever of it is still free."""
        for span in spans:
            for part in self.rest_of(span):
                self.take(part)
                yield part
