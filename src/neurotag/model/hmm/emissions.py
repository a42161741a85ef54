"""Emissions that are probabilities of symbols."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding, normalize

from neurotag.config.rules import Count, Positive
from neurotag.features.featurizer import Inputs
from neurotag.features.inputs.symbols import (
    LONGEST_ENDING,
    ClassSymbols,
    Symbols,
    WordSymbols,
    class_names,
    endings_of,
)
from neurotag.features.vocabulary import UNKNOWN, pack
from neurotag.features.words import WordTypes
from neurotag.model.parts import Scorer
from neurotag.tasks.model_spec import Arguments

if TYPE_CHECKING:
    from neurotag.features.statistics import CorpusStatistics

_RARE = 10  # words seen at most this often stand in for the unknown ones
_LEAST_WORDS_WITH_ENDING = 5  # for an ending to be a class of its own


class SymbolEmissions(Scorer):
    """A table of log probabilities, with a row for each symbol that the featurizer gives."""

    featurizer: Symbols
    log_probabilities: Tensor  # [symbols, states]

    def __init__(self, states: int, featurizer: Symbols) -> None:
        super().__init__()
        self.featurizer = featurizer
        self.register_buffer("log_probabilities", torch.zeros(len(featurizer), states))

    def forward(self, symbols: Tensor) -> Tensor:
        """Map symbols [batch, time] to emissions [batch, time, states]."""
        return embedding(symbols, self.log_probabilities)

    def top_words(self, count: int) -> list[list[str]]:
        """List the likeliest words of each state."""
        names = self.featurizer.vocabulary.values
        top = self.log_probabilities[1 : len(names) + 1].T.topk(min(count, len(names)))
        return [[names[i] for i in row] for row in top.indices.tolist()]


class WordEmissions(SymbolEmissions):
    """P(word | tag), with unknown words guessed from their endings.

    Each ending's tags are smoothed towards those of the ending one letter shorter, as in Brants
    (2000), "TnT: A Statistical Part-of-Speech Tagger". Each word's are smoothed towards those of
    its other cases and its ending.
    """

    featurizer: WordSymbols

    def __init__(
        self, states: int, words: str, endings: str, word_smoothing: float, ending_smoothing: float
    ) -> None:
        super().__init__(states, WordSymbols(words, endings))
        self.word_smoothing, self.ending_smoothing = word_smoothing, ending_smoothing
        self._counts: Tensor | None = None

    @classmethod
    def config_from_corpus(
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        word_smoothing: Positive,
        ending_smoothing: Positive,
    ) -> Arguments | None:
        if not corpus.has_words:
            return None
        counts = corpus.count("word")
        endings = Counter(e for word, n in counts.items() if n <= _RARE for e in endings_of(word))
        shared = sorted((ending for ending, n in endings.items() if n > 1), key=len)
        return {
            "words": pack(counts),
            "endings": pack(shared),
            "word_smoothing": word_smoothing,
            "ending_smoothing": ending_smoothing,
        }

    def observe(self, inputs: Inputs, states: Tensor, mask: Tensor) -> None:
        if self._counts is None:
            shape = len(self.featurizer.vocabulary), self.log_probabilities.shape[1]
            self._counts = torch.zeros(shape, dtype=torch.float64)
        real = mask.cpu()
        pairs = inputs["symbols"].cpu()[real], states.cpu()[real]
        self._counts.index_put_(pairs, self._counts.new_ones(()), accumulate=True)

    def estimate(self) -> None:
        assert self._counts is not None
        counts, self._counts = self._counts[1:], None  # [words, states]
        symbols = self.featurizer
        words, totals = symbols.vocabulary.values, counts.sum(1, keepdim=True)
        by_ending, ending_weights = self._ending_tags(counts)
        guesses = by_ending[[symbols.longest_ending(word, word.lower()) for word in words]]
        cases = torch.from_numpy(symbols.lower_cased.ids([word.lower() for word in words]))
        folded = counts.new_zeros(len(symbols.lower_cased), counts.shape[1]).index_add_(
            0, cases, counts
        )
        known = counts + self.word_smoothing * _shares(_shares(folded[cases]) + guesses)
        # A word in a new case is most often a name, or the start of a sentence.
        capitals = by_ending[symbols.endings.index.get("C", UNKNOWN)]
        recased = _shares(_shares(folded) + capitals) / len(folded)
        # New words together are as likely as the words seen once (Good-Turing).
        new = 1 + int((totals == 1).sum())
        unknown = [0.2 * new * recased, 0.8 * new * by_ending * _shares(ending_weights.T).T]
        joint = torch.cat([counts.new_zeros(1, counts.shape[1]), known, *unknown])
        joint[len(symbols.vocabulary)] = 0  # like row 0, a vocabulary's slot that no word takes
        self.log_probabilities.copy_(self._normalised(joint).log())

    def _normalised(self, joint: Tensor) -> Tensor:
        return _shares(joint.T).T

    def _ending_tags(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        """Give P(state | ending), [endings, states], and how many rare words have each ending."""
        rare = np.flatnonzero(counts.sum(1).numpy() <= _RARE).tolist()
        known, words = self.featurizer.endings, self.featurizer.vocabulary.values
        index = known.index
        pairs = [(index[e], i) for i in rare for e in endings_of(words[i]) if e in index]
        endings, owners = torch.tensor(pairs + [(UNKNOWN, i) for i in rare]).view(-1, 2).long().T
        seen = counts.new_zeros(len(known), counts.shape[1])
        seen.index_add_(0, endings, _shares(counts)[owners])
        tags = _shares(seen + _shares(counts.sum(0, keepdim=True) + 1))
        sizes = torch.tensor([0, *map(len, known.values)])
        shorter = torch.tensor([0, *(index[e[0] + e[2:]] if e[1:] else 0 for e in index)])
        for size in range(1, LONGEST_ENDING + 2):
            rows = sizes == size
            tags[rows] = _shares(seen[rows] + self.ending_smoothing * tags[shorter[rows]])
        return tags, seen.sum(1, keepdim=True) + 1

    def draw(self, states: list[int], generator: torch.Generator) -> list[str]:
        """Draw a known word for each state."""
        words = self.featurizer.vocabulary.values
        options = self.log_probabilities[1 : len(words) + 1, states].T.exp().cpu()
        drawn = torch.multinomial(options, 1, generator=generator).flatten()
        return [words[i] for i in drawn.tolist()]


class TagFrequencies(WordEmissions):
    """P(tag | word) from the same counts: the most frequent tag of each word wins."""

    def _normalised(self, joint: Tensor) -> Tensor:
        return _shares(joint)


class WordClasses(SymbolEmissions):
    """Emissions for learning without labels.

    A frequent word is a symbol, and a rare one is its shape and ending, so that what is learned of
    one rare word holds for those like it.
    """

    def __init__(self, states: int, symbols: str, suffix: int) -> None:
        super().__init__(states, ClassSymbols(symbols, suffix))

    @classmethod
    def config_from_corpus(
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        min_count: Count,
        suffix: Count,
        keep: Sequence[str] = (),
    ) -> Arguments | None:
        """`keep` lists words that get a symbol of their own however rare they are."""
        if not corpus.has_words:
            return None
        counts = corpus.count("norm")
        frequent = [word for word, count in counts.items() if count >= min_count]
        frequent += WordTypes(keep).attribute("norm")
        options = zip(*class_names(corpus.lexicon, suffix), strict=True)
        rare = [(ending, shape) for word, ending, shape in options if counts[word] < min_count]
        endings = Counter(ending for ending, _ in rare)
        classes = [
            ending if endings[ending] >= _LEAST_WORDS_WITH_ENDING else shape
            for ending, shape in rare
        ]
        return {"symbols": pack(dict.fromkeys(frequent + classes)), "suffix": suffix}


def _shares(counts: Tensor) -> Tensor:
    """Scale each row to add up to 1."""
    return normalize(counts, p=1, dim=1, eps=1e-300)
