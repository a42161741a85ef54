"""Learn where a corpus cuts what stands between spaces into tokens."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, product
from operator import sub
from typing import Self

import regex

from neurotag.text.characters import character_ranges
from neurotag.text.chunks import ChunkCutter
from neurotag.text.learned.classifier import RULES_SAY, Example, Weights, fit, jackknife, score
from neurotag.text.learned.spelling import classes, folded, squeezed
from neurotag.text.learned.unspaced import UNSPACED_CLASS, UnspacedFeatures
from neurotag.text.sentence import Sentence, normalise
from neurotag.text.tokenizer import ADDRESS, LONGEST_RUN, Range, cut_by_rules, uncut_by_rules

_CHUNK = re.compile(r"\S+")
# These two are matched against the classes of a chunk's characters.
_LETTERS = re.compile("[Aaom]+")
_RUN = re.compile("[Aaom]++|d++(?:m[Aaom]*+)?|.")  # a chunk is weighed only between these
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
# These marks are cut off unless the corpus shows otherwise, even if it seldom has them.
_USUAL_CUTS = {f" {mark}{after}" for mark in "“„«([" for after in "Aa"} | {
    before + mark + end
    for befores, marks in (("Aa", ",;!?”»)]"), (".,!?", '”»"'))
    for before, mark, end in product(befores, marks, _END_MARKS.values())
}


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
    _unspaced: UnspacedFeatures = field(init=False, repr=False)
    tokenize: ChunkCutter = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._unspaced = UnspacedFeatures(self.weights, self.words)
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
                        view = core, folded(core), classes(core), is_last
                        for at, features in reader._described(*view):
                            yield features, start + at in cuts, seen

        return cls(fit(examples(), _PENALTY), frozenset(_word_counts(sentences)), *lists)

    def _cut(self, chunk: str, is_last: bool) -> list[Range]:
        size = len(chunk)
        if self._is_one_word(chunk):
            return [(0, size)]
        if size >= LONGEST_RUN:
            by_rule = cut_by_rules(chunk, is_last)
            if any(end - start == LONGEST_RUN for start, end in by_rule):  # data, such as a picture
                return by_rule
        elif chunk.isascii() and self._is_one_word(chunk[:-1]):  # as most are; this is quicker
            kind = classes(chunk[-2:]) + _END_MARKS[is_last]
            if kind in self.sure:
                return [(0, size - 1), (size - 1, size)]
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
        is_whole = self._is_one_word(core) or (core.isdecimal() and core.isascii())
        inner = [] if is_whole else self._cuts_in(core, is_last)
        if start:
            inner = [start + at for at in inner]
        return list(pairwise([*range(start + 1), *inner, *range(end, len(chunk) + 1)]))

    def _core(self, chunk: str, is_last: bool) -> Range:
        """Give what is left of a chunk when the marks that are sure to be tokens are cut off."""
        start, end, end_mark = 0, len(chunk), _END_MARKS[is_last]
        while end > 1 and classes(chunk[end - 2 : end]) + end_mark in self.sure:
            end -= 1
        while end - start > 1 and " " + classes(chunk[start : start + 2]) in self.sure:
            start += 1
        return start, end

    def _cuts_in(self, chunk: str, is_last: bool) -> list[int]:
        text, kinds = folded(chunk), classes(chunk)
        if UNSPACED_CLASS.search(kinds):
            closed, uncut = self._closed_places(chunk, text, kinds, is_last)
            cuts = self._unspaced.cuts(text, kinds, _END_MARKS[is_last], uncut)
            if closed:
                cuts = [at for at in cuts if at not in closed]
        else:
            described = self._described(chunk, text, kinds, is_last)
            cuts = [at for at, features in described if score(self.weights, features) > 0]
        if (
            len(chunk) > _LONGEST_TOKEN
            and max(map(sub, [*cuts, len(chunk)], [0, *cuts])) > _LONGEST_TOKEN
        ):
            return _with_overdue(set(cuts), self._places(chunk, text, kinds, is_last)[1])
        return cuts

    def _described(
        self, chunk: str, text: str, kinds: str, is_last: bool
    ) -> Iterable[tuple[int, list[str]]]:
        """Give each place where a chunk may be cut, with its features.

        `text` is the chunk in lower case, and `kinds` the classes of its characters.
        """
        if UNSPACED_CLASS.search(kinds):
            closed, uncut = self._closed_places(chunk, text, kinds, is_last)
            names = self._unspaced.names(text, kinds, _END_MARKS[is_last], uncut)
            return [(at, own) for at, own in enumerate(names, 1) if at not in closed]
        places, by_rule = self._places(chunk, text, kinds, is_last)
        return zip(
            places, self._spaced_features(text, kinds, is_last, places, by_rule), strict=True
        )

    def _closed_places(
        self, chunk: str, text: str, kinds: str, is_last: bool
    ) -> tuple[set[int], set[int]]:
        """Give the places in unspaced text that are not weighed, and those that no rule cuts."""
        uncut = uncut_by_rules(chunk, is_last)
        if not uncut:
            return uncut, uncut
        return uncut - self._open_places(chunk, text, kinds), uncut

    def _is_one_word(self, text: str) -> bool:
        """Tell quickly of most words that there is nowhere to cut them."""
        if not text.isalpha():
            return False
        if text.isascii():
            word = text.lower()
        elif _LETTERS.fullmatch(classes(text)):
            word = folded(text)
        else:
            return False
        prefixes, suffixes = self._affixes
        return word in self.words or not (word.startswith(prefixes) or word.endswith(suffixes))

    def _places(
        self, chunk: str, text: str, kinds: str, is_last: bool
    ) -> tuple[list[int], set[int]]:
        """Give the places where a chunk may be cut, and those of them where the rules cut it."""
        if _RUN.fullmatch(kinds) and not self._affix_places(text, kinds):
            return [], set()
        by_rule = {start for start, _ in cut_by_rules(chunk, is_last)[1:]}
        return sorted(self._open_places(chunk, text, kinds) | by_rule), by_rule

    def _open_places(self, chunk: str, text: str, kinds: str) -> set[int]:
        """Give the places that are weighed whatever the rules say."""
        if ADDRESS.search(chunk):
            return set()
        places = self._affix_places(text, kinds)
        places.update(accumulate(map(len, _RUN.findall(kinds)[:-1])))
        if not chunk.isascii() and _JOINING.search(chunk):
            places &= {start for start, _ in character_ranges(chunk)}
        return places

    def _spaced_features(
        self, text: str, kinds: str, is_last: bool, places: list[int], by_rule: set[int]
    ) -> Iterator[list[str]]:
        """Yield the features of each place in a chunk of a script with spaces."""
        edges = [edge + _PADDING for edge in (0, *places, len(text))]
        # Spaces around the chunk let features look past its ends.
        margin, words = " " * _PADDING, self.words
        text = margin + text + _END_MARKS[is_last] + margin
        kinds = margin + kinds + _END_MARKS[is_last] + margin
        for before, at, after in zip(edges, edges[1:], edges[2:], strict=False):
            stem, rest = text[before:at][-_LONGEST_WORD:], text[at:after][:_LONGEST_WORD]
            left, right = (
                text[max(at - _LONGEST_WORD, _PADDING) : at],
                text[at : at + _LONGEST_WORD],
            )
            known = f"{left in words}{rest in words}{stem + rest in words}"
            pair, says = kinds[at - 1 : at + 1], at - _PADDING in by_rule
            yield [
                RULES_SAY[says],
                f"a{says}{pair}",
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


def _with_overdue(cuts: set[int], by_rule: set[int]) -> list[int]:
    """Add the rules' next cut wherever a token has grown too long."""
    taken = [0]
    for at in sorted(cuts | by_rule):
        if at in cuts or at - taken[-1] > _LONGEST_TOKEN:
            taken.append(at)
    return taken[1:]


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
    likely = {kind for kind, count in seen.items() if count >= _FEWEST_SURE} | _USUAL_CUTS
    return frozenset(kind for kind in likely if cut[kind] >= _SURE * seen[kind])
