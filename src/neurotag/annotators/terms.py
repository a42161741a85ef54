"""Find any of a great many terms in one pass over a text, with an Aho-Corasick automaton."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterable

import regex

from neurotag.errors import require_package
from neurotag.text.document import CharSpan

_SPACES, _ODD_SPACE = re.compile(r"\s\s+"), re.compile(r"[^\S ]")
# A character of a word, in a script that puts spaces between its words.
_IN_WORD = r"[[\p{L}\p{N}\p{M}]--[\p{scx=Han}\p{scx=Hira}\p{scx=Kana}\p{Line_Break=SA}]]"
_INSIDE_WORD = regex.compile(rf"(?<={_IN_WORD}){_IN_WORD}", regex.V1)


class Terms:
    """Finds terms as whole words. Any white space matches any other, so a line may break in one.

    Args:
        terms: Each term with its type. Of two that are spelled alike, the first counts.
        ignore_case: Whether capitals make no difference.
    """

    def __init__(self, terms: Iterable[tuple[str, str]], ignore_case: bool = False) -> None:
        require_package("ahocorasick", "Matching terms", package="pyahocorasick")
        import ahocorasick  # here, since an installation that only tags may lack it

        self._ignore_case = ignore_case
        self._automaton = ahocorasick.Automaton()
        for term, kind in terms:
            for spelling in self._spellings(" ".join(term.split())):
                if spelling and spelling not in self._automaton:
                    self._automaton.add_word(spelling, (len(spelling), kind))
        self._automaton.make_automaton()

    def _spellings(self, term: str) -> set[str]:
        forms = [term]
        if not term.isascii():  # the text's accents may be composed or not, and ß may be SS
            forms += [term.upper()] if self._ignore_case else []
            forms = [unicodedata.normalize(way, form) for form in forms for way in ("NFC", "NFD")]
        return set(map(self._folded, [term, *forms]))

    def _folded(self, text: str) -> str:
        """Remove the differences that do not count, and keep the length."""
        if self._ignore_case:
            text = text.replace("İ", "i").lower().replace("ς", "σ")
        return text.replace("’", "'")

    def __call__(self, text: str) -> list[CharSpan]:
        """Give every match, also those that overlap."""
        if not len(self._automaton):
            return []
        squeezed, in_text = _with_single_spaces(text)
        spans = []
        for last, (length, kind) in self._automaton.iter(self._folded(squeezed)):
            first = last + 1 - length
            if not (_INSIDE_WORD.match(squeezed, last + 1) or _INSIDE_WORD.match(squeezed, first)):
                spans.append(CharSpan(kind, in_text(first), in_text(last) + 1))
        return spans


def _with_single_spaces(text: str) -> tuple[str, Callable[[int], int]]:
    """Give the text with one space for each run, and what turns its offsets into the text's."""
    places, lost = [0], [0]  # from each place on, so many characters have been taken out

    def squeeze(run: re.Match[str]) -> str:
        lost.append(lost[-1] + len(run[0]) - 1)
        places.append(run.end() - lost[-1])
        return " "

    squeezed = _ODD_SPACE.sub(" ", _SPACES.sub(squeeze, text))
    return squeezed, lambda offset: offset + lost[bisect_right(places, offset) - 1]
