"""The symbols that an HMM emits. Every word, known or not, has one."""

import numpy as np
from numpy.typing import NDArray

from neurotag.features.featurizer import Inputs
from neurotag.features.text_batch import TextBatch
from neurotag.features.vocabulary import UNKNOWN, Vocabulary, pack
from neurotag.features.words import WordTypes

LONGEST_ENDING = 5


class Symbols:
    """Gives `symbols`, [batch, time]. Those from 1 on stand for the values of `vocabulary`."""

    vocabulary: Vocabulary

    def __call__(self, text: TextBatch) -> Inputs:
        return {"symbols": text.words.look_up(self.find)[text.word_ids]}

    def __len__(self) -> int:
        return len(self.vocabulary)

    def find(self, words: WordTypes) -> NDArray[np.int64]:
        """Give each word's symbol."""
        raise NotImplementedError


def initial_of(word: str) -> str:
    """Tell how a word starts: with a capital, a digit, or anything else."""
    if word[:1].isupper():
        return "C"
    return "d" if word[:1].isdigit() else "c"


def endings_of(word: str) -> list[str]:
    """List a word's endings, shortest first, each marked with how the word starts."""
    lower, initial = word.lower(), initial_of(word)
    sizes = range(min(len(lower), LONGEST_ENDING) + 1)
    return [initial + lower[len(lower) - size :] for size in sizes]


class WordSymbols(Symbols):
    """A symbol is a known word, or else a known word in a new case, or else an ending."""

    def __init__(self, words: str, endings: str) -> None:
        self.vocabulary = Vocabulary(words)
        self.lower_cased = Vocabulary(pack(dict.fromkeys(map(str.lower, self.vocabulary.values))))
        self.endings = Vocabulary(endings)

    def __len__(self) -> int:
        return len(self.vocabulary) + len(self.lower_cased) + len(self.endings)

    def find(self, words: WordTypes) -> NDArray[np.int64]:
        symbols = self.vocabulary.ids(words.words)
        unknown = np.flatnonzero(symbols == UNKNOWN).tolist()
        lower_cased, first_ending = self.lower_cased.index, len(self.lower_cased)
        spellings = [(words.words[i], words.words[i].lower()) for i in unknown]
        found = [
            lower_cased.get(lower) or first_ending + self.longest_ending(word, lower)
            for word, lower in spellings
        ]
        symbols[unknown] = np.array(found, np.int64) + len(self.vocabulary)
        return symbols

    def longest_ending(self, word: str, lower: str) -> int:
        """Give the id of the longest known ending of a word, which is `lower` in lower case."""
        initial, index = initial_of(word), self.endings.index
        for size in range(LONGEST_ENDING, 0, -1):
            if found := index.get(initial + lower[-size:]):
                return found
        return index.get(initial, UNKNOWN)


def class_names(words: WordTypes, suffix: int) -> tuple[list[str], list[str], list[str]]:
    """Give three symbols for each word: itself, its shape with its suffix, and its shape alone."""
    shapes, suffixes = words.attribute("shape"), words.attribute(f"suffix{suffix}")
    endings = [f"<{shape} -{ending}>" for shape, ending in zip(shapes, suffixes, strict=True)]
    return words.attribute("norm"), endings, [f"<{shape}>" for shape in shapes]


class ClassSymbols(Symbols):
    """A word's symbol is the first of its `class_names` that the vocabulary has."""

    def __init__(self, symbols: str, suffix: int) -> None:
        self.vocabulary = Vocabulary(symbols)
        self.suffix = suffix

    def find(self, words: WordTypes) -> NDArray[np.int64]:
        word, ending, shape = map(self.vocabulary.ids, class_names(words, self.suffix))
        return np.where(word, word, np.where(ending, ending, shape))
