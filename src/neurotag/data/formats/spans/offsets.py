"""Read the offsets of spans, which tools count in characters, UTF-16 units or bytes."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any, NamedTuple

from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan
from neurotag.text.sentence import normalise
from neurotag.text.tokenizer import Range

# How many units a character takes, by the value of data.offsets. Browsers count in UTF-16.
_WIDTHS: dict[str, Callable[[str], int]] = {
    "characters": lambda _: 1,
    "utf16": lambda character: 2 if character > "\uffff" else 1,
    "utf8": lambda character: len(character.encode()),
}
# What may be wrong with all of a file's offsets, by what must be added to each start and end.
_SHIFTS = {
    (0, 1): "name the last character, and not the one after it, set data.inclusive_end=true",
    (-1, -1): "count from 1, subtract 1 from each",
    (-1, 0): "count from 1 and name the last character, subtract 1 from each start",
}
_FEWEST_SHIFTED = 3  # spans


class Mention(NamedTuple):
    """A span as a file gives it. `text` is what it says that the span covers."""

    type: str
    start: int
    end: int
    text: str | None = None


def place_mentions(
    mentions: list[Mention], text: str, unit: str | None, source: Source
) -> list[TagSpan]:
    """Give the spans with offsets in characters. `unit` is `data.offsets`.

    If it is not set, the text that the mentions quote decides what the offsets count.
    """
    counted = unit or find_unit(mentions, text) or "characters"
    spans = in_characters(mentions, text, counted)
    for mention, span in zip(mentions, spans, strict=True):
        if fault := misplacement(mention, span, text):
            if unit is None and mention.text is None and _fit(mentions, text, "utf16"):
                fault += " If an emoji counts as two, as in a browser, set data.offsets=utf16."
            raise NeurotagError(fault)
    unchecked = unit is None and all(mention.text is None for mention in mentions)
    if unchecked and spans != in_characters(mentions, text, "utf16"):
        source.warnings[
            "records have a span after an emoji or a like character, and no text to check its "
            "offsets against. If the tool counts such a character as two, as browsers do, set "
            "data.offsets=utf16. If not, set data.offsets=characters"
        ] += 1
    return spans


def find_unit(mentions: list[Mention], text: str) -> str | None:
    """Give the unit under which the mentions cover the text that they quote, if there is one."""
    quoting = [mention for mention in mentions if mention.text is not None]
    return next((unit for unit in _WIDTHS if _fit(quoting, text, unit)), None)


def _fit(mentions: list[Mention], text: str, unit: str) -> bool:
    spans = in_characters(mentions, text, unit)
    return not any(misplacement(m, span, text) for m, span in zip(mentions, spans, strict=True))


def in_characters(mentions: list[Mention], text: str, unit: str) -> list[TagSpan]:
    """Convert offsets from `unit`. One that lies outside the text stays outside it."""
    if unit == "characters" or not mentions or text.isascii():
        return [TagSpan(mention.type, mention.start, mention.end) for mention in mentions]
    starts = list(accumulate(map(_WIDTHS[unit], text), initial=0))

    def convert(offset: int) -> int:
        return bisect_left(starts, offset) if offset > 0 else offset

    return [TagSpan(m.type, convert(m.start), convert(m.end)) for m in mentions]


def misplacement(mention: Mention, span: TagSpan, text: str) -> str | None:
    """Say what is wrong with reading `mention` as `span`, if anything is."""
    covered = text[span.start : span.end]
    if mention.text is not None and visible(covered) != visible(mention.text):
        return (
            f"the span {quoted(mention.text)} is not at its offsets, where the text has "
            f"{quoted(covered)}. Was the text edited after labelling?"
        )
    if not 0 <= span.start < span.end <= len(text) or covered.isspace():
        return (
            f"the span {quoted([mention.start, mention.end, mention.type])} does not cover any "
            f"part of the text, or runs past its {len(text)} characters. Offsets count characters "
            "from 0, and the end is exclusive."
        )
    return None


def visible(text: str) -> str:
    """Turn into spaces what tools write as spaces: line breaks, and PubTator's double quotes."""
    return "".join(normalise(text).replace('"', " ").split())


def suspect_shift(texts: Iterable[tuple[str, list[TagSpan]]]) -> str | None:
    """Give a warning if most spans cut a word, and nearly none would if moved by a character.

    Only scripts with capitals count. In Korean, Arabic or Hebrew, one character is often an affix.
    """
    spans = [(text, span) for text, own in texts for span in own]

    def cut_words(to_start: int, to_end: int) -> int:
        return sum(
            _is_inside_word(text, start + to_start) or _is_inside_word(text, end + to_end)
            for text, (_, start, end) in spans
        )

    wrong = cut_words(0, 0)
    if wrong < _FEWEST_SHIFTED or wrong < 0.7 * len(spans):
        return None
    for shift, advice in _SHIFTS.items():
        if cut_words(*shift) <= 0.05 * len(spans):
            return (
                f"{wrong:,} of the first {len(spans):,} spans miss the edge of a word by one "
                f"character. If the offsets {advice}."
            )
    return None


def _is_inside_word(text: str, offset: int) -> bool:
    pair = text[max(offset - 1, 0) : offset + 1]
    return len(pair) == 2 and pair.isalnum() and pair.lower() != pair.upper()


def locate_tokens(tokens: list[Any], text: str) -> list[Range]:
    """Give the ranges of the user's own tokens, which are strings or objects with offsets."""
    ranges, position = [], 0
    for token in tokens:
        word, start = token, None
        if isinstance(token, dict):
            word, start = token.get("text"), token.get("start")
            if word is None and type(start) is int and type(token.get("end")) is int:
                word = text[start : token["end"]]
        if isinstance(word, str) and not (type(start) is int and text.startswith(word, start)):
            # After an emoji, offsets in UTF-16 run ahead of the text.
            start = text.find(word, position) if start is None or not text.isascii() else None
        if not isinstance(word, str) or start is None or start < position:
            raise NeurotagError(f"the token {quoted(token)} is not in its place in the text.")
        position = start + len(word)
        ranges.append((start, position))
    return ranges
