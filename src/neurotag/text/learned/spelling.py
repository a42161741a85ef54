"""The views of a piece of text that features are made of."""

import unicodedata
from itertools import groupby

import regex

from neurotag.text.memo import Memo
from neurotag.text.tokenizer import UNSPACED

# Letters of scripts without spaces are H (Han), K (Katakana) and U (any other).
_CLASSES = regex.compile(
    rf"(?P<m>[\p{{M}}\u00ad\u200c\u200d])|(?P<d>\p{{N}})|(?P<H>\p{{Han}})|(?P<K>[\p{{Katakana}}ー])"
    rf"|(?P<U>(?=\p{{L}})[{UNSPACED}])|(?P<A>[\p{{Lu}}\p{{Lt}}])|(?P<a>\p{{Ll}})|(?P<o>\p{{L}})"
)


def _class_of(code_point: int) -> str:
    character = chr(code_point)
    if found := _CLASSES.match(character):
        return str(found.lastgroup)
    if character.isspace():
        return " "
    return "'" if character == "’" else character


def _without_repeats(kinds: str) -> str:
    return "".join(kind for kind, _ in groupby(kinds.replace("m", "")))


_CLASS_OF, _SHAPE_OF = Memo(_class_of), Memo(_without_repeats)


def classes(text: str) -> str:
    """Give the class of each character, as "Aaa-dd" for "Feb-29". Punctuation is its own class."""
    return text.translate(_CLASS_OF)


def shape(text: str) -> str:
    """Give the classes without repeats, as "Aa-d" for "Feb-29"."""
    return _SHAPE_OF[text.translate(_CLASS_OF)]


def squeezed(kinds: str) -> str:
    """Give the shape of a text whose classes are known."""
    return _SHAPE_OF[kinds]


def folded(text: str) -> str:
    """Give a text in lower case and with one kind of apostrophe, at the same length."""
    return text.replace("İ", "i").lower().replace("’", "'")


def key_of(word: str) -> str:
    """Give the spelling under which a word is listed."""
    return word.lower() if word.isascii() else unicodedata.normalize("NFC", folded(word))
