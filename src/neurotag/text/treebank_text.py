"""The raw text of a treebank, as its comments and its SpaceAfter marks record it."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import NamedTuple

from neurotag.text.sentence import Range, Sentence

_TEXT = re.compile(r"#\s*text\s*=(.*)")
_NEW_PARAGRAPH = re.compile(r"#\s*new(?:par|doc)\b")
_LETTERS = re.compile(r"[^\W\d_]+")
_NO_SPACE = "SpaceAfter=No"
# A treebank may mark no paragraphs, and memory holds one whole. So it is ended at this length.
_LONGEST_PARAGRAPH = 1_000_000  # characters
_SAMPLE = 200  # sentences


class _Token(NamedTuple):
    """A token as it is written, which may stand for several words."""

    form: str
    words: int
    space_after: str


def records_text(sentence: Sentence) -> bool:
    """Tell whether a sentence has its place in a running text, or its CoNLL-U says what that is."""
    if sentence.space_after is not None and sentence.text is not None:
        return True
    return any(_TEXT.match(line) or _NO_SPACE in line for line in sentence.conllu or ())


def with_text(sentence: Sentence) -> Sentence:
    """Give a sentence of CoNLL-U its `text`, `offsets`, `space_after` and `starts_paragraph`.

    The words of a multiword token all have that token's range. The text is that of the `# text`
    comment if the tokens spell it, and is otherwise made of the tokens. Any other sentence is
    given back as it is, and so is one whose tokens were read from another column than FORM.
    """
    if sentence.conllu is None:
        return sentence
    comments = [line for line in sentence.conllu if line[0] == "#"]
    tokens, words = _tokens_and_words(sentence.conllu)
    if words != sentence.tokens or not words:
        return sentence
    text = next((found[1].strip() for found in map(_TEXT.match, comments) if found), "")
    ranges = _ranges_in(text, tokens)
    if ranges is None:
        text = "".join(token.form + token.space_after for token in tokens[:-1]) + tokens[-1].form
        ranges, start = [], 0
        for token in tokens:
            ranges.append((start, start + len(token.form)))
            start += len(token.form) + len(token.space_after)
    offsets = [at for token, at in zip(tokens, ranges, strict=True) for _ in range(token.words)]
    return replace(
        sentence,
        text=text,
        offsets=offsets,
        space_after=tokens[-1].space_after,
        starts_paragraph=any(map(_NEW_PARAGRAPH.match, comments)),
    )


def with_commented_text(sentence: Sentence, comments: list[str]) -> Sentence:
    """Do as `with_text` does for a sentence in columns, if a comment has a text that fits it."""
    text = next((found[1].strip() for found in map(_TEXT.match, comments) if found), "")
    offsets = _words_in(text, sentence.tokens) if text and sentence.text is None else None
    if offsets is None:
        return sentence
    is_first = any(map(_NEW_PARAGRAPH.match, comments))
    return replace(sentence, text=text, offsets=offsets, space_after=" ", starts_paragraph=is_first)


def keep_tagged_text(record: Mapping[str, object], sentence: Sentence) -> None:
    """Give a predicted sentence the `text` of its record, which expanded words do not spell.

    The words are placed by the record's `offsets`, or else looked for. A text that they do not
    fit is left out.
    """
    text = record.get("text")
    if not isinstance(text, str) or not sentence.tokens:
        return
    offsets = _given_offsets(record.get("offsets"), text, sentence.tokens)
    if offsets := offsets or _words_in(text.rstrip(), sentence.tokens):
        sentence.text, sentence.offsets = text, offsets


def _given_offsets(given: object, text: str, words: list[str]) -> list[Range] | None:
    """Give offsets as `predict` writes them, counted from the start of `text`, if they fit it."""
    if not isinstance(given, list) or len(given) != len(words):
        return None
    offsets: list[Range] = []
    for pair in given:
        match pair:
            case [int() as start, int() as end]:
                offsets.append((start, end))
            case _:
                return None
    shift = offsets[0][0] - _after_spaces(text, 0)
    offsets = [(start - shift, end - shift) for start, end in offsets]
    tokens = [token for token, _ in groupby(offsets)]
    written = [_Token(text[start:end], 1, "") for start, end in tokens]
    return offsets if _ranges_in(text.rstrip(), written) == tokens else None


def _words_in(text: str, words: list[str]) -> list[Range] | None:
    """Find words in a text. Letters that spell none are a multiword token, as "do" for "de o"."""
    offsets: list[Range] = []
    end = 0
    while len(offsets) < len(words):
        start, word = _after_spaces(text, end), words[len(offsets)]
        if word and text.startswith(word, start):
            end = start + len(word)
            offsets.append((start, end))
            continue
        while offsets and offsets[-1][1] == start and text[start - 1].isalpha():
            start = offsets.pop()[0]  # "dele" began as if it spelled "de ele"
        letters = _LETTERS.match(text, start)
        if letters is None or letters.end() <= end:
            return None
        end, following = letters.end(), [*words[len(offsets) + 2 : len(offsets) + 5], ""]
        after = _after_spaces(text, end)
        fits = [text.startswith(w, after) if w else after == len(text) for w in following]
        if not any(fits):
            return None
        offsets += [(start, end)] * (2 + fits.index(True))
    return offsets if end == len(text) and len(offsets) == len(words) else None


def _after_spaces(text: str, position: int) -> int:
    while text[position : position + 1].isspace():
        position += 1
    return position


def with_texts(sentences: Iterable[Sentence]) -> Iterator[Sentence]:
    """Yield the sentences, each `with_text` if its file records that."""
    for _, of_file in groupby(sentences, lambda sentence: sentence.source):
        sample = list(islice(of_file, _SAMPLE))
        whole = chain(sample, of_file)  # noqa: B031 (the group goes on after its sample)
        yield from map(with_text, whole) if any(map(records_text, sample)) else whole


def _tokens_and_words(lines: list[str]) -> tuple[list[_Token], list[str]]:
    tokens: list[_Token] = []
    words: list[str] = []
    last_covered = 0  # the number of the last word of the latest token
    for line in lines:
        if not line[0].isdecimal():
            continue
        number, form, *_, misc = line.split("\t")
        space = "" if _NO_SPACE in misc else " "
        if number.isdecimal():
            words.append(form)
            if len(words) > last_covered:
                tokens.append(_Token(form, 1, space))
                last_covered = len(words)
        elif "-" in number and last_covered == len(words):
            last = int(number.partition("-")[2])
            if last > last_covered:
                tokens.append(_Token(form, last - last_covered, space))
                last_covered = last
    if last_covered > len(words):  # the last range runs past the end of the sentence
        tokens[-1] = tokens[-1]._replace(words=tokens[-1].words - last_covered + len(words))
    return tokens, words


def _ranges_in(text: str, tokens: list[_Token]) -> list[Range] | None:
    """Find the tokens in a text, or give None if it holds anything but them and white space."""
    ranges, end = [], 0
    for token in tokens:
        start = _after_spaces(text, end)
        if not text.startswith(token.form, start):
            return None
        end = start + len(token.form)
        ranges.append((start, end))
    return ranges if end == len(text) else None


def running_text(sentences: Iterable[Sentence]) -> Iterator[str]:
    """Yield the lines of the text that these sentences make, with a blank one after a paragraph."""
    pieces: list[str] = []
    size, source = 0, None
    for sentence in sentences:
        is_new = sentence.starts_paragraph or sentence.source != source
        if pieces and (is_new or size > _LONGEST_PARAGRAPH):
            yield from _lines_of(pieces)
            pieces, size = [], 0
        space = " " if sentence.space_after is None else sentence.space_after
        pieces.append((sentence.text or "") + space)
        size, source = size + len(pieces[-1]), sentence.source
    if pieces:
        yield from _lines_of(pieces)


def _lines_of(paragraph: list[str]) -> Iterable[str]:
    return io.StringIO("".join(paragraph).rstrip() + "\n\n", newline="")
