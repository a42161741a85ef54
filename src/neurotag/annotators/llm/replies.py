"""Check a language model's reply, and find its strings in the passage."""

import json
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import regex

from neurotag.annotators.overlaps import Taken, in_text_order
from neurotag.text.document import CharSpan
from neurotag.text.sentence import Range

_REASONING = re.compile(r"\A.*</think>|<think>.*\Z", re.S)
_OBJECT_START = re.compile(r'\{\s*"')
_JSON = json.JSONDecoder(strict=False)  # a model may copy a line break into a string
_GRAPHEME = regex.compile(r"\X")
# These scripts put no spaces between words, or join particles to them, so a word may end anywhere.
_UNSPACED = r"\p{Han}\p{scx=Hiragana}\p{scx=Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = rf"[[\p{{L}}\p{{N}}\p{{M}}]--[{_UNSPACED}]]"
_INSIDE_WORD = regex.compile(rf"(?<={_LETTER}){_LETTER}", regex.V1)


class Mention(NamedTuple):
    """A span as a reply gives it, with no place."""

    text: str
    type: str


@dataclass
class Placed:
    """What became of the mentions of one reply."""

    spans: list[CharSpan] = field(default_factory=list)
    not_found: list[str] = field(default_factory=list)  # their texts
    other_types: list[str] = field(default_factory=list)  # their types


def mentions_in(reply: str) -> list[Mention] | None:
    """Give the mentions that a reply lists, or None if it is not what was asked for.

    Reasoning, a fence or prose may stand around the JSON. Of several answers the last counts.
    """
    reply = _REASONING.sub("", reply)
    items, end = None, 0
    while start := _OBJECT_START.search(reply, end):
        try:
            value, end = _JSON.raw_decode(reply, start.start())
        except (ValueError, RecursionError):  # so an earlier object may be only a draft
            items, end = None, start.end()
        else:
            items = value.get("spans", items)
    if not isinstance(items, list) or not all(map(_is_mention, items)):
        return None
    return [Mention(item["text"], item["type"]) for item in items]


def _is_mention(item: object) -> bool:
    return isinstance(item, dict) and all(isinstance(item.get(key), str) for key in Mention._fields)


def place(mentions: list[Mention], passage: str, types: Collection[str]) -> Placed:
    """Give each mention the next stretch of whole words that spells it, whatever case and spaces.

    A mention that comes out of order takes an earlier stretch that is still free.
    """
    placed, wanted = Placed(), []
    by_folded_name = {_folded(name): name for name in types}
    for text, kind in mentions:
        if name := kind if kind in types else by_folded_name.get(_folded(kind)):
            wanted.append(Mention(text.strip(), name))
        else:
            placed.other_types.append(kind)

    folded = _FoldedText(passage)
    found = {text: folded.find_all(text) for text, _ in wanted}
    everywhere = [each for ranges in found.values() for each in ranges]
    taken, cursor = Taken(passage), 0
    for text, kind in wanted:
        candidates = (CharSpan(kind, a, b, passage[a:b]) for a, b in found[text])
        free = [span for span in candidates if taken.is_free(span)]
        if not free:
            placed.not_found.append(text)
            continue
        # Of equally good places, `min` takes the first.
        best = min(
            free, key=lambda s: (s.start_char < cursor, _is_inside(s, everywhere), s.text != text)
        )
        taken.take(best)
        placed.spans.append(best)
        cursor = max(cursor, best.end_char)
    placed.spans = in_text_order(placed.spans)
    return placed


def _is_inside(span: CharSpan, others: list[Range]) -> bool:
    """Tell whether a longer mention covers this place, as "New York" covers "York"."""
    own = span.start_char, span.end_char
    return any(start <= own[0] and own[1] <= end and (start, end) != own for start, end in others)


def _folded(text: str) -> str:
    """Take away case, white space, and the difference between composed and decomposed accents."""
    return "".join(unicodedata.normalize("NFD", text.casefold()).split())


class _FoldedText:
    """A text in which strings can be found whatever their case and spaces."""

    def __init__(self, text: str) -> None:
        self._text, self._folded = text, ""
        # By a place in the folded text, the place in the text where a character starts or ends.
        self._starts: dict[int, int] = {}
        self._ends: dict[int, int] = {}
        for character in _GRAPHEME.finditer(text):
            if piece := _folded(character[0]):
                self._starts[len(self._folded)] = character.start()
                self._folded += piece
                self._ends[len(self._folded)] = character.end()

    def find_all(self, string: str) -> list[Range]:
        """Give the range of each occurrence that starts and ends at the edge of a word."""
        wanted, ranges = _folded(string), []
        at = self._folded.find(wanted) if wanted else -1
        while at >= 0:
            if at in self._starts and at + len(wanted) in self._ends:
                edges = self._starts[at], self._ends[at + len(wanted)]
                if not any(_INSIDE_WORD.match(self._text, edge) for edge in edges):
                    ranges.append(edges)
            at = self._folded.find(wanted, at + 1)
        return ranges
