"""Find the tokens of raw text, by character range, so that nothing is respelled.

The rules follow Universal Dependencies English. They serve other languages that write spaces,
and cut scripts that do not into single characters.
"""

import re
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import regex

from neurotag.text.chunks import ChunkCutter, find_chunks
from neurotag.text.sentence import Sentence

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
UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = rf"[[\p{{L}}\p{{N}}]--[{UNSPACED}]]"
_WORD = rf"{_LETTER}[{_LETTER}\p{{M}}\u00ad\u200c\u200d_]*+"
# Marks inside a word: the Catalan middle dot, and those of Hebrew acronyms and foreign sounds.
_INNER = r"""(?<=l)[·‧](?=l)|(?<=\p{Hebrew})["״׳”](?=\p{Hebrew})"""
_RUN_TOGETHER = r"""can(?=not\b) | (?:gon|wan)(?=na\b) | got(?=ta\b) | (?:that|what)(?=s\b)
    | (?:do|does|did|ca|wo|is|was|are|could|would|should|have|has)(?=nt\b) | i(?=(?:m|ve)\b)"""
# Addresses and abbreviations. These rules are slow, and are left out where they cannot match.
_MARK_OF_THOSE = re.compile("[.:@]")
_WITH_STOPS = rf"""
    | (?:https?://|ftp://|www\.|mailto:)[^\s<>"]*[^\s<>".,;:!?)\]'’”]
    | \w[\w.+-]{{0,63}}@\w[\w-]*+(?:\.\w[\w-]*+)*+
    | \w[\w.-]{{0,63}}\.(?:com|org|net|edu|gov|doc|xls|pdf|htm|html|jpg|txt)\b
      (?:/[\w/.?=&%-]*[\w/])?
    | (?:(?:\p{{L}}\.){{2,}}+|(?:{ABBREVIATIONS})\.|(?-i:[\p{{Lu}}--I])\.(?=\s))(?!\.|\s*+$)
    | (?:\p{{L}}\.(?=\s\p{{L}}\.)|(?<=\b\p{{L}}\.\s)\p{{L}}\.)(?!\.|\s*+$)
    | \p{{L}}(?:\.\p{{L}})++\b"""
_TOKEN = rf"""(?=\S)(?:
      (?=[{UNSPACED}])\X
    {_WITH_STOPS}
    | (?<!\w)(?:@|\#(?=\p{{L}}))\w++
    | (?:[:;=]-?[()DP/]|<3|\^_*\^)(?![\w/)])
    | (?=\d)(?:
        (?:\d{{3}}[-/.])?\d{{3}}-\d{{4}}\b | \d-\d{{4}}\b | \d{{5}}-\d{{4}}\b
      | \d{{1,4}}(?:/\d{{1,4}}){{1,2}}\b | \d{{1,4}}-\d\d?-\d{{2,4}}\b | \d++(?:[.,:]\d++)++
      | \d++(?=(?:[ap]m|k|mm?|cm|km|kg|lbs?|ft|gb|mb|mph|hrs?|mins?|yrs?)\b))
    | (?<!\S)\.\d++
    | (?:[bw]/[co]|n/a)\b | w/(?!\w)
    | (?<=\w)['’](?:s|m|d|re|ve|ll)\b | (?<=\w)n['’]t\b
    | {_RUN_TOGETHER}
    | (?=\p{{L}}{{1,6}}+['’][aeiouyhàâèéêëìîïòôùûœæ])
      (?!(?-i:[DMN]['’]\p{{Lu}}\p{{Ll}}))(?:{_ELIDED})['’]
    | \p{{L}}{{1,8}}?(?=n['’]t\b)
    | (?:(?:{_BOUND_PREFIXES})-(?=\p{{L}}))?{_WORD}
      (?:(?:['’](?!(?:s|m|d|re|ve|ll)\b)|(?<=\b\p{{L}}\p{{L}}?)&(?=\p{{L}}\p{{L}}?\b)|{_INNER})
      {_WORD})*+
    | [.!?]{{2,}}+ | (?P<mark>[-=*_+<>~$,\#/])(?P=mark)++ | '' | ``
    | \X
    )[\p{{M}}\u200d]*+"""
# Each of these is a token, so a run of them needs none of the rules.
_CJK = "[\u4e00-\u9fff\u3041-\u3096\u30a1-\u30fa、。《》「」，：；（）！？]"
_CJK_RUN = re.compile(f"{_CJK}++")
_RUN_OR_TOKEN = f"(?P<run>(?-i:{_CJK}+(?![\\p{{M}}\\P{{GCB=Other}}]))) | {_TOKEN}"
_QUICK_TOKEN = f"(?-f){_RUN_OR_TOKEN}"
_QUICK_TOKEN_WITHOUT_STOPS = _QUICK_TOKEN.replace(_WITH_STOPS, "")

# So many characters with no space are no words, but data such as a picture. They are cut into
# tokens of this length: the rules above, and a model, need memory for each character of a token.
LONGEST_RUN = 2_000
_LONG_RUN = regex.compile(rf"(?<![^\s{UNSPACED}])[^\s{UNSPACED}]{{{LONGEST_RUN},}}+")
# Most of what stands between spaces is a word, or two with a dash, and at most one mark. It needs
# none of those rules, unless a word is one that they name.
_PLAIN = re.compile(r"""([A-Za-z]{2,}+)(?:(['’]s)|(--?|—)([A-Za-z]{2,}+))?+([,;:!?)"”.])?""")
_NAMED = re.compile(
    rf"{_RUN_TOGETHER} | (?:{ABBREVIATIONS}|{_BOUND_PREFIXES}|www|mailto)$", re.VERBOSE
)
_SIMPLE = rf"""(?!{_RUN_TOGETHER})(?P<word>[\p{{L}}--[{UNSPACED}\p{{GCB=Prepend}}]]++)
    (?:[,;:!?)"”]|(?<=..)(?<!^(?:{ABBREVIATIONS}|www))\.)?"""
# The rules look past a space only in such as "z. B.", which is therefore taken as one chunk.
_PAIRED_LETTERS = re.compile(r"\.\s\w\.")
_CHUNK_OR_PAIR = re.compile(r"(\S++(?:(?<=\.)\s(?=\w\.)\S++)*+(?:\s{2,}+|[^\S ])?) ?")
ADDRESS = re.compile(r"://|www\.|\w@\w")


@cache
def _compiled(pattern: str) -> "regex.Pattern[str]":
    """Compile a pattern when it is first needed, so that tagging tokens does not wait for it."""
    return regex.compile(pattern, regex.VERBOSE | regex.IGNORECASE | regex.V1)


def _chunks_and_pairs(text: str) -> list[str]:
    return _CHUNK_OR_PAIR.findall(text) if _PAIRED_LETTERS.search(text) else find_chunks(text)


def cut_by_rules(chunk: str, is_last: bool) -> list[Range]:
    """Give the tokens of what stands between two spaces, or at the end of a text."""
    size = len(chunk)
    plain = _PLAIN.fullmatch(chunk) if size < LONGEST_RUN else None
    if plain and not (_NAMED.match(plain[1].lower()) or _NAMED.match((plain[4] or "").lower())):
        return [span for span in plain.regs[1:] if span[0] >= 0]
    if size < LONGEST_RUN and (simple := _compiled(_SIMPLE).fullmatch(chunk)):
        return [(0, size)] if simple.end("word") == size else [(0, size - 1), (size - 1, size)]
    ranges, position = [], 0
    for run in _LONG_RUN.finditer(chunk) if size >= LONGEST_RUN else ():
        ranges += _tokens(chunk, position, run.start(), is_last)
        ranges += pairwise([*range(run.start(), run.end(), LONGEST_RUN), run.end()])
        position = run.end()
    return ranges + _tokens(chunk, position, size, is_last)


def uncut_by_rules(chunk: str, is_last: bool) -> set[int]:
    """Give the places in a chunk at which the rules do not cut. In Chinese they are few."""
    if _CJK_RUN.fullmatch(chunk):
        return set()
    if len(chunk) < LONGEST_RUN:
        tokens = [m.span() for m in _matches(chunk, 0, len(chunk), is_last) if m.lastgroup != "run"]
    else:
        tokens = cut_by_rules(chunk, is_last)
    return {at for start, end in tokens for at in range(start + 1, end)}


def _tokens(chunk: str, start: int, end: int, is_last: bool) -> list[Range]:
    tokens: list[Range] = []
    for match in _matches(chunk, start, end, is_last):
        if match.lastgroup == "run":
            tokens += pairwise(range(match.start(), match.end() + 1))
        else:
            tokens.append(match.span())
    return tokens


def _matches(chunk: str, start: int, end: int, is_last: bool) -> Iterable["regex.Match[str]"]:
    if len(chunk.casefold()) > len(chunk):  # "ß" matches "ss", which takes three times as long
        pattern = _compiled(_RUN_OR_TOKEN)
    elif _MARK_OF_THOSE.search(chunk, start, end):
        pattern = _compiled(_QUICK_TOKEN)
    else:
        pattern = _compiled(_QUICK_TOKEN_WITHOUT_STOPS)
    if is_last or end < len(chunk) or chunk[-1] != ".":
        return pattern.finditer(chunk, start, end)
    # An abbreviation keeps its stop only if more text follows.
    return list(pattern.finditer(f"{chunk} x", start))[:-1]


tokenize = ChunkCutter(cut_by_rules, _chunks_and_pairs)


def split_at_spaces(text: str) -> list[Range]:
    """Give the start and end of each token of a text that is already tokenised."""
    return [match.span() for match in regex.finditer(r"[^ \t\r\n]+", text)]


def sentence_of(text: str, ranges: list[Range], start: int = 0) -> Sentence:
    """Make a sentence of the tokens at `ranges` in `text`, which is at `start` in the input."""
    offsets = [(a + start, b + start) for a, b in ranges] if start else ranges
    return Sentence([text[a:b] for a, b in ranges], text=text, offsets=offsets, text_start=start)
