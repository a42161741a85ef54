"""What a line break does to a sentence in quoted mail, in a table and in a broken word."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise

from neurotag.text.sentence import Range
from neurotag.text.sentence_ends import find_wraps

LIST_MARKER = r"(?:\(?(?:\d{1,3}(?:\.\d{1,3})*|[a-zA-Z]|[ivx]{2,4}|[IVX]{2,4})[.)])"
_QUOTES = re.compile(r"(?:[ \t]*+>)*+")
_QUOTES_OF_A_LINE = re.compile(r"(?<=[\r\n])(?:[ \t]*+>)++")
# A tab after a bullet or a number indents an item of a list. Any other in a line parts two cells.
_INDENT = re.compile(rf"\s*+(?:(?:[-*•–·]|{LIST_MARKER}) *+\t\s*+)?")
_CELL_END = re.compile(r"(?<=\S) *+\t(?=[ \t]*+\S)")
_LINE_WITH_A_TAB = re.compile(r"(?<![^\r\n])[^\r\n\t]*+\t[^\r\n]*+")
_LETTER = r"[^\W\d_]"
_BROKEN_WORD = re.compile(
    rf"[-‐\u00ad](?<=[\w\u0300-\u036f]{{2}}.)(?P<space>[ \t]*+(?:\r\n?|\n)[ \t]*+)"
    rf"(?!(?:and|or|to|und|oder|bzw|og|och|en|of)\b)(?P<rest>{_LETTER}{{2}}[\w\u0300-\u036f]*+-?)"
)
_FIRST_PART = re.compile(r"[\w-]+$")
# Words that are followed by a hyphen of their own more often than by the rest of a word.
_HYPHENATED = re.compile(
    r"(?i)self|well|ill|non|half|cross|all|long|short|high|low|full|one|two|three|four|five|"
    r"(?:twen|thir|for|fif|six|seven|eigh|nine)ty|.*[-\d].*"
)
_LONGEST_PART = 30  # characters


def corrected_wraps(paragraph: list[str]) -> list[bool]:
    """Say of each line but the last whether it was wrapped, as `find_wraps` does."""
    if len(paragraph) - sum(map(str.isspace, paragraph)) < 2:
        return [False] * (len(paragraph) - 1)
    whole = "".join(paragraph)
    lines = paragraph
    if ">" in whole:
        quotes = [_quotes_of(line) for line in paragraph]
        lines = [line[len(own) :] for line, own in zip(paragraph, quotes, strict=True)]
    wraps = find_wraps(lines)
    for i, (line, after) in enumerate(pairwise(lines)):
        if line.rstrip().endswith(("-", "‐", "\u00ad")):
            broken = _BROKEN_WORD.search(line + after, max(len(line.rstrip()) - 1, 0))
            # A short line before a capital is more likely a greeting, as in "Thanks-".
            if broken and (broken["rest"][0].islower() or len(line) >= _LONGEST_PART):
                wraps[i] = True
    if lines is not paragraph:
        for i, (own, following) in enumerate(pairwise(q.count(">") for q in quotes)):
            # Some mail programs do not quote the rest of a line that they wrap again.
            wraps[i] &= following == own or (following < own and lines[i + 1][:1].islower())
    if "\t" in whole:
        is_row = [any(cell_ends(line)) for line in lines]
        wraps = [wrap and not (is_row[i] or is_row[i + 1]) for i, wrap in enumerate(wraps)]
    return wraps


def _quotes_of(line: str) -> str:
    found = _QUOTES.match(line)
    return found[0] if found else ""


def cell_ends(text: str) -> Iterator[int]:
    """Yield the offset after each cell that a tab parts from the next one in its line."""
    for line in _LINE_WITH_A_TAB.finditer(text):
        indent = _INDENT.match(text, *line.span())
        for tab in _CELL_END.finditer(text, indent.end() if indent else line.start(), line.end()):
            yield tab.start()


def without_quotes(text: str) -> str:
    """Put spaces for the marks that quote each line after the first."""
    if ">" not in text:
        return text
    return _QUOTES_OF_A_LINE.sub(lambda quotes: " " * len(quotes[0]), text)


class Unbroken:
    """A text as it would be with no line quoted and no word broken at a line's end.

    Attributes:
        text: The text so spelled. A hyphen stays before a capital, and in such as "well-known".
    """

    def __init__(self, text: str) -> None:
        text = without_quotes(text)
        gaps = [_gap_in(found) for found in _BROKEN_WORD.finditer(text)]
        parts = _parts_between(text, 0, gaps, len(text))
        self.text = "".join(parts)
        self._original, self._gaps = text, gaps
        self._joints = list(accumulate(map(len, parts[:-1])))
        self._shifts = [0, *accumulate(end - start for start, end in gaps)]

    def spelling(self, start: int, end: int) -> str:
        """Give a stretch of the original text as it is spelled in `text`."""
        gaps = self._gaps[bisect_left(self._gaps, (start,)) : bisect_left(self._gaps, (end,))]
        return (
            "".join(_parts_between(self._original, start, gaps, end)) or self._original[start:end]
        )

    def in_original(self, ranges: list[Range]) -> list[Range]:
        """Give the place in the original text of each of these ranges of `text`."""
        joints, shifts = self._joints, self._shifts
        return [
            (start + shifts[bisect_right(joints, start)], end + shifts[bisect_left(joints, end)])
            for start, end in ranges
        ]


def is_broken(text: str) -> bool:
    """Tell whether `Unbroken` would change a text."""
    return bool(_BROKEN_WORD.search(text) or (">" in text and _QUOTES_OF_A_LINE.search(text)))


def breaks_a_word(text: str, at: int) -> bool:
    """Tell whether the character before `at` is the hyphen of a word that a line's end breaks."""
    return _BROKEN_WORD.match(text, at - 1) is not None


def _parts_between(text: str, start: int, gaps: list[Range], end: int) -> list[str]:
    edges = [start, *(edge for gap in gaps for edge in gap), end]
    return [text[first:last] for first, last in zip(edges[::2], edges[1::2], strict=True)]


def _gap_in(broken: re.Match[str]) -> Range:
    """Give the range of what only the layout has put into a word."""
    text, hyphen, rest = broken.string, broken.start(), broken["rest"]
    found = _FIRST_PART.search(text, max(hyphen - _LONGEST_PART, 0), hyphen)
    first = found[0] if found else ""
    starts_a_name = rest[0].isupper() and not (first.isupper() and rest.isupper())
    is_own = starts_a_name or rest.endswith("-") or _HYPHENATED.fullmatch(first)
    return hyphen + bool(is_own and text[hyphen] != "\u00ad"), broken.end("space")
