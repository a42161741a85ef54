"""Word segmentation as tagging: a sentence of words becomes one of tagged characters."""

from collections.abc import Callable
from itertools import groupby, pairwise

import regex

from neurotag.tags.schemes import OUTSIDE, Scheme, TagSpan, find_spans
from neurotag.text.multiwords import word_ranges
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Range
from neurotag.text.treebank_text import with_text

_CHARACTER = regex.compile(r"\X")  # with its accents, and an emoji whole


def character_ranges(text: str) -> list[Range]:
    """Give the start and end in `text` of each character that is to be tagged."""
    return [match.span() for match in _CHARACTER.finditer(text)]


def to_characters(sentence: Sentence) -> Sentence:
    """Mark a sentence's tokens with BMES tags. Spaces between them, if CoNLL-U has any, are O.

    A multiword token is cut into its words only if they spell it: "des" is never "de" and "les".
    """
    characters: list[str] = []
    words = []
    for word, is_spaced in _as_written(sentence):
        if is_spaced:
            characters.append(" ")
        start = len(characters)
        characters += _CHARACTER.findall(word)
        words.append(TagSpan("", start, len(characters)))
    tags = Scheme("bmes").write(words, len(characters))
    return Sentence(
        characters,
        tags,
        source=sentence.source,
        line=sentence.line,
        document=sentence.document,
        plan=sentence.plan,
    )


def _as_written(sentence: Sentence) -> list[tuple[str, bool]]:
    """Give each token, and whether a space stands before it."""
    placed = with_text(sentence)
    if placed is sentence:
        return [(token, False) for token in sentence.tokens]
    ranges, text = list(dict.fromkeys(word_ranges(placed))), placed.text or ""
    return [(text[a:b], a > before) for (_, before), (a, b) in pairwise([(0, 0), *ranges])]


def segment(
    text: str, tag: Callable[[list[list[str]]], list[list[str]]], reads_spaces: bool
) -> list[Range]:
    """Find a text's words. A tagger that never saw a space is given what lies between spaces."""

    def is_space(where: Range) -> bool:
        return text[where[0]].isspace()

    ranges = character_ranges(text)
    runs = [ranges] if reads_spaces else [list(run) for _, run in groupby(ranges, is_space)]
    words = []
    for run, tags in zip(runs, tag([[text[a:b] for a, b in run] for run in runs]), strict=True):
        # A character that the tagger leaves outside every word is a word of its own.
        for _, start, end in find_spans(["S" if tag == OUTSIDE else tag for tag in tags]):
            if solid := [where for where in run[start:end] if not is_space(where)]:
                words.append((solid[0][0], solid[-1][1]))
    return words
