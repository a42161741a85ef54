"""Find the tokens of raw text, by character range, so that nothing is respelled.

The rules follow Universal Dependencies English. They serve other languages that write spaces,
and cut scripts that do not into single characters.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise

import regex

from neurotag.data.sentence import Sentence

Range = tuple[int, int]
Tokenize = Callable[[str], list[Range]]

# Those of other languages are here only if they are no English word.
ABBREVIATIONS = (
    "mr|mrs|ms|dr|drs|prof|st|jr|sr|inc|corp|co|ltd|vs|etc|mt|ave|blvd|dept|gen|gov|sen|rep|capt|"
    "sgt|lt|col|rev|jan|feb|aug|sep|sept|oct|nov|dec|approx|ext|fig|ph\\.d|"
    "bzw|vgl|ggf|evtl|inkl|nr|hrn|str|abb|mio|mrd|dipl|sog|"  # German
    "sra|srta|sres|sras|dra|dña|uds|vd|avda|pág|núm|profa|exmo|exma|"  # Spanish and Portuguese
    "mme|mlle|mgr|ste|cf|sig|sigg|dott|avv|ing|pag|"  # French and Italian
    "dhr|mevr|bijv|blz|kl|jf|eks|np|ul|tzw|św|ks|"  # Dutch, Scandinavian and Polish
    "ул|пр|проф|акад|тов|гг|стр|св|см|пос|обл|тыс"  # Russian
)
# French and Italian words that lose a vowel before another, as in l'eau and dell'arte.
_ELIDED = (
    "[cdjlmnst]|qu|jusqu|lorsqu|puisqu|quoiqu|"
    "(?:d|n|s|qu)ell|(?:d)?all|sull|coll|un|quest|tutt|senz|anch|com|dov|cos|sant|nessun|gl"
)
_BOUND_PREFIXES = (
    "e|re|co|non|anti|pre|post|semi|mid|pro|ex|sub|multi|un|mis|inter|counter|neo|vice"
)
_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = rf"[[\p{{L}}\p{{N}}]--[{_UNSPACED}]]"
_WORD = rf"{_LETTER}[{_LETTER}\p{{M}}\u00ad\u200c\u200d_]*+"
_TOKEN = rf"""(?=\S)(?:
      (?:https?://|ftp://|www\.|mailto:)[^\s<>"]*[^\s<>".,;:!?)\]'’”]
    | \w[\w.+-]{{0,63}}@\w[\w-]*+(?:\.\w[\w-]*+)*+
    | \w[\w.-]{{0,63}}\.(?:com|org|net|edu|gov|doc|xls|pdf|htm|html|jpg|txt)\b
      (?:/[\w/.?=&%-]*[\w/])?
    | (?<!\w)(?:@|\#(?=\p{{L}}))\w++
    | (?:[:;=]-?[()DP/]|<3|\^_*\^)(?![\w/)])
    | (?:(?:\p{{L}}\.){{2,}}+|(?:{ABBREVIATIONS})\.|(?-i:[\p{{Lu}}--I])\.(?=\s))(?!\.|\s*+$)
    | (?:\p{{L}}\.(?=\s\p{{L}}\.)|(?<=\b\p{{L}}\.\s)\p{{L}}\.)(?!\.|\s*+$)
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
    | (?=\p{{L}}{{1,6}}+['’][aeiouyhàâèéêëìîïòôùûœæ])
      (?!(?-i:[DMN]['’]\p{{Lu}}\p{{Ll}}))(?:{_ELIDED})['’]
    | \p{{L}}{{1,8}}?(?=n['’]t\b)
    | (?:(?:{_BOUND_PREFIXES})-(?=\p{{L}}))?{_WORD}
      (?:(?:['’](?!(?:s|m|d|re|ve|ll)\b)|(?<=\b\p{{L}}\p{{L}}?)&(?=\p{{L}}\p{{L}}?\b)){_WORD})*+
    | [.!?]{{2,}}+ | (?P<mark>[-=*_+<>~$,\#/])(?P=mark)++ | '' | ``
    | \X
    )[\p{{M}}\u200d]*+"""

# So many characters with no space are no words, but data such as a picture. They are cut into
# tokens of this length: the rules above, and a model, need memory for each character of a token.
_LONGEST_RUN = 2_000
_LONG_RUN = regex.compile(rf"(?<![^\s{_UNSPACED}])[^\s{_UNSPACED}]{{{_LONGEST_RUN},}}+")
# What stands between white space. A plain one is cut in the same way wherever it stands.
_STRETCH = regex.compile(r"(?P<plain>[^\s.\p{GCB=Prepend}]{1,40}+(?!\S))|\S++")


@cache
def _token_pattern() -> "regex.Pattern[str]":
    """Compile the pattern when it is first needed, so that tagging tokens does not wait for it."""
    return regex.compile(_TOKEN, regex.VERBOSE | regex.IGNORECASE | regex.V1)


def tokenize(text: str) -> list[Range]:
    """Give each token's range. Every character that is not white space lies in exactly one."""
    ranges, position = [], 0
    if len(text) >= _LONGEST_RUN:
        for run in _LONG_RUN.finditer(text):
            ranges += _tokens_between(text, position, run.start())
            ranges += pairwise([*range(run.start(), run.end(), _LONGEST_RUN), run.end()])
            position = run.end()
    return ranges + _tokens_between(text, position, len(text))


def _tokens_between(text: str, start: int, end: int) -> list[Range]:
    """Apply the rules, which are slow, only once to each common word."""
    ranges: list[Range] = []
    for stretch in _STRETCH.finditer(text, start, end):
        first, last = stretch.span()
        if ranges and ranges[-1][1] > first:  # a rare mark joins the space after it to more
            first = ranges[-1][1]
        elif stretch["plain"]:
            ranges += [(first + a, first + b) for a, b in _tokens_of_word(stretch[0])]
            continue
        # The rules for a full stop look past white space, so they are shown all of the text.
        for match in _token_pattern().finditer(text, first, end):
            if match.start() >= last:
                break
            ranges.append(match.span())
    return ranges


@lru_cache(maxsize=1 << 16)
def _tokens_of_word(word: str) -> tuple[Range, ...]:
    return tuple(match.span() for match in _token_pattern().finditer(word))


def split_at_spaces(text: str) -> list[Range]:
    """Give the start and end of each token of a text that is already tokenised."""
    return [match.span() for match in regex.finditer(r"[^ \t\r\n]+", text)]


def sentence_of(text: str, ranges: list[Range], start: int = 0) -> Sentence:
    """Make a sentence of the tokens at `ranges` in `text`, which is at `start` in the input."""
    offsets = [(a + start, b + start) for a, b in ranges]
    return Sentence([text[a:b] for a, b in ranges], text=text, offsets=offsets, text_start=start)
