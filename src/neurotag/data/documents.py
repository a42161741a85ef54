"""Extra columns that tell how each word appears elsewhere in its document.

A name is often plain at one mention and not at another. This follows the context aggregation of
Ratinov and Roth (2009), "Design Challenges and Misconceptions in Named Entity Recognition".
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from neurotag.tags.schemes import Scheme
from neurotag.text.sentence import Sentence, normalise

COLUMNS = 3
NO_DOCUMENT_VALUE = ""
_MOST_TOKENS = 5_000  # a longer document is taken in parts, so that any can be streamed
_NO_MENTION = "-"
# By whether the word stands elsewhere with a capital, and whether it does without one.
_CASES = {
    (False, False): "new ",
    (True, False): "upper ",
    (False, True): "lower ",
    (True, True): "both ",
}


class _Mention(NamedTuple):
    """A word with a capital, in its run of such words."""

    length: int  # of the run
    token: tuple[int, int]  # the numbers of its sentence and of its position
    place: str  # in the run: B, I, E or S
    before: str  # the words around the run
    after: str


def with_document_columns(
    sentences: Iterable[Sentence], own_columns: int
) -> Iterator[tuple[Sentence, Sentence]]:
    """Give each sentence, and a copy with COLUMNS more extra columns after its first `own_columns`.

    A document is the sentences that follow one another with the same `source` and `document`.
    """
    for part in document_parts(sentences):
        if part[0].document is None:
            found = [[[NO_DOCUMENT_VALUE] * len(part[0].tokens)] * COLUMNS]
        else:
            found = _columns([sentence.tokens for sentence in part])
        for sentence, columns in zip(part, found, strict=True):
            yield sentence, replace(sentence, features=sentence.features[:own_columns] + columns)


def document_parts(sentences: Iterable[Sentence]) -> Iterator[list[Sentence]]:
    """Yield the sentences that are read together: a document, a part of one, or one alone."""
    part, size = list[Sentence](), 0
    for sentence in sentences:
        if part and (sentence.source, sentence.document) != (part[0].source, part[0].document):
            yield part
            part, size = [], 0
        part.append(sentence)
        size += len(sentence.tokens) or 1
        if sentence.document is None or size >= _MOST_TOKENS:
            yield part
            part, size = [], 0
    if part:
        yield part


def _columns(document: list[list[str]]) -> list[list[list[str]]]:
    """Give each sentence its columns.

    The first has the word's case elsewhere, and its place in the longest other run of capitalised
    words that has it. The other two have the words before and after that run.
    """
    lowered = [[normalise(token).lower() for token in tokens] for tokens in document]
    capitals = [[token[:1].isupper() for token in tokens] for tokens in document]
    cases: Counter[tuple[str, bool]] = Counter()  # a sentence's first word tells nothing of them
    mentions: dict[str, list[_Mention]] = {}  # the best two, since one may be the token itself
    for number, (words, upper) in enumerate(zip(lowered, capitals, strict=True)):
        cases.update(zip(words[1:], upper[1:], strict=True))
        for mention in _mentions(number, words, upper):
            word = words[mention.token[1]]
            mentions[word] = sorted([*mentions.get(word, []), mention], key=lambda m: -m.length)[:2]

    found = []
    for number, (words, upper) in enumerate(zip(lowered, capitals, strict=True)):
        columns: list[list[str]] = [[] for _ in range(COLUMNS)]
        for i, (word, is_upper) in enumerate(zip(words, upper, strict=True)):
            with_capital = cases[word, True] > (1 if i and is_upper else 0)
            without = cases[word, False] > (1 if i and not is_upper else 0)
            values = (_NO_MENTION,) * COLUMNS
            if is_upper and not without:
                others = (m for m in mentions[word] if m.token != (number, i))
                values = next(((m.place, m.before, m.after) for m in others), values)
            columns[0].append(_CASES[with_capital, without] + values[0])
            columns[1].append(values[1])
            columns[2].append(values[2])
        found.append(columns)
    return found


def _mentions(number: int, words: list[str], upper: list[bool]) -> Iterator[_Mention]:
    start = 0
    for end, is_upper in enumerate([*upper, False]):
        if is_upper:
            continue
        before, after = words[start - 1] if start else "^", words[end] if end < len(words) else "$"
        for i in range(start, end):
            place = Scheme("bioes").spell("", i == start, i == end - 1)
            yield _Mention(end - start, (number, i), place, before, after)
        start = end + 1
