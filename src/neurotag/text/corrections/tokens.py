"""Cut off marks of emphasis and of footnotes, and keep whole what a model's rules list."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import regex

from neurotag.text.chunks import CutChunk
from neurotag.text.corrections.abbreviations import MAY_END, TITLES, key_of_abbreviation, spellings
from neurotag.text.corrections.ends import FOOTNOTE
from neurotag.text.rules import Rules
from neurotag.text.sentence import Range
from neurotag.text.tokenizer import ADDRESS, LONGEST_RUN, cut_by_rules

_LETTER = r"[^\W\d_]"
_MARKUP = re.compile(
    rf"""(?P<emphasis>(?<![\w*])(?:_{{1,3}}|\*{{1,3}})(?=["“]?[^\W_])
        | (?:(?<=[^\W_])|(?<=[^\W_][.,!?)"”\u0300-\u036f]))(?:_{{1,3}}|\*{{1,3}})(?![\w*]))
      | (?:(?<={_LETTER}{{3}})|(?<=[^\w^])|(?<=[\w])(?=\[)){FOOTNOTE}(?!{_LETTER})
      | (?<={_LETTER}{{3}}[.!?])\d{{1,3}}$""",
    re.VERBOSE,
)
_MAY_HAVE_MARKUP = re.compile(r"[*_\[⁰¹²³⁴-⁹†‡]|[.!?]\d")
JOINING_MARKS = frozenset("-‐–/.&+")
_MARK = re.compile(f"[{re.escape(''.join(JOINING_MARKS))}]")
_DECOMPOSED_INITIAL = regex.compile(r"\p{Lu}\p{M}+\.")
_MOST_PIECES = 8  # that the basic rules may have made of a listed word


class CorrectedCuts:
    """Cuts a chunk as `cut` does, but for the cases that the rules are sure of."""

    def __init__(self, cut: CutChunk, rules: Rules) -> None:
        self._cut, self._rules = cut, rules
        # A treebank has its own way with the stops of abbreviations.
        built_in = TITLES | MAY_END if cut is cut_by_rules else frozenset()
        self._abbreviations = rules.abbreviations | built_in
        self._cut_off = rules.non_breaking if cut is cut_by_rules else frozenset()
        self._has_kinds = bool(rules.inside or rules.apart)

    def __call__(self, chunk: str, is_last: bool) -> Sequence[Range]:
        """Give the tokens of what stands between two spaces, or at the end of a text."""
        if chunk in self._rules.words:
            return [(0, len(chunk))]
        if chunk.isalpha() or len(chunk) >= LONGEST_RUN:
            return self._cut(chunk, is_last)
        if _MAY_HAVE_MARKUP.search(chunk) and not _is_address(chunk):
            tokens: Sequence[Range] = list(self._around_markup(chunk, is_last))
        else:
            tokens = self._cut(chunk, is_last)
        if self._has_kinds and not ADDRESS.search(chunk):
            tokens = self._by_kinds(chunk, tokens)
        has_stop = chunk.find(".", 0, len(chunk) - is_last) > 0  # the last of a text stays apart
        if len(tokens) > 1 and (has_stop or self._rules.words):
            tokens = self._with_listed_whole(chunk, tokens, is_last)
        if self._cut_off and "." in chunk:
            tokens = list(self._with_stops_apart(chunk, tokens))
        return tokens

    def _around_markup(self, chunk: str, is_last: bool) -> Iterator[Range]:
        marks = {found.span(): found["emphasis"] for found in _MARKUP.finditer(chunk)}
        edges = sorted({0, len(chunk), *(edge for mark in marks for edge in mark)})
        for start, end in pairwise(edges):
            if marks.get((start, end)):
                yield start, end
            else:
                yield from ((start + a, start + b) for a, b in self._cut(chunk[start:end], is_last))

    def _by_kinds(self, chunk: str, tokens: Sequence[Range]) -> list[Range]:
        starts, ends = map(set, zip(*tokens, strict=True))
        for at, kind in joining_marks(chunk):
            around = {edge for edge, side in ((at, kind[0]), (at + 1, kind[2])) if side != " "}
            if kind in self._rules.inside:
                starts, ends = starts - around, ends - around
            elif kind in self._rules.apart:
                starts, ends = starts | around, ends | around
        return list(zip(sorted(starts), sorted(ends), strict=True))

    def _with_listed_whole(self, chunk: str, tokens: Sequence[Range], is_last: bool) -> list[Range]:
        """Join the tokens that spell a listed word. The stop that ends a text stays apart."""
        joined, first = [], 0
        while first < len(tokens):
            start, last = tokens[first][0], min(first + _MOST_PIECES, len(tokens) - 1)
            if is_last and last == len(tokens) - 1 and chunk[-1] == ".":
                last = max(last - 1, first)
            while last > first and not self._is_listed(chunk[start : tokens[last][1]]):
                last -= 1
            joined.append((start, tokens[last][1]))
            first = last + 1
        return joined

    def _with_stops_apart(self, chunk: str, tokens: Sequence[Range]) -> Iterator[Range]:
        for start, end in tokens:
            if chunk[start:end] in self._cut_off:
                yield from ((start, end - 1), (end - 1, end))
            else:
                yield start, end

    def _is_listed(self, word: str) -> bool:
        if word[-1] != ".":
            return word in self._rules.words
        if not self._abbreviations.isdisjoint(spellings(key_of_abbreviation(word))):
            return True
        return not word.isascii() and _DECOMPOSED_INITIAL.fullmatch(word) is not None


def _is_address(chunk: str) -> bool:
    """Tell whether underscores may belong to a web address, a mail address or a user's name."""
    return not chunk.startswith(("_", "*")) and ("@" in chunk or bool(ADDRESS.search(chunk)))


def joining_marks(text: str) -> Iterator[tuple[int, str]]:
    """Yield the place and the kind of each mark that might belong to the word that it touches.

    A kind is the mark between "a" for a letter, "0" for a digit, or " " for anything else.
    """
    for mark in _MARK.finditer(text):
        at = mark.start()
        left, right = _side(text[at - 1 : at]), _side(text[at + 1 : at + 2])
        # A stop at a word's edge is a matter of abbreviations.
        if (left + right).strip() and (mark[0] != "." or " " not in left + right):
            yield at, left + mark[0] + right


def _side(character: str) -> str:
    if character.isdecimal():
        return "0"
    return "a" if character.isalnum() or "\u0300" <= character <= "\u036f" else " "
