"""Learn where a corpus cuts what stands between spaces into tokens."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import regex

from neurotag.text.characters import character_ranges
from neurotag.text.chunks import ChunkCutter
from neurotag.text.learned.classifier import RULES_SAY, Example, Weights, fit, jackknife, score
from neurotag.text.learned.spelling import classes, folded, squeezed
from neurotag.text.sentence import Sentence, normalise
from neurotag.text.tokenizer import ADDRESS, LONGEST_RUN, Range, cut_by_rules

_CHUNK = re.compile(r"\S+")
# These three are matched against the classes of a chunk's characters.
_LETTERS = re.compile("[Aaom]+")
_EDGE = re.compile("(?<=[^Aaomd])(?=.)|(?<=.)(?=[^Aaomd])|(?<=d)(?=[Aao])|(?<=[Aaom])(?=d)")
_UNSPACED = re.compile("[HKU]")
_JOINING = regex.compile(r"\P{GCB=Other}")  # without these, each code point is a character
_END_MARKS = {True: "\n", False: " "}  # by whether the chunk ends its sentence
_COMMON_MARKS = frozenset(",.，。、،।")
_PADDING = 3
_LONGEST_AFFIX = 6
_LONGEST_WORD = 24  # characters, as far as features and the word list go
_LONGEST_TOKEN = 100  # characters, after which the rules' next cut is taken
_RAREST_AFFIX = 0.05  # the share of the words with an affix from which it must be cut off
_FEWEST_SURE, _SURE = 20, 0.995  # the chunks with a kind of place, and the share that are cut there
_PENALTY = 0.1


class _View(NamedTuple):
    """A chunk as features see it, with spaces around it so that they may look past its ends."""

    text: str  # folded
    kinds: str  # the class of each character


def token_ranges(sentence: Sentence) -> list[Range]:
    """Give the range in a sentence's text of each token. A multiword token counts once."""
    start = sentence.text_start
    return [(a - start, b - start) for a, b in dict.fromkeys(sentence.offsets or ())]


def token_counts(sentences: Iterable[Sentence]) -> Counter[str]:
    """Count the written tokens."""
    return Counter((s.text or "")[a:b] for s in sentences for a, b in token_ranges(s))


@dataclass(eq=False)
class LearnedCuts:
    """Cuts each chunk, which is what stands between two spaces, into tokens.

    A chunk is cut in the same way wherever it stands, except at the end of a sentence. So each is
    weighed once and then remembered.

    Args:
        weights: Of the features of a place between two characters.
        words: The corpus's tokens.
        prefixes: What the corpus cuts off the start of a run of letters.
        suffixes: What it cuts off the end.
        sure: The classes at a chunk's start or end at which it always cuts off a mark.
    """

    weights: Weights
    words: frozenset[str]
    prefixes: frozenset[str]
    suffixes: frozenset[str]
    sure: frozenset[str]
    _affixes: tuple[tuple[str, ...], ...] = field(init=False, repr=False)
    _beginnings: frozenset[str] = field(init=False, repr=False)
    tokenize: ChunkCutter = field(init=False, repr=False)

    def __post_init__(self) -> None:
        unspaced = [w for w in self.words if not w.isascii() and _UNSPACED.match(classes(w[0]))]
        self._beginnings = frozenset(w[:n] for w in unspaced for n in range(1, len(w) + 1))
        self._affixes = tuple(self.prefixes), tuple(self.suffixes)
        self.tokenize = ChunkCutter(self._cut)

    @classmethod
    def learn(cls, sentences: Sequence[Sentence]) -> Self | None:
        """Learn from sentences with their text and offsets, unless the text is tokenised."""
        parts = [(_chunks(part), words) for part, words in jackknife(sentences, _word_counts)]
        chunks: _Chunks = sum((own for own, _ in parts), Counter())
        if _are_tokenised(chunks):
            return None
        lists = *_affixes(chunks), _sure_cuts(chunks)

        def examples() -> Iterator[Example]:
            for own, words in parts:
                reader = cls({}, frozenset(words), *lists)
                for (chunk, is_last, cuts), seen in own.items():
                    start, end = reader._core(chunk, is_last)
                    if not reader._is_one_word(core := chunk[start:end]):
                        for at, features in reader._places(core, is_last):
                            yield features, start + at in cuts, seen

        return cls(fit(examples(), _PENALTY), frozenset(_word_counts(sentences)), *lists)

    def _cut(self, chunk: str, is_last: bool) -> list[Range]:
        if self._is_one_word(chunk):
            return [(0, len(chunk))]
        if len(chunk) >= LONGEST_RUN:
            by_rule = cut_by_rules(chunk, is_last)
            if any(end - start == LONGEST_RUN for start, end in by_rule):  # data, such as a picture
                return by_rule
        if not unicodedata.is_normalized("NFC", chunk):
            return self._cut_composed(chunk, is_last)
        return self._cut_by_weights(chunk, is_last)

    def _cut_composed(self, chunk: str, is_last: bool) -> list[Range]:
        """Cut a chunk with decomposed accents where the same chunk in Unicode NFC is cut."""
        composed, places = "", {0: 0}  # for each offset between characters, that in `chunk`
        for start, end in character_ranges(chunk):
            composed += normalise(chunk[start:end])
            places[len(composed)] = end
        ends = (end for _, end in self._cut_by_weights(composed, is_last))
        return list(pairwise([0, *(places[end] for end in ends if end in places)]))

    def _cut_by_weights(self, chunk: str, is_last: bool) -> list[Range]:
        """Give a chunk's tokens: the marks that are sure to be cut off, and the rest as scored."""
        start, end = self._core(chunk, is_last)
        core = chunk[start:end]
        inner = () if self._is_one_word(core) else self._cuts_in(core, is_last)
        edges = [*range(start + 1), *(start + at for at in inner), *range(end, len(chunk) + 1)]
        return list(pairwise(edges))

    def _core(self, chunk: str, is_last: bool) -> Range:
        """Give what is left of a chunk when the marks that are sure to be tokens are cut off."""
        kinds, start, end = classes(chunk), 0, len(chunk)
        while end > 1 and kinds[end - 2 : end] + _END_MARKS[is_last] in self.sure:
            end -= 1
        while end - start > 1 and " " + kinds[start : start + 2] in self.sure:
            start += 1
        return start, end

    def _cuts_in(self, chunk: str, is_last: bool) -> list[int]:
        cuts = [0]
        for at, features in self._places(chunk, is_last):
            is_overdue = at - cuts[-1] > _LONGEST_TOKEN and RULES_SAY[True] in features
            if is_overdue or score(self.weights, features) > 0:
                cuts.append(at)
        return cuts[1:]

    def _is_one_word(self, text: str) -> bool:
        """Tell quickly of most words that there is nowhere to cut them."""
        if not text.isalpha() or not (text.isascii() or _LETTERS.fullmatch(classes(text))):
            return False
        word, (prefixes, suffixes) = folded(text), self._affixes
        return word in self.words or not (word.startswith(prefixes) or word.endswith(suffixes))

    def _places(self, chunk: str, is_last: bool) -> Iterator[tuple[int, list[str]]]:
        """Yield each place where a chunk may be cut, with its features."""
        text, kinds = folded(chunk), classes(chunk)
        places = self._affix_places(text, kinds)
        if not _LETTERS.fullmatch(kinds):
            places.update(edge.start() for edge in _EDGE.finditer(kinds))
        if not places:
            return
        end_mark = _END_MARKS[is_last]
        by_rule = {start for start, _ in cut_by_rules(chunk, is_last)[1:]}
        if ADDRESS.search(chunk):
            places = set()
        elif not chunk.isascii() and _JOINING.search(chunk):
            places &= {start for start, _ in character_ranges(chunk)}
        edges = [0, *sorted(places | by_rule), len(chunk)]
        margin = " " * _PADDING
        view = _View(margin + text + end_mark + margin, margin + kinds + end_mark + margin)
        if _UNSPACED.search(kinds):
            reach = self._reach(text)
            for at in edges[1:-1]:
                yield at, _unspaced_features(view, at, at in by_rule, [r[at] for r in reach])
        else:
            for before, at, after in zip(edges, edges[1:], edges[2:], strict=False):
                yield at, self._features(view, (before, at, after), at in by_rule)

    def _features(self, view: _View, edges: tuple[int, int, int], by_rule: bool) -> list[str]:
        """Describe the second of three neighbouring places in a chunk of a script with spaces."""
        text, kinds = view
        before, at, after = (edge + _PADDING for edge in edges)
        stem, rest = text[before:at][-_LONGEST_WORD:], text[at:after][:_LONGEST_WORD]
        left = text[max(at - _LONGEST_WORD, _PADDING) : at]
        right = text[at : at + _LONGEST_WORD]
        known = f"{left in self.words}{rest in self.words}{stem + rest in self.words}"
        pair = kinds[at - 1 : at + 1]
        return [
            RULES_SAY[by_rule],
            f"a{by_rule}{pair}",
            f"b{kinds[at - 2 : at + 2]}",
            f"c{text[at - 2 : at + 1]}",
            f"d{text[at - 1 : at + 2]}",
            f"e{left} {rest}",
            f"f{stem} {kinds[at]}",
            f"g{kinds[at - 1]} {right}",
            f"h{known}{pair}{kinds[after]}",
            f"i{squeezed(kinds[max(at - 8, _PADDING) : at])} {squeezed(kinds[at : at + 8])}",
            f"j{min(len(stem), 6)}{kinds[before]}{kinds[at : at + 2]}",
            f"k{text[before - 1]}{stem} {rest}",
            f"l{rest}{known}",
            f"m{stem}{known}",
        ]

    def _affix_places(self, text: str, kinds: str) -> set[int]:
        """Give the places at which an affix might be cut off a word that is not listed."""
        places: set[int] = set()
        for run in _LETTERS.finditer(kinds) if any(self._affixes) else ():
            start, end = run.span()
            word = text[start:end]
            if word in self.words:
                continue
            sizes = range(1, min(len(word), _LONGEST_AFFIX + 1))
            if word.startswith(self._affixes[0]):
                places.update(start + n for n in sizes if word[:n] in self.prefixes)
            if word.endswith(self._affixes[1]):
                places.update(end - n for n in sizes if word[-n:] in self.suffixes)
        return places

    def _reach(self, text: str) -> tuple[list[int], list[int], list[int]]:
        """Give the size of the longest known words that end at, start at and span each place."""
        ending, starting, crossing = ([0] * (len(text) + 1) for _ in range(3))
        for start in range(len(text)):
            end = start + 1
            while end <= len(text) and text[start:end] in self._beginnings:
                if text[start:end] in self.words:
                    size = min(end - start, 4)
                    starting[start], ending[end] = size, max(ending[end], size)
                    for inside in range(start + 1, end):
                        crossing[inside] = max(crossing[inside], size)
                end += 1
        return ending, starting, crossing


def _unspaced_features(view: _View, place: int, by_rule: bool, reach: list[int]) -> list[str]:
    """Describe a place in a script without spaces, by its characters and the known words there."""
    (text, kinds), at = view, place + _PADDING
    ending, starting, crossing = reach
    earlier, left, right, later = text[at - 2], text[at - 1], text[at], text[at + 1]
    return [
        RULES_SAY[by_rule],
        f"A{by_rule}{kinds[at - 1 : at + 1]}",
        f"B{kinds[at - 2 : at + 2]}",
        f"C{left}{kinds[at]}",
        f"D{kinds[at - 1]}{right}",
        f"E{left}{right}",
        f"F{earlier}{left}{kinds[at]}",
        f"G{kinds[at - 1]}{right}{later}",
        f"H{ending} {starting} {crossing}",
        f"I{crossing}",
        f"J{ending}{right}",
        f"K{starting}{left}",
        f"L{earlier}",
        f"M{later}",
        f"N{left == right}{earlier == right}{left == later}",
    ]


_Chunks = Counter[tuple[str, bool, tuple[int, ...]]]  # the text, whether it is last, and its cuts


def _word_counts(sentences: Iterable[Sentence]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for token, count in token_counts(sentences).items():
        if len(token) <= _LONGEST_WORD:
            counts[folded(token)] += count
    return counts


def _chunks(sentences: Iterable[Sentence]) -> _Chunks:
    found: _Chunks = Counter()
    for sentence in sentences:
        text, starts = sentence.text or "", [start for start, _ in token_ranges(sentence)]
        starts = [len(text), *reversed(starts)]
        for chunk in _CHUNK.finditer(text):
            start, end = chunk.span()
            cuts = []
            while starts[-1] < end:
                if (at := starts.pop()) > start:
                    cuts.append(at - start)
            found[chunk[0], end == len(text), tuple(cuts)] += 1
    return found


def _are_tokenised(chunks: _Chunks) -> bool:
    """Tell whether commas and full stops stand alone. Such text cannot teach cuts."""
    alone = sum(seen for (chunk, _, _), seen in chunks.items() if chunk in _COMMON_MARKS)
    cut_off = sum(
        n for (chunk, _, cuts), n in chunks.items() if cuts and chunk[-1] in _COMMON_MARKS
    )
    return alone > 4 * cut_off


def _affixes(chunks: _Chunks) -> tuple[frozenset[str], frozenset[str]]:
    """Give the prefixes and the suffixes that are cut off runs of letters often enough."""
    prefixes, suffixes, words = Counter[str](), Counter[str](), []
    for chunk, _, cuts in chunks:
        text = folded(chunk)
        for run in _LETTERS.finditer(classes(chunk)):
            start, end = run.span()
            words.append(text[start:end])
            for at in cuts:
                if start < at < end and at - start < end - at:
                    prefixes[text[start:at]] += 1
                elif start < at < end:
                    suffixes[text[at:end]] += 1
    sizes = range(1, _LONGEST_AFFIX + 1)
    starts = Counter(word[:n] for n in sizes for word in words if len(word) > n)
    ends = Counter(word[-n:] for n in sizes for word in words if len(word) > n)
    return (
        frozenset(a for a, cut in prefixes.items() if cut > max(1, _RAREST_AFFIX * starts[a])),
        frozenset(a for a, cut in suffixes.items() if cut > max(1, _RAREST_AFFIX * ends[a])),
    )


def _sure_cuts(chunks: _Chunks) -> frozenset[str]:
    """Give the classes of a chunk's first or last two characters that are all but always cut."""
    seen, cut = Counter[str](), Counter[str]()
    for chunk, is_last, cuts in chunks:
        if not chunk[0].isalnum():
            kind = " " + classes(chunk[:2])
            seen[kind] += 1
            cut[kind] += 1 in cuts
        if not chunk[-1].isalnum():
            kind = classes(chunk[-2:]) + _END_MARKS[is_last]
            seen[kind] += 1
            cut[kind] += len(chunk) - 1 in cuts
    return frozenset(k for k, n in seen.items() if n >= _FEWEST_SURE and cut[k] >= _SURE * n)
