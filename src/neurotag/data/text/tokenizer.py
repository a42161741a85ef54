"""Find sentences and tokens in raw text, by character range, so that nothing is respelled.

The rules follow Universal Dependencies English. They serve other languages that write spaces,
and cut scripts that do not into single characters.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import pairwise

import regex

from neurotag.data.sentence import Sentence

Range = tuple[int, int]
Tokenize = Callable[[str], list[Range]]

_ABBREVIATIONS = (
    "mr|mrs|ms|dr|drs|prof|st|jr|sr|inc|corp|co|ltd|vs|etc|mt|ave|blvd|dept|gen|gov|sen|rep|capt|"
    "sgt|lt|col|rev|jan|feb|aug|sep|sept|oct|nov|dec|approx|ext|fig|ph\\.d"
)
_BOUND_PREFIXES = (
    "e|re|co|non|anti|pre|post|semi|mid|pro|ex|sub|multi|un|mis|inter|counter|neo|vice"
)
_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = rf"[[\p{{L}}\p{{N}}]--[{_UNSPACED}]]"
_WORD = rf"{_LETTER}[{_LETTER}\p{{M}}\u00ad\u200c\u200d_]*+"
_TOKEN = rf"""(?:
      (?:https?://|ftp://|www\.|mailto:)[^\s<>"]*[^\s<>".,;:!?)\]'’”]
    | \w[\w.+-]{{0,63}}@\w[\w-]*+(?:\.\w[\w-]*+)*+
    | \w[\w.-]{{0,63}}\.(?:com|org|net|edu|gov|doc|xls|pdf|htm|html|jpg|txt)\b
      (?:/[\w/.?=&%-]*[\w/])?
    | (?<!\w)(?:@|\#(?=\p{{L}}))\w++
    | (?:[:;=]-?[()DP/]|<3|\^_*\^)(?![\w/)])
    | (?:(?:\p{{L}}\.){{2,}}+|(?:{_ABBREVIATIONS})\.|(?-i:[A-HJ-Z])\.(?=\ ))(?!\.|\s*+$)
    | \p{{L}}(?:\.\p{{L}})++\b
    | (?:\d{{3}}[-/.])?\d{{3}}-\d{{4}}\b | \d-\d{{4}}\b | \d{{5}}-\d{{4}}\b
    | \d{{1,4}}(?:/\d{{1,4}}){{1,2}}\b | \d{{1,4}}-\d\d?-\d{{2,4}}\b
    | \d++(?:[.,:]\d++)++ | (?<!\S)\.\d++
    | \d++(?=(?:[ap]m|k|mm?|cm|km|kg|lbs?|ft|gb|mb|mph|hrs?|mins?|yrs?)\b)
    | (?:[bw]/[co]|n/a)\b | w/(?!\w)
    | (?<=\w)['’](?:s|m|d|re|ve|ll)\b | (?<=\w)n['’]t\b
    | can(?=not\b) | (?:gon|wan)(?=na\b) | got(?=ta\b)
    | (?:do|does|did|ca|wo|is|was|are|could|would|should|have|has)(?=nt\b) | i(?=(?:m|ve)\b)
    | (?:that|what)(?=s\b)
    | \p{{L}}{{1,8}}?(?=n['’]t\b)
    | (?:(?:{_BOUND_PREFIXES})-(?=\p{{L}}))?{_WORD}
      (?:(?:['’](?!(?:s|m|d|re|ve|ll)\b)|(?<=\b\p{{L}}\p{{L}}?)&(?=\p{{L}}\p{{L}}?\b)){_WORD})*+
    | [.!?]{{2,}}+ | (?P<mark>[-=*_+<>~$,\#/])(?P=mark)++ | '' | ``
    | (?=\S)\X
    )[\p{{M}}\u200d]*+"""
_GAP = regex.compile(
    r"""(?P<stop>[.!?…।؟]++["'”’)\]]*+)\s++(?=["'“‘(\[¿¡]*+[\p{Lu}\p{Lo}\p{N}])"""
    r"""|(?P<stop>[。！？]++[”’」』）]*+)"""
)
_ABBREVIATED = regex.compile(
    rf"(?r)(?<![\w'’])(?:(?i:{_ABBREVIATIONS})|[A-HJ-Z]|\p{{L}}(?:\.\p{{L}})+)\.$"
)
# A line this long that stops in mid-sentence was wrapped, if the next starts in lower case.
_WRAPPED_AT = 50


@cache
def _token_pattern() -> "regex.Pattern[str]":
    """Compiled when first needed: tagging tokens should not wait for it."""
    return regex.compile(_TOKEN, regex.VERBOSE | regex.IGNORECASE | regex.V1)


def tokenize(text: str) -> list[Range]:
    """Every character that is not white space lies in exactly one range."""
    return [match.span() for match in _token_pattern().finditer(text)]


def split_at_spaces(text: str) -> list[Range]:
    return [match.span() for match in regex.finditer(r"[^ \t\r\n]+", text)]


def sentence_of(text: str, ranges: list[Range], start: int = 0) -> Sentence:
    """`text` begins at character `start` of the input; `ranges` count from its beginning."""
    offsets = [(a + start, b + start) for a, b in ranges]
    return Sentence([text[a:b] for a, b in ranges], text=text, offsets=offsets, text_start=start)


def find_sentences(lines: Iterable[str], split: Tokenize = tokenize) -> Iterator[Sentence]:
    """`lines` keep their line ends. Offsets count from the start of the first."""
    for block, start, line in _unwrap(lines):
        stops = [
            gap.end("stop")
            for gap in _GAP.finditer(block)
            if not _ABBREVIATED.match(block[max(gap.end("stop") - 20, 0) : gap.end("stop")])
        ]
        for begin, end in pairwise([0, *stops, len(block)]):
            piece = block[begin:end]
            if text := piece.strip():
                sentence = sentence_of(text, split(text), start + end - len(piece.lstrip()))
                sentence.line = line
                yield sentence


def _unwrap(lines: Iterable[str]) -> Iterator[tuple[str, int, int]]:
    """Runs of wrapped lines, each with its first character's offset and its line number."""
    block: list[str] = []
    start = first = 0
    for number, line in enumerate(lines, 1):
        last = block[-1].rstrip() if block else ""
        wrapped = len(last) >= _WRAPPED_AT and last[-1] not in ".!?" and line.lstrip()[:1].islower()
        if not wrapped:
            yield "".join(block), start, first
            start, first, block = start + sum(map(len, block)), number, []
        block.append(line)
    yield "".join(block), start, first
