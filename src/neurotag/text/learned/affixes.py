"""Where a model cuts words, since the spans that it learned end inside them.

Korean, Turkish, Arabic and Hebrew write affixes onto names. A cut that is missed loses a span,
whereas one too many costs little, because the tagger can go on across it. So every word is cut
wherever a span's edge might be, and the tagger decides which of those are edges.
"""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import regex

from neurotag.text.sentence import Range, normalise

LONGEST_AFFIX = 12  # characters
_CHARACTER = regex.compile(r"\X")  # with its accents, and an emoji whole


@dataclass(frozen=True)
class LearnedAffixes:
    """Cuts a word after each run of known prefixes, and before each run of known suffixes.

    Args:
        prefixes: As `folded` spells them.
        suffixes: Likewise.
        junctions: The kinds of place, as `junction` names them, at which a word is always cut.
        before: Characters before which a word is always cut, as `folded` spells them.
        after: Those after which it is.
        everywhere: Whether words are cut into single characters, and the rest does not matter.
    """

    prefixes: frozenset[str] = frozenset()
    suffixes: frozenset[str] = frozenset()
    junctions: frozenset[str] = frozenset()
    before: frozenset[str] = frozenset()
    after: frozenset[str] = frozenset()
    everywhere: bool = False

    def __call__(self, text: str, tokens: Iterable[Range]) -> list[Range]:
        """Cut the tokens of a text into pieces."""
        pieces: list[Range] = []
        for start, end in tokens:
            if inside := _cuts_in(text[start:end], self):
                pieces += pairwise([start, *(start + cut for cut in inside), end])
            else:
                pieces.append((start, end))
        return pieces

    def __or__(self, other: "LearnedAffixes") -> "LearnedAffixes":
        return LearnedAffixes(
            self.prefixes | other.prefixes,
            self.suffixes | other.suffixes,
            self.junctions | other.junctions,
            self.before | other.before,
            self.after | other.after,
            self.everywhere or other.everywhere,
        )


def folded(affix: str) -> str:
    """Spell an affix in one way, whatever its case and however its accents are composed."""
    return normalise(affix).lower()


def places_in(word: str) -> list[int]:
    """List the offsets at which a word may be cut, which are never before a combining mark."""
    if word.isascii():
        return list(range(1, len(word)))
    return [match.start() for match in _CHARACTER.finditer(word)][1:]


def junction(word: str, place: int) -> str | None:
    """Name a place in a word by the kinds of character that meet there, unless they are alike."""
    before, after = _kind(word[place - 1]), _kind(word[place])
    if before == after:
        return "lower upper" if word[place - 1].islower() and word[place].isupper() else None
    return None if before == "mark" else f"{before} {after}"


@lru_cache(maxsize=1 << 14)
def _kind(character: str) -> str:
    """Give a letter's script, "digit", "mark" for an accent, and any other character itself."""
    if character.isdecimal():
        return "digit"
    if unicodedata.category(character)[0] == "M":
        return "mark"
    if character.isalpha():
        return unicodedata.name(character, "letter").split()[0]
    return "'" if character == "’" else character


@lru_cache(maxsize=1 << 16)
def _cuts_in(word: str, known: LearnedAffixes) -> tuple[int, ...]:
    places = places_in(word)
    if known.everywhere:
        return tuple(places)
    starts, ends = [0], [len(word)]
    for place in places:
        if place - starts[-1] > LONGEST_AFFIX:
            break
        if any(folded(word[start:place]) in known.prefixes for start in starts[-LONGEST_AFFIX:]):
            starts.append(place)
    for place in reversed(places):
        if ends[-1] - place > LONGEST_AFFIX:
            break
        if any(folded(word[place:end]) in known.suffixes for end in ends[-LONGEST_AFFIX:]):
            ends.append(place)
    joints = (
        place
        for place in places
        if junction(word, place) in known.junctions
        or folded(word[place]) in known.before
        or folded(word[place - 1]) in known.after
    )
    return tuple(sorted({*starts[1:], *ends[1:], *joints}))
