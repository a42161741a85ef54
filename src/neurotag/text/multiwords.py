"""A multiword token, such as "au" for "à le", is a run of words that all have the same offsets."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from neurotag.text.corrections.lines import Unbroken, is_broken
from neurotag.text.sentence import Range, Sentence


class WrittenToken(NamedTuple):
    """A token as the text spells it, where it stands in the input, and the words that it holds."""

    form: str
    range: Range
    words: list[str]


def written_tokens(sentence: Sentence) -> Iterator[WrittenToken]:
    """Yield the tokens of a sentence that has its text and offsets."""
    text, shift = sentence.text or "", sentence.text_start
    placed = zip(sentence.offsets or (), sentence.tokens, strict=True)
    for (start, end), own in groupby(placed, lambda pair: pair[0]):
        words = [word for _, word in own]
        form = words[0] if len(words) == 1 else text[start - shift : end - shift]
        if len(words) > 1 and ("\n" in form or "\r" in form):
            form = Unbroken(text).spelling(start - shift, end - shift)
        yield WrittenToken(form, (start, end), words)


def written_text(sentence: Sentence) -> str | None:
    """Give a sentence's text as its tokens spell it: on one line, and with no marks of layout."""
    text = sentence.text
    if text is None or sentence.offsets is None or not is_broken(text):
        return text
    tokens = list(written_tokens(sentence))
    later = (b.form if a.range[1] == b.range[0] else f" {b.form}" for a, b in pairwise(tokens))
    return tokens[0].form + "".join(later)


def has_multiwords(sentence: Sentence) -> bool:
    """Tell whether any two words of a sentence share their offsets."""
    return bool(sentence.offsets) and len(set(sentence.offsets or ())) < len(sentence.tokens)


def word_ranges(sentence: Sentence) -> list[Range]:
    """Give the narrowest range of each word.

    That is its own part of a token that its words spell, as "Ana" and "'s" do, and otherwise the
    whole token.
    """
    if not has_multiwords(sentence):
        return sentence.offsets or []
    ranges = []
    for form, (start, end), words in written_tokens(sentence):
        if len(words) == 1 or "".join(words) != form or len(form) != end - start:
            ranges += [(start, end)] * len(words)
            continue
        for word in words:
            ranges.append((start, start + len(word)))
            start += len(word)
    return ranges
