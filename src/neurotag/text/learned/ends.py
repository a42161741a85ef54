"""Learn where a corpus ends its sentences."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain, groupby
from typing import NamedTuple, Self

from neurotag.text.learned.classifier import RULES_SAY, Weights, fit, jackknife, score
from neurotag.text.learned.spelling import classes, key_of, shape
from neurotag.text.memo import Memo
from neurotag.text.sentence import Sentence
from neurotag.text.sentence_ends import find_ends

# These three are matched against the classes of characters. Besides where the rules say, a
# sentence may end at any space but one between lower-case letters, and at a stop before a capital.
_SPACE = re.compile(" (?!(?<=a ) *+a|(?<![^ ] ))")
_TIGHT_STOP = re.compile(r"""[.!?]["')\]]?(?=A)""")
_WORD = re.compile("[A-Za-z](?:.*[A-Za-z])?")
_NEXT_CHUNK = re.compile(r"\s*+(\S{1,40})")
_CONTEXT = 40  # characters on either side
_SURE = {True: 0.02, False: 0.05}  # the odds of the other answer below which one is sure
_RAREST_KIND = 0.01  # the share of a kind of gap that must end a sentence for it to be weighed
_PENALTY = 0.5
_SAYS = "False", "True"


class _Chunk(NamedTuple):
    """What stands between two spaces, as features see it."""

    opening: str  # the punctuation before its word
    word: str
    closing: str
    shape: str  # of the word
    first: str  # the class of the word's first character, and how the word is usually written
    last: str  # the class of the chunk's last character


@dataclass(eq=False)
class LearnedEnds:
    """Finds where sentences end, as `find_ends` does by rule.

    Args:
        weights: Of the features of a gap.
        kinds: The classes around the gaps that may end a sentence though the rules say no.
        sure: The answer for each finer kind of gap that hardly ever has another.
        lower: The words that are mostly in lower case inside a sentence.
        upper: The words that mostly have a capital there.
    """

    weights: Weights
    kinds: frozenset[str]
    sure: dict[str, bool]
    lower: frozenset[str]
    upper: frozenset[str]
    _spaces: re.Pattern[str] = field(init=False, repr=False)
    _starts: Memo[str, str] = field(init=False, repr=False)
    _chunks: Memo[str, _Chunk] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._chunks, self._starts = Memo(self._chunk), Memo(self._start)
        self._spaces = _spaces_of(self.kinds)

    @classmethod
    def learn(cls, sentences: Sequence[Sentence]) -> Self:
        """Learn from sentences that have their text, in the order in which they were written."""
        parts = [
            (list(_paragraphs(part)), counts) for part, counts in jackknife(sentences, _inner_words)
        ]
        kinds, gaps = _kinds_of_ends(pair for paragraphs, _ in parts for pair in paragraphs), []
        for paragraphs, counts in parts:
            reader = cls({}, kinds, {}, *_by_case(counts))
            for text, ends in paragraphs:
                start = 0
                for at, by_rule, kind in reader._gaps(text):
                    gaps.append((reader, kind, (text, at, by_rule, start), at in ends))
                    start = at if at in ends else start
        seen = Counter((kind, is_end) for _, kind, _, is_end in gaps)
        sure = {
            kind: is_end
            for (kind, is_end), count in seen.items()
            if seen[kind, not is_end] + 1 < _SURE[is_end] * count
        }
        examples = (
            (reader._features(*gap), is_end, 1)
            for reader, kind, gap, is_end in gaps
            if sure.get(kind, True)
        )
        return cls(fit(examples, _PENALTY), kinds, sure, *_by_case(_inner_words(sentences)))

    def __call__(self, text: str) -> Iterator[int]:
        """Yield the offset after each sentence but the last."""
        start, sure = 0, self.sure.get
        for at, by_rule, kind in self._gaps(text):
            is_end = sure(kind)
            if is_end is None:
                is_end = score(self.weights, self._features(text, at, by_rule, start)) > 0
            if is_end:
                start = at
                yield at

    def _gaps(self, text: str) -> list[tuple[int, bool, str]]:
        """Give each place where a sentence may end, with the rules' decision and its kind."""
        kinds, by_rule, starts = classes(text), set(find_ends(text)), self._starts
        places = by_rule.union(map(re.Match.start, self._spaces.finditer(kinds)))
        for stop in _TIGHT_STOP.finditer(kinds):
            if kinds[stop.end() - 1 : stop.end() + 2] in self.kinds:
                places.add(stop.end())
        gaps = []
        for at in sorted(places):
            if right := _NEXT_CHUNK.match(text, at):
                left = text[at - _CONTEXT if at > _CONTEXT else 0 : at].rsplit(None, 1)[-1]
                rule = at in by_rule
                kind = f"{starts[left]}{kinds[at - 1 : at + 1]}{starts[right[1]]}{_SAYS[rule]}"
                gaps.append((at, rule, kind))
        return gaps

    def _start(self, text: str) -> str:
        """Give the class of a chunk's first letter, and how its word is usually written."""
        word = text if text.isalpha() else _parts(text)[1]
        if not word:
            return text[0]
        key = key_of(word)
        return classes(word[0]) + ("l" if key in self.lower else "u" if key in self.upper else "?")

    def _chunk(self, text: str) -> _Chunk:
        opening, word, closing = ("", text, "") if text.isalpha() else _parts(text)
        first, last = self._starts[text], classes(text[-1])
        return _Chunk(opening[:2], key_of(word), closing[-3:], shape(word)[:5], first, last)

    def _features(self, text: str, at: int, by_rule: bool, begin: int) -> list[str]:
        """Describe the gap at `at`, which would end a sentence that starts at `begin`."""
        chunks = self._chunks
        left = text[max(at - _CONTEXT, 0) : at].rsplit(None, 3)
        right = text[at : at + _CONTEXT].split(None, 2) or ["-"]  # a wide gap is like a dash
        if len(left) > 1 and not chunks[left[-1]].word:  # as in French "Non !"
            left[-2:] = [left[-2] + left[-1]]
        a, b = chunks[left[-1]], chunks[right[0]]
        before = chunks[left[-2]] if len(left) > 1 else _NOTHING
        after = chunks[right[1]] if len(right) > 1 else _NOTHING
        stop, start, size = a.closing, b.first[0], (at - begin).bit_length()
        return [
            RULES_SAY[by_rule],
            f"a {by_rule} {stop}",
            f"b {stop} {b.opening} {start}",
            f"c {stop} {b.first}",
            f"d {stop} {a.word}",
            f"e {start} {b.word}",
            f"f {a.last} {start} {b.word}",
            f"g {a.shape} {stop} {start}",
            f"h {a.first} {stop} {b.first}",
            f"i {min(len(a.word), 6)} {a.first} {stop}",
            f"j {size} {a.last}",
            f"k {a.last} {b.shape} {b.closing} {after.first}",
            f"l {before.last} {before.first} {a.first} {stop}",
            f"m {a.opening} {a.shape} {stop}",
            f"n {b.opening} {b.shape} {b.closing}",
            f"o {before.shape} {before.closing} {a.shape} {stop} {b.shape}",
        ]


_NOTHING = _Chunk("", "", "", "", "", "")


def _candidates(kinds: str) -> Iterator[int]:
    spaces, stops = _SPACE.finditer(kinds), _TIGHT_STOP.finditer(kinds)
    return chain(map(re.Match.start, spaces), map(re.Match.end, stops))


def _spaces_of(kinds: frozenset[str]) -> re.Pattern[str]:
    """Give a pattern for those of `_SPACE`'s matches that have one of these kinds."""
    afters = defaultdict(list)
    for kind in sorted(kinds):
        if kind[1] == " ":
            afters[kind[0]].append(re.escape(kind[2:]) or r"\Z")
    own = (f"(?<={re.escape(before)} )(?={'|'.join(after)})" for before, after in afters.items())
    return re.compile(f"{_SPACE.pattern}(?:{'|'.join(own) or '(?!)'})")


def _kinds_of_ends(paragraphs: Iterable[tuple[str, set[int]]]) -> frozenset[str]:
    """Give the classes around the gaps at which sentences end often enough to look closer."""
    seen, ended = Counter[str](), Counter[str]()
    for text, ends in paragraphs:
        kinds = classes(text)
        for at in _candidates(kinds):
            seen[kinds[at - 1 : at + 2]] += 1
            ended[kinds[at - 1 : at + 2]] += at in ends
    return frozenset(kind for kind, n in ended.items() if n > max(1, _RAREST_KIND * seen[kind]))


def _parts(chunk: str) -> tuple[str, str, str]:
    """Give a chunk's opening marks, its word and its closing marks. Lone marks count as both."""
    if chunk[-1] in ".,:" and chunk.isascii() and chunk[:-1].isalpha():  # as most are
        return "", chunk[:-1], chunk[-1]
    letters = _WORD.search(classes(chunk))
    if letters is None:
        return chunk, "", chunk
    return chunk[: letters.start()], chunk[letters.start() : letters.end()], chunk[letters.end() :]


def _inner_words(sentences: Iterable[Sentence]) -> Counter[str]:
    """Count the words that do not start a sentence."""
    return Counter(word for sentence in sentences for word in sentence.tokens[1:])


def _by_case(counts: Counter[str]) -> tuple[frozenset[str], frozenset[str]]:
    """Give the words that are mostly in lower case, and those that are mostly not."""
    votes: Counter[str] = Counter()
    for word, count in counts.items():
        votes[key_of(word)] += -count if word[:1].isupper() else count
    return frozenset(+votes), frozenset(-votes)


def _paragraphs(sentences: Sequence[Sentence]) -> Iterator[tuple[str, set[int]]]:
    """Yield the text of each paragraph, and the offsets at which its sentences end."""
    numbers = accumulate(sentence.starts_paragraph for sentence in sentences)
    for _, numbered in groupby(zip(numbers, sentences, strict=True), lambda pair: pair[0]):
        pieces, ends, size = [], set(), 0
        for _, sentence in numbered:
            text = sentence.text or ""
            pieces.append(text + ("" if sentence.space_after == "" else " "))
            ends.add(size + len(text))
            size += len(pieces[-1])
        yield "".join(pieces), ends
