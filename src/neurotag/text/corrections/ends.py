"""Where a sentence surely ends, and where it surely does not."""

import re
from collections.abc import Iterator
from enum import Enum, auto

import regex

from neurotag.text.corrections.abbreviations import (
    BEFORE_NUMBERS,
    MAY_END,
    OPENERS,
    TITLES,
    key_of_abbreviation,
    spellings,
)
from neurotag.text.corrections.lines import LIST_MARKER, breaks_a_word, cell_ends, without_quotes
from neurotag.text.memo import Memo
from neurotag.text.rules import Rules
from neurotag.text.sentence_ends import FindEnds, is_abbreviation

FOOTNOTE = (
    r"(?:\[\^?(?:\d{1,3}(?:[-–,]\s?\d{1,3})*|[a-z]|(?:note|nb)\s\d+|[a-z]+\sneeded)\]"
    r"|[⁰¹²³⁴-⁹]++(?:,[⁰¹²³⁴-⁹]++)*+|[†‡]++)"
)
_CLOSERS = r"""["'”’»)]*+"""
_LETTER = r"[^\W\d_]"
# Each of these is a stop that the basic rules pass by. `next` is the next sentence's first letter.
_UNUSUAL_END = re.compile(
    rf"""[.!?](?!\s[A-Za-z]|$)(?:
        (?P<marks>{_CLOSERS}(?:{FOOTNOTE}++|[*_]{{1,3}}{_CLOSERS})
          | (?<={_LETTER}{{3}}.){_CLOSERS}\d{{1,3}}(?:[-–,]\d{{1,3}})*+)
        (?=\s++["'“‘(*_]*+(?P<next>{_LETTER}))
      | {_CLOSERS}(?=\s++[*_]{{1,3}}["“]?(?P<emphasised>{_LETTER}))
      | (?P<letter>)(?<=[A-Z]\.)(?=\s++\d)
      | (?P<tight>)(?={_LETTER})
    )""",
    re.VERBOSE,
)
# The shape of what stands between two spaces, if a space is missing in it. Addresses, files and
# names in programs have more stops, other marks, or capitals inside a word.
_MISSING_SPACE = regex.compile(
    r"""["'“‘(]*+(?:[\p{L}\p{M}'’-]*\p{Ll}\p{M}*|\p{Lu}{3,}|\d{4})[)”"]?[.!?]
    (?!(?:Com|Net|Org|Edu|Gov|Doc|Pdf|Txt|Jpg|Html?|Js)\b)
    (?:\p{Lu}\p{M}*\p{Ll}[\p{Ll}\p{M}]*+|[AI])(?:['’-]\p{L}+)?[,;:.!?]?""",
    regex.VERBOSE,
)
_BEFORE_AN_OPENER = re.compile(rf"\.(?<=[\w)]\.)(?=\s++(?:{OPENERS})\b(?![.-]))(?<![a-z]\.\s.\.)")
_OPENER = re.compile(rf"""\s++["“(]?(?:{OPENERS})\b(?![.-])""")
_NUMBER = re.compile(r"\s*+[(§]?(?:\d|[IVX]{2,}\b|[VX]\b|[A-Z]{1,3}[-/]?\d)")
_INITIALS = regex.compile(r"(?:\p{Lu}\.)+|[ap]\.m\.|etc\.")
_ITEM = re.compile(rf"\s*+(?:[>#*_•\s-]*+{LIST_MARKER}|[>\s]++|#++|[*•-]|P\.?S\.|N\.?B\.)")
_FIRST_ITEM = re.compile(r"(?<=:\s1[.)])")
_LETTER_OF_A_NUMBER = re.compile(r"\d\.?[ºªo]?[ -]?[A-Z]\.$")  # as of a flat, in "3º B. 41009"
_WORD = re.compile(r"\w.*")
_LAST_PART = re.compile(r"[-–—/(]([^\W\d_]{2,}\.)$")
_CONTEXT = 40  # characters


class _Stop(Enum):
    """What the word before a stop says of it."""

    ORDINARY = auto()
    NEVER_ENDS = auto()
    MAY_END = auto()  # it does before a word that mostly starts a sentence, and otherwise not
    INITIAL = auto()  # likewise, but elsewhere a learned step may know better
    BEFORE_NUMBERS = auto()


class CorrectedEnds:
    """Finds the ends of sentences as `find` does, but for the cases that the rules are sure of."""

    def __init__(self, find: FindEnds, rules: Rules) -> None:
        self._find = find
        self._listed = {
            **dict.fromkeys(BEFORE_NUMBERS, _Stop.BEFORE_NUMBERS),
            **dict.fromkeys(MAY_END | rules.abbreviations | rules.non_breaking, _Stop.MAY_END),
            **dict.fromkeys(TITLES, _Stop.NEVER_ENDS),
        }
        self._stops = Memo(self._stop_of)

    def __call__(self, text: str) -> list[int]:
        """Give the offset after each sentence. The last one's may be left out."""
        text = without_quotes(text)
        found = set(self._find(text))
        for end in _BEFORE_AN_OPENER.finditer(text):
            if (at := end.end()) not in found and self._may_end(text, at, at):
                found.add(at)
        sure = set(self._sure_ends(text))
        ends, start = [], 0
        for at in sorted(found | sure):
            if at in sure or not self._goes_on(text, start, at):
                ends.append(start := at)
        return ends

    def _sure_ends(self, text: str) -> Iterator[int]:
        if "\t" in text:
            yield from cell_ends(text)
        for end in _UNUSUAL_END.finditer(text):
            stop = end.start() + 1
            if end["letter"] is not None:
                if _LETTER_OF_A_NUMBER.search(text, max(stop - 6, 0), stop):
                    yield stop
                continue
            if end["tight"] is None:
                is_end = (end["next"] or end["emphasised"]).isupper()
            else:
                is_end = text[stop].isupper() and _lacks_a_space(text, stop)
            if is_end and self._may_end(text, stop, end.end()):
                yield end.end()

    def _may_end(self, text: str, stop: int, at: int) -> bool:
        """Tell whether the stop before `stop` may end a sentence whose last mark is before `at`."""
        kind = self._stop_at(text, stop)
        if kind is _Stop.ORDINARY:
            return not is_abbreviation(text, stop)
        if kind is _Stop.BEFORE_NUMBERS:
            return not _NUMBER.match(text, stop)
        return kind is not _Stop.NEVER_ENDS and _OPENER.match(text, at) is not None

    def _goes_on(self, text: str, start: int, at: int) -> bool:
        """Tell whether the sentence that starts at `start` surely does not end at `at`."""
        if _ITEM.fullmatch(text, start, at) or _FIRST_ITEM.match(text, at):
            return True
        if text[at - 1] != ".":
            return breaks_a_word(text, at)
        stop = self._stop_at(text, at)
        if stop is _Stop.ORDINARY or stop is _Stop.INITIAL:
            return False
        if stop is _Stop.BEFORE_NUMBERS:
            return _NUMBER.match(text, at) is not None
        return stop is _Stop.NEVER_ENDS or not _OPENER.match(text, at)

    def _stop_at(self, text: str, at: int) -> _Stop:
        chunk = _chunk_before(text, at)
        if chunk == "." and text[at - 2 : at - 1] == " " and text[at - 3 : at - 2].isalpha():
            chunk = _chunk_before(text, at - 2) + "."  # in text that has been tokenised
        return self._stops[chunk]

    def _stop_of(self, chunk: str) -> _Stop:
        """Say what kind of stop ends a chunk. Of "Berg-Bros." the last part counts too."""
        if chunk[:-1].isalpha() and chunk.isascii():  # as most are
            words = [chunk]
        elif found := _WORD.search(key_of_abbreviation(chunk)):
            words = [found[0], *_LAST_PART.findall(found[0])]
        else:
            return _Stop.ORDINARY
        for word in words:
            for spelling in spellings(word):
                if spelling in self._listed:
                    return self._listed[spelling]
        if not _INITIALS.fullmatch(words[0]):
            return _Stop.ORDINARY
        # The basic rules miss an initial whose accent is a character of its own.
        return _Stop.INITIAL if chunk.endswith(words[0]) else _Stop.MAY_END


def _chunk_before(text: str, at: int) -> str:
    return text[max(at - _CONTEXT, 0) : at].rsplit(None, 1)[-1]


def _lacks_a_space(text: str, stop: int) -> bool:
    chunk = _chunk_before(text, stop) + text[stop : stop + _CONTEXT].split(None, 1)[0]
    return _MISSING_SPACE.fullmatch(chunk) is not None
