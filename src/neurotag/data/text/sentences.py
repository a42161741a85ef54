"""Find the sentences of raw text. They end at punctuation, and at line breaks that do not wrap."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import regex

from neurotag.data.sentence import Sentence
from neurotag.data.text.tokenizer import ABBREVIATIONS, Tokenize, sentence_of, tokenize

_GAP = regex.compile(
    r"""(?<![.!?…।؟])(?P<stop>[.!?…।؟]++["'”’»)\]]*+)\s++(?=["'“‘„«(\[¿¡]*+[\p{Lu}\p{Lo}\p{N}])"""
    r"""|(?P<stop>[。！？]++[”’」』）]*+)"""
)
# What ends in a full stop and does not end a sentence: an abbreviation, an initial, "U.S.",
# the second half of "z. B.", a single Cyrillic letter, and a German ordinal after its article.
_ABBREVIATED = regex.compile(
    rf"""(?<![\w'’])(?:(?i:{ABBREVIATIONS}) | [\p{{Lu}}--I] | \p{{L}}(?:\.\s?\p{{L}})+
      | [\p{{Cyrillic}}--я]
      | (?:[Aa]m|[Ii]m|[Zz]u[mr]|[Vv]om|[Bb]eim|[Dd]e[rmn]|[Dd]ie|[Dd]as)\s\d\d?)\.$""",
    regex.VERBOSE | regex.V1,
)
_PAIRED_LETTER = regex.compile(r"(?<![\w'’])\p{Ll}\.\s\p{L}\.")
_GERMAN_DATE = regex.compile(
    r"(?<!\w)\d\d?\.\s+(?:Januar|Jänner|Februar|März|April|Mai|Juni|Juli|August|September|Oktober|"
    r"November|Dezember|Jahrhunderts?)\b"
)
_ENDS_SENTENCE = regex.compile(r"""(?r)[.!?…।؟。！？]["'”’»)\]]*$""")
_BULLET = regex.compile(r"(?:[-*•–>#]+|\(?\d{1,3}[.)]|\(?[a-z]\))\s")
# A line that ends in one of these cannot end a sentence.
_LEADS_ON = regex.compile(
    r"(?r)(?:,|\b(?:the|an?|of|and|or|in|to|by|from|with|for|at|der|die|und|de|la|le|et|el|y))$"
)
# A line this long that stops in mid-sentence was wrapped, if the next starts in lower case.
_WRAPPED_AT = 50
_NARROWEST, _WIDEST = 30, 135  # of the columns at which prose is wrapped
_NARROWEST_UNHINTED = 40  # narrower lines are wrapped only if some go on in lower case
_FULL = 0.75  # how much of the width a wrapped line fills, with the word that did not fit
_MOST_LINES = 100  # of a paragraph that are weighed together


class Piece(NamedTuple):
    """Some text, with the offset of its first character and the number of its first line."""

    text: str
    start: int
    line: int


def find_sentences(
    lines: Iterable[str], split: Tokenize = tokenize, document: str | None = None
) -> Iterator[Sentence]:
    """Yield the sentences of `lines`, which keep their ends. Offsets count from the first line."""
    for text, start, line in sentence_ranges(lines):
        sentence = sentence_of(text, split(text), start)
        sentence.line, sentence.document = line, document
        yield sentence


def sentence_ranges(lines: Iterable[str]) -> Iterator[Piece]:
    """Give each sentence's text, with no white space around it, and where it starts."""
    for block, start, line in _unwrapped(lines):
        stops = [gap.end("stop") for gap in _GAP.finditer(block)]
        stops = [stop for stop in stops if not _is_abbreviation(block, stop)]
        for begin, end in pairwise([0, *stops, len(block)]):
            piece = block[begin:end]
            indent = len(piece) - len(piece.lstrip())
            if indent < len(piece):
                yield Piece(
                    piece.strip(), start + begin + indent, line + piece.count("\n", 0, indent)
                )
            line += piece.count("\n")


def _is_abbreviation(text: str, stop: int) -> bool:
    """Say whether the mark that ends at `stop` belongs to the word before it."""
    if text[stop - 1] != ".":
        return False
    if _ABBREVIATED.search(text, max(stop - 12, 0), stop) or _PAIRED_LETTER.match(text, stop - 2):
        return True
    return any(_GERMAN_DATE.match(text, max(stop - width, 0)) for width in (2, 3))


def _unwrapped(lines: Iterable[str]) -> Iterator[Piece]:
    """Give the runs of lines that were wrapped, and each other line alone."""
    block: list[str] = []
    start, first = 0, 1
    for line, runs_on in _weighed(lines):
        block.append(line)
        if not runs_on:
            text = "".join(block)
            yield Piece(text, start, first)
            start, first, block = start + len(text), first + len(block), []


def _weighed(lines: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Give each line, and whether its sentence runs on into the next."""
    paragraph: list[str] = []
    for line in lines:
        paragraph.append(line)
        if line.isspace() or len(line) > 100 * _WIDEST or len(paragraph) == _MOST_LINES:
            yield from zip(paragraph, _wraps(paragraph), strict=False)
            paragraph = [line]  # what follows it is not yet known
    yield from zip(paragraph, [*_wraps(paragraph), False], strict=False)


def _wraps(paragraph: list[str]) -> list[bool]:
    """Say of each line but the last whether it was wrapped.

    Before a capital letter, a line was wrapped if it is full and the lines around it are prose.
    Headlines and messages, one to a line, are not.
    """
    lines = [line.strip() for line in paragraph]
    lengths = sorted(len(line) for line in lines if len(line) <= _WIDEST) or [0]
    width = lengths[len(lengths) * 9 // 10]  # a line with a web address may stick out
    steps = list(pairwise(lines))
    ended = [bool(_ENDS_SENTENCE.search(line)) for line in lines]
    full = [
        len(line) <= _WIDEST
        and len(line) + 1 + len(after.partition(" ")[0]) >= max(_FULL * width, _NARROWEST)
        for line, after in steps
    ]
    open_ended = [bool(line and after) and not ended[i] for i, (line, after) in enumerate(steps)]
    hinted = [after[:1].islower() or bool(_LEADS_ON.search(line)) for line, after in steps]
    wrapped = sum(all(signs) for signs in zip(open_ended, full, hinted, strict=True))
    overlong = sum(len(line) > _WIDEST for line in lines)
    is_prose = 3 * wrapped >= sum(open_ended) and wrapped > 4 * overlong
    wraps = [False] * len(lines)
    for i in reversed(range(len(steps))):
        line, after = steps[i]
        if len(line) >= _WRAPPED_AT and line[-1] not in ".!?" and after[:1].islower():
            wraps[i] = True
        elif not (line and after) or _BULLET.match(after):
            continue
        elif ended[i]:
            may_wrap = full[i] and (is_prose or not overlong)
            wraps[i] = may_wrap and _is_abbreviation(f"{line} {after}", len(line))
        elif is_prose:
            wraps[i] = full[i] or hinted[i]
        else:
            goes_on = ended[i + 1] or wraps[i + 1]
            wraps[i] = full[i] and width >= _NARROWEST_UNHINTED and goes_on and not overlong
    return wraps[:-1]
