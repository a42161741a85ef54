"""Propose a few lemmas for each word, with the evidence for each. A LemmaTask chooses among them.

A candidate comes from a script that training saw with the same word, or with its ending. The
evidence is counts. In training they leave the token itself out, so that the model learns how far to
trust them for a word that it has not seen.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurotag.features.featurizer import Inputs
from neurotag.features.text_batch import TextBatch
from neurotag.features.vocabulary import pack, unpack
from neurotag.features.words import WordTypes
from neurotag.tags.edit_scripts import EditScript, find_script
from neurotag.text.sentence import Sentence, normalise

NO_LEMMA = "_"  # as CoNLL-U writes it
NO_CANDIDATE = -1
FEATURES = 5  # of each candidate
CANDIDATES = 6  # the most for one word
_SCRIPTS_AN_ENDING = 6
_RARE_SHARE = 0.02  # of the words with an ending; a rarer script is not proposed for it
_ENOUGH_WORDS = 15  # with one ending, for shorter endings to have nothing to add
_LONGEST_ENDING = 6
_WELL_KNOWN = 3  # a word seen this often gets only the lemmas that it was seen with
_FREQUENT = 20  # a script with this many tokens has weights of its own too
_COMMON = 2  # a script that this many different words take has weights of its own

# Counts and shares become features by the band that they fall in.
_COUNT_BANDS, _SHARE_BANDS = (1, 2, 3, 6), (0.1, 0.3, 0.6, 0.9)
_BANDS = 5
_FIRST_OF_LOWER = _BANDS * _BANDS
_FIRST_OF_LEMMA = 2 * _FIRST_OF_LOWER
_FIRST_OF_ENDING = _FIRST_OF_LEMMA + _BANDS
_NO_ENDING = _FIRST_OF_ENDING + (_LONGEST_ENDING + 1) * _BANDS
_RARE_SCRIPT = _NO_ENDING + 1
_Counts = dict[str, int]  # by lemma
_Proposals = dict[str, tuple[int, int]]  # by lemma, its script and its ending's feature
_NONE: _Counts = {}
_NO_ROW = (NO_CANDIDATE, *[0] * FEATURES)


@dataclass(frozen=True)
class LemmaTable:
    """The training data's pairs of word and lemma, as plain data for a checkpoint."""

    words: str  # packed
    lemmas: str  # packed
    counts: list[int]
    script_numbers: list[int]
    scripts: list[list[Any]]  # the first changes nothing
    common: list[int]  # the scripts that have weights of their own

    @classmethod
    def of(cls, sentences: Iterable[Sentence], previous: "LemmaTable | None") -> "LemmaTable":
        """Count a corpus. What `previous` holds is kept, and keeps its numbers."""
        old = previous or cls("", "", [], [], [list(EditScript())], [])
        known = zip(unpack(old.words), unpack(old.lemmas), strict=True)
        pairs = Counter(dict(zip(known, old.counts, strict=True)))
        for sentence in sentences:
            labelled = zip(sentence.tokens, gold_lemmas(sentence), strict=True)
            pairs.update((normalise(word), lemma) for word, lemma in labelled if lemma is not None)
        scripts = {EditScript(*script): i for i, script in enumerate(old.scripts)}
        new = [find_script(*pair) for pair in list(pairs)[len(old.counts) :]]
        numbers = old.script_numbers + [scripts.setdefault(s, len(scripts)) for s in new]
        tokens: Counter[int] = Counter()
        for number, count in zip(numbers, pairs.values(), strict=True):
            tokens[number] += count
        types = Counter(numbers)
        common = [n for n in types if types[n] >= _COMMON or tokens[n] >= _FREQUENT]
        return cls(
            words=pack(word for word, _ in pairs),
            lemmas=pack(lemma for _, lemma in pairs),
            counts=list(pairs.values()),
            script_numbers=numbers,
            scripts=[list(script) for script in scripts],
            common=list(dict.fromkeys([*old.common, *common])),
        )


def gold_lemmas(sentence: Sentence) -> list[str | None]:
    """Give a sentence's lemmas in Unicode NFC, with None where one is not known."""
    labels = sentence.tags or [None] * len(sentence.tokens)
    return [
        normalise(lemma)
        if isinstance(lemma, str) and (lemma != NO_LEMMA or word == lemma)
        else None
        for word, lemma in zip(sentence.tokens, labels, strict=True)
    ]


class _Candidates(NamedTuple):
    rows: list[int]  # for each of CANDIDATES places, a script's number and then its features
    gold: int  # the place of the lemma that was left out, or NO_CANDIDATE


class LemmaCandidates:
    """Gives `scripts`, [batch, time, candidates], and `features`, [batch, time, candidates, 5].

    `scripts` is NO_CANDIDATE after a word's last candidate.
    """

    def __init__(self, table: LemmaTable) -> None:
        self.scripts = [EditScript(*script) for script in table.scripts]
        self.feature_count = _RARE_SCRIPT + 1 + len(table.common)
        self._feature_of = {n: _RARE_SCRIPT + 1 + i for i, n in enumerate(table.common)}
        self._by_word: dict[str, dict[str, int]] = {}  # how often it has each lemma
        self._by_lower: dict[str, dict[str, int]] = {}
        self._scripts_of: dict[str, dict[str, int]] = {}  # by the word in lower case, and its lemma
        self._lemma_counts: dict[str, int] = {}
        endings: dict[str, list[int]] = defaultdict(list)
        columns = unpack(table.words), unpack(table.lemmas), table.counts, table.script_numbers
        for word, lemma, count, number in zip(*columns, strict=True):
            self._by_word.setdefault(word, {})[lemma] = count
            seen = self._by_lower.setdefault(word.lower(), {})
            seen[lemma] = seen.get(lemma, 0) + count
            self._scripts_of.setdefault(word.lower(), {}).setdefault(lemma, number)
            self._lemma_counts[lemma] = self._lemma_counts.get(lemma, 0) + count
            for ending in _endings(word):
                endings[ending].append(number)
        # For each ending, the number of words that have it, and their commonest scripts.
        self._by_ending = {
            ending: (len(numbers), _commonest(numbers)) for ending, numbers in endings.items()
        }
        self._left_out: dict[tuple[str, str | None], _Candidates] = {}  # for training alone

    def __call__(self, text: TextBatch) -> Inputs:
        if text.rng is None:
            rows = text.words.look_up(self._of_words)[text.word_ids]
        else:
            rows = text.pad(_as_array(self._for_training(text)))
        used = max(int((rows[text.mask, :, 0] != NO_CANDIDATE).sum(1).max()), 1)
        return {
            "scripts": rows[..., :used, 0].copy(),
            "features": rows[..., :used, 1:].astype(np.int64),
        }

    def targets(self, text: TextBatch) -> NDArray[np.int64]:
        """Give the place of each gold lemma, [batch, time], or NO_CANDIDATE if it has none."""
        places = [found.gold for found in self._for_training(text)]
        return text.pad(np.array(places, np.int64), fill=NO_CANDIDATE)

    def spell(self, word: str) -> tuple[list[str], list[int]]:
        """Give a word's candidate lemmas and, if there is a choice, their scripts and features."""
        exact, lower = self._by_word.get(word, _NONE), self._by_lower.get(word.lower(), _NONE)
        found = self._propose(word, exact, lower, None)
        return list(found), [] if len(found) == 1 else self._evidence(found, exact, lower, None)

    def _of_words(self, words: WordTypes) -> NDArray[np.int32]:
        return _as_array(self._candidates(word, None, False) for word in words)

    def _for_training(self, text: TextBatch) -> Iterator[_Candidates]:
        for sentence in text.sentences:
            for pair in zip(sentence.tokens, gold_lemmas(sentence), strict=True):
                word, lemma = normalise(pair[0]), pair[1]
                if text.rng is None:
                    yield self._candidates(word, lemma, False)
                    continue
                if pair not in self._left_out:
                    is_counted = lemma in self._by_word.get(word, ())
                    self._left_out[pair] = self._candidates(word, lemma, is_counted)
                yield self._left_out[pair]

    def _candidates(self, word: str, gold: str | None, leave_out: bool) -> _Candidates:
        """List a word's candidates. With `leave_out`, one token of `word` and `gold` never was."""
        lowered = word.lower()
        exact, lower = self._by_word.get(word, _NONE), self._by_lower.get(lowered, _NONE)
        lost_script = None
        if leave_out and gold is not None:
            if exact[gold] == 1:
                lost_script = self._scripts_of[lowered][gold]
            exact, lower = ({**seen, gold: seen[gold] - 1} for seen in (exact, lower))
        found = self._propose(word, exact, lower, lost_script)
        rows = self._evidence(found, exact, lower, gold if leave_out else None)
        rows += _NO_ROW * (CANDIDATES - len(found))
        return _Candidates(rows, list(found).index(gold) if gold in found else NO_CANDIDATE)

    def _propose(
        self, word: str, exact: _Counts, lower: _Counts, lost_script: int | None
    ) -> _Proposals:
        """Propose lemmas, given those that the word was seen with as it is and in any case."""
        found: _Proposals = {}
        if lower:
            numbers = self._scripts_of[word.lower()]
            for lemma in sorted(lower, key=lower.__getitem__, reverse=True)[:CANDIDATES]:
                if lower[lemma] and self.scripts[numbers[lemma]].apply(word) == lemma:
                    found[lemma] = numbers[lemma], _NO_ENDING
        if not found or sum(exact.values()) < _WELL_KNOWN:
            self._add_by_ending(word, lost_script, found)
        return found or {word: (0, _NO_ENDING)}

    def _evidence(
        self, found: _Proposals, exact: _Counts, lower: _Counts, left_out: str | None
    ) -> list[int]:
        """Give each proposal's script and features, end to end."""
        exact_total, lower_total = sum(exact.values()), sum(lower.values())
        rows: list[int] = []
        for lemma, (number, ending_feature) in found.items():
            seen = self._lemma_counts.get(lemma, 0) - (1 if lemma == left_out else 0)
            rows += (
                number,
                _pair_feature(exact.get(lemma, 0), exact_total),
                _FIRST_OF_LOWER + _pair_feature(lower.get(lemma, 0), lower_total),
                _FIRST_OF_LEMMA + bisect_right(_COUNT_BANDS, seen),
                ending_feature,
                self._feature_of.get(number, _RARE_SCRIPT),
            )
        return rows

    def _add_by_ending(self, word: str, lost_script: int | None, found: _Proposals) -> None:
        """Add the lemmas that the word's endings suggest, those of the longest ending first."""
        tried = set()
        for ending in filter(self._by_ending.__contains__, _endings(word)):
            total, scripts = self._by_ending[ending]
            if lost_script is not None:
                total -= 1
            for number, count in scripts:
                if number == lost_script:
                    count -= 1
                if count == 0 or number in tried:
                    continue
                tried.add(number)
                lemma = self.scripts[number].apply(word)
                if not lemma or (lemma not in found and len(found) == CANDIDATES):
                    continue
                own_number, feature = found.get(lemma, (number, _NO_ENDING))
                if feature == _NO_ENDING:
                    band = bisect_right(_SHARE_BANDS, count / max(total, 1))
                    found[lemma] = own_number, _FIRST_OF_ENDING + (len(ending) - 1) * _BANDS + band
            if total >= _ENOUGH_WORDS and found:
                return


def _as_array(candidates: Iterable[_Candidates]) -> NDArray[np.int32]:
    values = np.fromiter(chain.from_iterable(found.rows for found in candidates), np.int32)
    return values.reshape(-1, CANDIDATES, len(_NO_ROW))


def _endings(word: str) -> list[str]:
    """List a word's endings down to the empty one. A mark after each tells if it has a capital."""
    marked = word.lower()[-_LONGEST_ENDING:] + ("^" if word[:1].isupper() else "$")
    return [marked[start:] for start in range(len(marked))]


def _commonest(numbers: list[int]) -> list[tuple[int, int]]:
    if len(numbers) == 1:  # as most endings are, and a Counter is slow to make
        return [(numbers[0], 1)]
    commonest = Counter(numbers).most_common(_SCRIPTS_AN_ENDING)
    return [(number, count) for number, count in commonest if count >= _RARE_SHARE * len(numbers)]


@lru_cache(maxsize=4_096)
def _pair_feature(count: int, total: int) -> int:
    """Band how often a word had a lemma. If it never did, band how often the word was seen."""
    if count == 0:
        return bisect_right(_COUNT_BANDS, total)
    return _BANDS * bisect_right(_COUNT_BANDS, count) + bisect_right(_SHARE_BANDS, count / total)
