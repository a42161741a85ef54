"""Word segmentation as tagging: a sentence of words becomes one of tagged characters."""

from collections.abc import Callable
from itertools import groupby

import regex

from neurotag.data.sentence import Sentence
from neurotag.data.tags.schemes import OUTSIDE, Scheme, TagSpan, find_spans
from neurotag.data.text.tokenizer import Range

_CHARACTER = regex.compile(r"\X")  # with its accents, and an emoji whole


def character_ranges(text: str) -> list[Range]:
    """Give the start and end in `text` of each character that is to be tagged."""
    return [match.span() for match in _CHARACTER.finditer(text)]


def to_characters(sentence: Sentence) -> Sentence:
    """Mark a sentence's words with BMES tags. Spaces between them, if the file has any, are O."""
    characters: list[str] = []
    words = []
    for word, spaced in zip(sentence.tokens, _spaces_after(sentence), strict=True):
        start = len(characters)
        characters += _CHARACTER.findall(word)
        words.append(TagSpan("", start, len(characters)))
        if spaced:
            characters.append(" ")
    characters = characters[: words[-1].end] if words else []
    tags = Scheme("bmes").write(words, len(characters))
    return Sentence(
        characters,
        tags,
        source=sentence.source,
        line=sentence.line,
        document=sentence.document,
        shape=sentence.shape,
    )


def _spaces_after(sentence: Sentence) -> list[bool]:
    if sentence.conllu is None:
        return [False] * len(sentence.tokens)
    spaces, joined_until, joined_space = [], 0, True
    for line in sentence.conllu:
        index, spaced = line.partition("\t")[0], "SpaceAfter=No" not in line
        if span := regex.fullmatch(r"\d+-(\d+)", index):  # one written word, such as "don't"
            joined_until, joined_space = int(span[1]), spaced
        elif index.isdecimal():
            if int(index) <= joined_until:  # only the last part can have a space after it
                spaced = int(index) == joined_until and joined_space
            spaces.append(spaced)
    return spaces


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
