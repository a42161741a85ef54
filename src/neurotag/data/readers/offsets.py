"""Put listed spans in their place in a text or among tokens, by the file's convention."""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

from neurotag.data.plan import CHARACTERS, OffsetConvention
from neurotag.data.readers.raw_spans import RawSpan
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan
from neurotag.text.document import CharSpan
from neurotag.text.offsets import tokens_under
from neurotag.text.sentence import Range, normalise

# How many units a character takes, by the value of data.offsets. Browsers count in UTF-16.
_WIDTHS: dict[str, Callable[[str], int]] = {
    CHARACTERS: lambda _: 1,
    "utf16": lambda character: 2 if character > "\uffff" else 1,
    "utf8": lambda character: len(character.encode(errors="replace")),
}
TEXT_UNITS = tuple(_WIDTHS)
_INSIDE_WORD = re.compile("[A-Za-z0-9]{2}")


class CountedText:
    """A text in which offsets of any unit can be looked up. `base` is its place in its document."""

    def __init__(self, text: str, base: int = 0) -> None:
        self.text, self.base = text, base
        self._starts: dict[str, list[int]] = {}  # of each character, by unit

    @cached_property
    def is_ascii(self) -> bool:
        return self.text.isascii()

    def character_at(self, offset: int, unit: str) -> int:
        """Convert an offset from `unit`. One that lies outside the text stays outside it."""
        if unit == CHARACTERS or offset <= 0 or self.is_ascii:
            return offset
        if unit not in self._starts:
            self._starts[unit] = list(accumulate(map(_WIDTHS[unit], self.text), initial=0))
        return bisect_left(self._starts[unit], offset)

    def range_of(self, span: RawSpan, convention: OffsetConvention) -> Range:
        """Give the characters at a span's offsets."""
        start, end = extent_of(span, convention, self.base)
        first = self.character_at(start, convention.unit)
        if span.end is None:
            return first, first + len(span.quote or "")
        return first, self.character_at(end, convention.unit)

    def covers(self, span: RawSpan, convention: OffsetConvention) -> bool:
        """Say whether the text has the words that a span quotes at its offsets."""
        start, end = self.range_of(span, convention)
        return 0 <= start < end <= len(self.text) and spells(self.text[start:end], span.quote or "")


def extent_of(span: RawSpan, convention: OffsetConvention, base: int) -> Range:
    """Give a span's start and exclusive end in the file's unit, from the start of its own text."""
    shift = base if convention.from_document else 0
    start = (span.start or 0) - shift
    if span.end is None:
        return start, start + len((span.quote or "").split())
    return start, span.end - shift + (convention.inclusive and not span.is_measured)


def spells(covered: str, quote: str) -> bool:
    """Say whether a quote is that of some text, but for what tools write in other ways.

    Those are white space, accents, PubTator's double quotes and Label Studio's line breaks.
    """
    if covered == quote:
        return True
    ours, *theirs = (
        "".join(normalise(text).replace('"', " ").split())
        for text in (covered, quote, quote.replace("\\n", " "))
    )
    return ours in theirs


def cuts_word(text: str, offset: int) -> bool:
    """Say whether an offset falls inside a word. Scripts with no spaces tell nothing."""
    return offset > 0 and bool(_INSIDE_WORD.match(text, offset - 1))


def proven_convention(
    spans: Sequence[RawSpan], text: CountedText, convention: OffsetConvention
) -> OffsetConvention | None:
    """Give the convention under which all the quoted words stand at their offsets, if any does.

    Only one that was assumed, since the sample held nothing but ASCII, can change its unit.
    """
    quoting = [span for span in spans if span.quote is not None and span.start is not None]
    exact = [span for span in quoting if span.is_exact]
    units = TEXT_UNITS if convention.is_assumed and not text.is_ascii else [convention.unit]
    for evidence in (quoting, exact):
        for candidate in (convention._replace(unit=unit) for unit in units):
            if all(text.covers(span, candidate) for span in evidence):
                return candidate
    return None


def char_span(span: RawSpan, text: CountedText, convention: OffsetConvention) -> CharSpan:
    """Give a span that has offsets as one of characters, or raise if it is out of place."""
    start, end = text.range_of(span, convention)
    covered = text.text[start:end]
    if span.quote is not None and span.is_exact and not spells(covered, span.quote):
        raise NeurotagError(
            f"the span {quoted(span.quote)} is not at its offsets, where the text has "
            f"{quoted(covered)}. Was the text edited after labelling?"
        )
    if not 0 <= start < end <= len(text.text) or covered.isspace():
        raise NeurotagError(
            f"the span {quoted([span.start, span.end, span.type])} does not cover any part of the "
            f"text, or runs past its {len(text.text)} characters. The file has {convention}, "
            "counted from 0."
        )
    return CharSpan(span.type, start, end, covered, line=span.line)


def placed_spans(
    spans: Sequence[RawSpan], text: str, convention: OffsetConvention, base: int, source: Source
) -> list[CharSpan]:
    """Give the spans of a text by characters, or raise if one of them is out of place."""
    counted, located = CountedText(text, base), [span for span in spans if span.start is not None]
    if convention.is_assumed and not counted.is_ascii:
        convention = proven_convention(located, counted, convention) or convention
        if all(span.quote is None for span in located):
            _warn_of_wide_characters(located, counted, convention, source)
    found = [char_span(span, counted, convention) for span in located]
    if len(located) < len(spans):
        searched = len(spans) - len(located)
        source.warnings["spans have no offsets, and were put wherever their words are"] += searched
        found += searched_spans(spans, text)
    return found


def _warn_of_wide_characters(
    spans: list[RawSpan], text: CountedText, convention: OffsetConvention, source: Source
) -> None:
    """Speak up if offsets that nothing can check would mean other characters in a browser."""
    ours, theirs = (
        [text.range_of(span, convention._replace(unit=unit)) for span in spans]
        for unit in (CHARACTERS, "utf16")
    )
    if ours == theirs:
        return
    if max(end for _, end in ours) > len(text.text) >= max(end for _, end in theirs):
        raise NeurotagError(
            f"a span runs past the {len(text.text)} characters of the text. If an emoji counts as "
            "two, as in a browser, set data.offsets=utf16."
        )
    source.warnings[
        "records have a span after an emoji or a like character, and no text to check its offsets "
        "against. If the tool counts such a character as two, as browsers do, set "
        "data.offsets=utf16. If not, set data.offsets=characters"
    ] += 1


def token_spans(
    spans: Sequence[RawSpan], words: list[str], convention: OffsetConvention, base: int
) -> list[TagSpan]:
    """Give the spans of a sentence whose offsets count tokens, or raise if one is out of place."""
    found = []
    for span in spans:
        if span.start is None:
            continue
        start, end = extent_of(span, convention, base)
        if not 0 <= start < end <= len(words):
            raise NeurotagError(
                f"the span {quoted([span.start, span.end, span.type])} does not lie within the "
                f"{len(words)} tokens, counted from 0 ({convention}). Mend it, or, if it counts "
                'characters, add "text".'
            )
        if span.quote and span.is_exact and not spells(" ".join(words[start:end]), span.quote):
            raise NeurotagError(
                f"the span {quoted(span.quote)} is not at its offsets, where the tokens are "
                f"{quoted(words[start:end])}. Were they edited after labelling?"
            )
        found.append(TagSpan(span.type, start, end))
    if len(found) < len(spans):
        text = " ".join(words)
        ranges = locate_tokens(words, text)
        for one in searched_spans(spans, text):
            found.append(TagSpan(one.type, *tokens_under(one.start_char, one.end_char, ranges)))
    return found


def searched_spans(spans: Sequence[RawSpan], text: str) -> list[CharSpan]:
    """Place the spans that give only their words, wherever those stand outside a longer one."""
    types: dict[str, list[str]] = {}
    for span in spans:
        if span.start is None:
            types.setdefault((span.quote or "").strip(), []).append(span.type)
    found: list[CharSpan] = []
    taken: set[int] = set()
    for words in sorted(types, key=len, reverse=True):
        whole = _whole_occurrences(words, text)
        free = [at for at in whole if taken.isdisjoint(range(at, at + len(words)))] or whole
        kinds = types[words]
        if len(set(kinds)) > 1 and len(kinds) != len(free) > 1:
            raise NeurotagError(
                f"{quoted(words)} has several types, and it is not clear which stands where. Give "
                "the spans a start and an end."
            )
        if len(kinds) == len(free):  # listed in the order of the text
            placed = list(zip(kinds, free, strict=True))
        else:
            placed = [(kind, start) for kind in dict.fromkeys(kinds) for start in free]
        for kind, start in placed:
            found.append(CharSpan(kind, start, start + len(words), words))
            taken.update(range(start, start + len(words)))
    return found


def _whole_occurrences(words: str, text: str) -> list[int]:
    starts = [match.start() for match in re.finditer(re.escape(words), text)] if words else []
    whole = [at for at in starts if not (cuts_word(text, at) or cuts_word(text, at + len(words)))]
    if not whole:
        where = "is in the text only as part of a longer word" if starts else "is not in the text"
        raise NeurotagError(
            f"the span {quoted(words)} has no offsets, and {where}. Spell it as the text does."
        )
    return whole


def locate_tokens(tokens: list[Any], text: str) -> list[Range]:
    """Give the ranges of the user's own tokens, which are strings or objects with offsets."""
    ranges, position, is_ascii = [], 0, text.isascii()
    for token in tokens:
        word, start = word_of(token, text), token.get("start") if isinstance(token, dict) else None
        if isinstance(word, str) and not (type(start) is int and text.startswith(word, start)):
            # After an emoji, offsets in UTF-16 run ahead of the text.
            start = text.find(word, position) if start is None or not is_ascii else None
        if not isinstance(word, str) or start is None or start < position:
            raise NeurotagError(f"the token {quoted(token)} is not in its place in the text.")
        position = start + len(word)
        ranges.append((start, position))
    return ranges


def word_of(token: Any, text: str) -> Any:
    """Give the word of a token that is an object with its text or its offsets."""
    match token:
        case {"text": word}:
            return word
        case {"start": int() as start, "end": int() as end}:
            return text[start:end]
    return token
