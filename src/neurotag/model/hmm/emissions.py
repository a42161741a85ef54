"""Emissions that are probabilities of symbols. Every word, known or not, has a symbol."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import embedding, normalize

from neurotag.features.batch import Batch
from neurotag.features.vocabulary import UNKNOWN, Vocabulary, pack
from neurotag.features.words import WordTypes
from neurotag.model.embedders.lookup import has_words
from neurotag.model.parts import Arguments, Scorer

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus

_LONGEST_ENDING = 5
_RARE = 10  # words seen at most this often stand in for the unknown ones


class SymbolEmissions(Scorer):
    log_probabilities: Tensor  # [symbols, states]

    def __init__(self, states: int, symbols: int) -> None:
        super().__init__()
        self.register_buffer("log_probabilities", torch.zeros(symbols, states))

    def _find(self, words: WordTypes) -> NDArray[np.int64]:
        raise NotImplementedError

    def symbols(self, batch: Batch) -> Tensor:
        """[batch, time]."""
        return batch.tensor(batch.words.table(self, self._find)[batch.word_rows])

    def forward(self, batch: Batch) -> Tensor:
        return embedding(self.symbols(batch), self.log_probabilities)

    def top_words(self, count: int) -> list[list[tuple[str, float]]]:
        """For each state, its likeliest words."""
        names = self._names()
        top = self.log_probabilities[1 : len(names) + 1].T.exp().topk(min(count, len(names)))
        pairs = zip(top.indices.tolist(), top.values.tolist(), strict=True)
        return [[(names[i], p) for i, p in zip(*pair, strict=True)] for pair in pairs]

    def _names(self) -> list[str]:
        """Of the symbols from 1 on."""
        raise NotImplementedError


def _kind(word: str) -> str:
    return "C" if word[:1].isupper() else "d" if word[:1].isdigit() else "c"


def _endings(word: str) -> list[str]:
    """Shortest first, each marked with how the word starts."""
    lower, kind = word.lower(), _kind(word)
    return [kind + lower[len(lower) - n :] for n in range(min(len(lower), _LONGEST_ENDING) + 1)]


class WordEmissions(SymbolEmissions):
    """P(word | tag). A symbol is a known word, a known word in a new case, or an ending.

    Each ending's tags are smoothed towards those of the ending one letter shorter, and each
    word's towards those of its other cases and its ending.
    """

    def __init__(
        self, states: int, words: str, endings: str, word_smoothing: float, ending_smoothing: float
    ) -> None:
        self.words, self.endings = Vocabulary(words), Vocabulary(endings)
        self.folded = Vocabulary(pack(dict.fromkeys(map(str.lower, self.words.values))))
        super().__init__(states, len(self.words) + len(self.folded) + len(self.endings))
        self.word_smoothing, self.ending_smoothing = word_smoothing, ending_smoothing
        self._counts: Tensor | None = None

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        counts = corpus.count("word")
        endings = Counter(e for word, n in counts.items() if n <= _RARE for e in _endings(word))
        shared = sorted((ending for ending, n in endings.items() if n > 1), key=len)
        arguments = {**settings, "words": pack(counts), "endings": pack(shared)}
        return arguments if has_words(corpus) else None

    def _names(self) -> list[str]:
        return self.words.values

    def _ending(self, word: str, lower: str) -> int:
        kind, index = _kind(word), self.endings.index
        for size in range(_LONGEST_ENDING, 0, -1):
            if found := index.get(kind + lower[-size:]):
                return found
        return index.get(kind, UNKNOWN)

    def _find(self, words: WordTypes) -> NDArray[np.int64]:
        symbols = self.words.ids(words.words)
        unknown = np.flatnonzero(symbols == UNKNOWN).tolist()
        folded, first_ending = self.folded.index, len(self.folded)
        spellings = [(words.words[i], words.words[i].lower()) for i in unknown]
        found = [folded.get(low) or first_ending + self._ending(w, low) for w, low in spellings]
        symbols[unknown] = np.array(found, np.int64) + len(self.words)
        return symbols

    def observe(self, batch: Batch, states: Tensor) -> None:
        if self._counts is None:
            self._counts = torch.zeros(len(self.words), self.log_probabilities.shape[1]).double()
        pairs = (self.symbols(batch)[batch.mask].cpu(), states[batch.mask].cpu())
        self._counts.index_put_(pairs, self._counts.new_ones(()), accumulate=True)

    def estimate(self) -> None:
        assert self._counts is not None
        counts, self._counts = self._counts[1:], None  # [words, states]
        words, totals = self.words.values, counts.sum(1, keepdim=True)
        by_ending, ending_weights = self._ending_tags(counts)
        guesses = by_ending[[self._ending(word, word.lower()) for word in words]]
        cases = torch.from_numpy(self.folded.ids([word.lower() for word in words]))
        folded = counts.new_zeros(len(self.folded), counts.shape[1]).index_add_(0, cases, counts)
        known = counts + self.word_smoothing * _shares(_shares(folded[cases]) + guesses)
        # A word in a new case is most often a name, or the start of a sentence.
        capitals = by_ending[self.endings.index.get("C", UNKNOWN)]
        recased = _shares(_shares(folded) + capitals) / len(folded)
        # New words together are as likely as the words seen once (Good-Turing).
        new = 1 + int((totals == 1).sum())
        unknown = [0.2 * new * recased, 0.8 * new * by_ending * _shares(ending_weights.T).T]
        joint = torch.cat([counts.new_zeros(1, counts.shape[1]), known, *unknown])
        joint[len(self.words)] = 0  # like row 0, a vocabulary's slot that no word takes
        self.log_probabilities.copy_(self._normalised(joint).log())

    def _normalised(self, joint: Tensor) -> Tensor:
        return _shares(joint.T).T

    def _ending_tags(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        """P(state | ending), [endings, states], and how many rare words have each ending."""
        rare = np.flatnonzero(counts.sum(1).numpy() <= _RARE).tolist()
        index, words = self.endings.index, self.words.values
        pairs = [(index[e], i) for i in rare for e in _endings(words[i]) if e in index]
        endings, owners = torch.tensor(pairs + [(UNKNOWN, i) for i in rare]).view(-1, 2).long().T
        seen = counts.new_zeros(len(self.endings), counts.shape[1])
        seen.index_add_(0, endings, _shares(counts)[owners])
        tags = _shares(seen + _shares(counts.sum(0, keepdim=True) + 1))
        sizes = torch.tensor([0, *map(len, self.endings.values)])
        shorter = torch.tensor([0, *(index[e[0] + e[2:]] if e[1:] else 0 for e in index)])
        for size in range(1, _LONGEST_ENDING + 2):
            rows = sizes == size
            tags[rows] = _shares(seen[rows] + self.ending_smoothing * tags[shorter[rows]])
        return tags, seen.sum(1, keepdim=True) + 1

    def draw(self, states: list[int], generator: torch.Generator) -> list[str]:
        """A known word for each state."""
        options = self.log_probabilities[1 : len(self.words), states].T.exp().cpu()
        drawn = torch.multinomial(options, 1, generator=generator).flatten()
        return [self.words.values[i] for i in drawn.tolist()]


class TagFrequencies(WordEmissions):
    """P(tag | word) from the same counts: the most frequent tag of each word wins."""

    def _normalised(self, joint: Tensor) -> Tensor:
        return _shares(joint)


class WordClasses(SymbolEmissions):
    """For learning without labels: a frequent word is a symbol, and a rare one is its shape and
    ending, so that what is learned of one rare word holds for those like it."""

    def __init__(self, states: int, symbols: str, suffix: int) -> None:
        self.vocabulary, self.suffix = Vocabulary(symbols), suffix
        super().__init__(states, len(self.vocabulary))

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        words, least = corpus.lexicon, settings["min_count"]
        counts = corpus.count("norm")
        frequent = [word for word, count in counts.items() if count >= least]
        frequent += WordTypes(settings.get("keep", [])).attribute("norm")
        options = zip(*cls._options(words, settings["suffix"]), strict=True)
        rare = [(ending, shape) for word, ending, shape in options if counts[word] < least]
        endings = Counter(ending for ending, _ in rare)
        classes = [ending if endings[ending] >= 5 else shape for ending, shape in rare]
        symbols = pack(dict.fromkeys(frequent + classes))
        return {"symbols": symbols, "suffix": settings["suffix"]} if has_words(corpus) else None

    @staticmethod
    def key(word: str) -> str:
        """The symbol of a word that has its own: one that is frequent, or listed in `keep`."""
        return WordTypes([word]).attribute("norm")[0]

    @staticmethod
    def _options(words: WordTypes, suffix: int) -> list[list[str]]:
        """Each word's possible symbols, the most telling first."""
        shapes, suffixes = words.attribute("shape"), words.attribute(f"suffix{suffix}")
        endings = [f"<{shape} -{ending}>" for shape, ending in zip(shapes, suffixes, strict=True)]
        return [words.attribute("norm"), endings, [f"<{shape}>" for shape in shapes]]

    def _find(self, words: WordTypes) -> NDArray[np.int64]:
        word, ending, shape = map(self.vocabulary.ids, self._options(words, self.suffix))
        return np.where(word, word, np.where(ending, ending, shape))

    def _names(self) -> list[str]:
        return self.vocabulary.values


def _shares(counts: Tensor) -> Tensor:
    return normalize(counts, p=1, dim=1, eps=1e-300)
