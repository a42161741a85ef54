"""Find the sentences of raw text. They end at punctuation, and at line breaks that do not wrap."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import regex

from neurotag.text.tokenizer import ABBREVIATIONS

_STOP = r"[\p{Sentence_Terminal}…\u037e]"  # the last is the Greek question mark
_CLOSER = r"""[\p{Pe}\p{Pf}"']"""
_OPENER = r"""[\p{Ps}\p{Pi}"'»¿¡]"""
# The stops of Latin script have other uses, so they end a sentence only before a space and a word.
# German closes with “ and «, and French puts a space inside its guillemets.
_LATIN_STOP = "[.!?…\u2024]"
_GAP = regex.compile(
    rf"""(?={_STOP})(?<!{_STOP})(?:
        (?P<stop>{_LATIN_STOP}++[{_CLOSER}“‘«‹]*+(?:\s[»›](?!\w))?+)
        \s++(?=(?:[«‹—–]\s|{_OPENER})*+(?P<next>[\p{{L}}\p{{N}}]))
      | (?!(?<=\d).\d)  # a decimal point or a date
        (?P<stop>{_LATIN_STOP}*+{_STOP}++
          (?:\s?\d++\s?॥)?+  # the number of a verse
          (?:[\p{{Pe}}\p{{Pf}}]|["'](?!\S))*+(?:\s[»›](?!\w))?+)
    )""",
    regex.VERBOSE | regex.V1,
)
# Before lower case, these end no sentence: an initial, a pause, and a quoted question or cry.
_RUNS_ON = regex.compile(r"(?:(?<![\w'’])\p{Ll}\.|\.\.|…|[!?]\s?[^.!?]+)$")
_LOOK_BACK = 500  # characters of a sentence in which a capital is looked for
# What ends in a full stop and does not end a sentence: an abbreviation, an initial, "U.S.",
# the second half of "z. B.", a single Cyrillic letter, and a German ordinal after its article.
_ABBREVIATED = regex.compile(
    rf"""(?<![\w'’])(?:(?i:{ABBREVIATIONS}) | [\p{{Lu}}--I] | \p{{L}}(?:\.\s?\p{{L}})+
      | [\p{{Cyrillic}}--я]
      | (?:[Aa]m|[Ii]m|[Zz]u[mr]|[Vv]om|[Bb]eim|[Dd]e[rmn]|[Dd]ie|[Dd]as)\s\d\d?)\.$""",
    regex.VERBOSE | regex.V1 | regex.REVERSE,
)
_LISTED, _LONGEST_PLAIN = frozenset(ABBREVIATIONS.split("|")), 12
_PAIRED_LETTER = regex.compile(r"(?<![\w'’])\p{Ll}\.\s\p{L}\.")
_GERMAN_DATE = regex.compile(
    r"(?<!\w)\d\d?\.\s+(?:Januar|Jänner|Februar|März|April|Mai|Juni|Juli|August|September|Oktober|"
    r"November|Dezember|Jahrhunderts?)\b"
)
_ENDS_SENTENCE = regex.compile(rf"(?r){_STOP}{_CLOSER}*(?:\s[»›])?$")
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
_MOST_WRAPPED = 500  # lines; when so many end with no stop, the text has none


# Gives the offset after each sentence in a run of text. The last one's may be left out.
FindEnds = Callable[[str], Iterable[int]]
# Says of each line of a paragraph but the last whether its sentence runs on into the next.
FindWraps = Callable[[list[str]], list[bool]]


class Piece(NamedTuple):
    """Some text, with the offset of its first character and the number of its first line."""

    text: str
    start: int
    line: int
    space_after: str = " "  # empty if the next sentence follows at once


def find_ends(text: str) -> Iterator[int]:
    """Yield the offset after each mark that ends a sentence."""
    gaps = [
        (gap.start(), end, (gap["next"] or "").islower())
        for gap in _GAP.finditer(text)
        if not is_abbreviation(text, end := gap.end("stop"))
    ]
    is_mostly_lower = len(gaps) > 2 and sum(gap[2] for gap in gaps) > max(2, len(gaps) / 2)
    start = 0
    for stop, end, goes_on_in_lower_case in gaps:
        if goes_on_in_lower_case:
            # Only a writer who does not use capitals starts a sentence in this way.
            so_far = text[max(start, stop - _LOOK_BACK) : stop]
            uses_capitals = not (is_mostly_lower or so_far.islower())
            if uses_capitals or _RUNS_ON.search(text, max(stop - 2, 0), end):
                continue
        start = end
        yield start


def sentence_ranges(lines: Iterable[str], ends: FindEnds, wraps: FindWraps) -> Iterator[Piece]:
    """Give each sentence's text, with no white space around it, and where it starts."""
    for block, start, line in _unwrapped(lines, wraps):
        if block.isspace():
            continue
        begin = 0
        for end in (*ends(block), len(block)):
            if text := block[begin:end].strip():
                first = block.index(text[0], begin)
                after = first + len(text)
                space = " " if after == len(block) or block[after].isspace() else ""
                yield Piece(text, start + first, line + block.count("\n", begin, first), space)
            begin, line = end, line + block.count("\n", begin, end)


def is_abbreviation(text: str, stop: int) -> bool:
    """Say whether the mark that ends at `stop` belongs to the word before it."""
    if text[stop - 1] != ".":
        return False
    word = text[max(stop - _LONGEST_PLAIN, 0) : stop - 1].rpartition(" ")[2]
    if len(word) > 1 and word.isascii() and word.isalpha():  # as most are; this is only quicker
        return word.lower() in _LISTED
    if _ABBREVIATED.match(text, max(stop - 12, 0), stop) or _PAIRED_LETTER.match(text, stop - 2):
        return True
    if not text[stop - 2 : stop - 1].isdigit():
        return False
    return any(_GERMAN_DATE.match(text, max(stop - width, 0)) for width in (2, 3))


def _unwrapped(lines: Iterable[str], wraps: FindWraps) -> Iterator[tuple[str, int, int]]:
    """Give each run of wrapped lines, and each other line, with its offset and line number."""
    block: list[str] = []
    start, first = 0, 1
    for line, runs_on in _weighed(lines, wraps):
        block.append(line)
        if not runs_on or len(block) == _MOST_WRAPPED:
            text = "".join(block)
            yield text, start, first
            start, first, block = start + len(text), first + len(block), []


def _weighed(lines: Iterable[str], wraps: FindWraps) -> Iterator[tuple[str, bool]]:
    """Give each line, and whether its sentence runs on into the next."""
    paragraph: list[str] = []
    for line in lines:
        paragraph.append(line)
        if line.isspace() or len(line) > 100 * _WIDEST or len(paragraph) == _MOST_LINES:
            yield from zip(paragraph, wraps(paragraph), strict=False)
            paragraph = [line]  # what follows it is not yet known
    yield from zip(paragraph, [*wraps(paragraph), False], strict=False)


def find_wraps(paragraph: list[str]) -> list[bool]:
    """Say of each line but the last whether it was wrapped.

    Before a capital letter, a line was wrapped if it is full and the lines around it are prose.
    Headlines and messages, one to a line, are not.
    """
    lines = [line.strip() for line in paragraph]
    if sum(map(bool, lines)) < 2:
        return [False] * (len(lines) - 1)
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
    # In text with no capitals, a line that starts in lower case hints at nothing.
    if len(steps) > 2 and 4 * wrapped < 3 * sum(open_ended) and "".join(lines).islower():
        return wraps[:-1]
    for i in reversed(range(len(steps))):
        line, after = steps[i]
        if len(line) >= _WRAPPED_AT and line[-1] not in ".!?" and after[:1].islower():
            wraps[i] = True
        elif not (line and after) or _BULLET.match(after):
            continue
        elif ended[i]:
            may_wrap = full[i] and (is_prose or not overlong)
            wraps[i] = may_wrap and is_abbreviation(f"{line} {after}", len(line))
        elif is_prose:
            wraps[i] = full[i] or hinted[i]
        else:
            goes_on = ended[i + 1] or wraps[i + 1]
            wraps[i] = full[i] and width >= _NARROWEST_UNHINTED and goes_on and not overlong
    return wraps[:-1]
