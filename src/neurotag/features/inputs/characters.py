"""The characters of words as ids, laid out so that one long word pads no others."""

import numpy as np
from numpy.typing import NDArray

from neurotag.features.buckets import by_length
from neurotag.features.featurizer import Inputs
from neurotag.features.words import WordTypes
from neurotag.text.sentence import SEPARATOR

# The work is cut into pieces that stay within the processor's cache.
_WORDS_AT_ONCE = 512
_CHARACTERS_AT_ONCE = 1024
_WORD_EDGE = 1  # the id of SEPARATOR; 0 is for unknown characters


def code_points(text: str) -> NDArray[np.int32]:
    """Give the Unicode number of each character."""
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.int32)


class Alphabet:
    """Numbers the characters that training saw."""

    def __init__(self, characters: str) -> None:
        codes = code_points(SEPARATOR + characters)
        self._size = len(codes) + 1
        self.table = np.zeros(codes.max() + 2, np.int64)  # each code point's id
        self.table[codes] = np.arange(_WORD_EDGE, self._size)

    def __len__(self) -> int:
        return self._size

    def by_code_point(self) -> dict[int, int]:
        """Give the id of each known character."""
        return {code: number for code, number in enumerate(self.table.tolist()) if number}

    def ids(self, text: str) -> NDArray[np.int64]:
        """Give the number of each character of `text`."""
        return self.table.take(code_points(text), mode="clip")


class CharacterWindows:
    """Gives the input of a convolution over words that are laid end to end.

    There is an item for each few hundred words in the lists `windows`, [characters, window], and
    `starts`, [words], which says where each word's characters begin.
    """

    def __init__(self, alphabet: Alphabet, window: int) -> None:
        self.alphabet = alphabet
        self.window = window

    def __call__(self, words: WordTypes) -> Inputs:
        gap = SEPARATOR * (self.window // 2)
        windows, starts = [], []
        for first in range(0, len(words), _WORDS_AT_ONCE):
            chunk = words.words[first : first + _WORDS_AT_ONCE]
            ids = self.alphabet.ids(gap + gap.join(chunk) + gap)
            centres = np.flatnonzero(ids != _WORD_EDGE)
            windows.append(ids[centres[:, None] + np.arange(self.window) - len(gap)])
            lengths = np.fromiter(map(len, chunk), np.int64, len(chunk))
            starts.append(lengths.cumsum() - lengths)
        return {"windows": windows, "starts": starts}


class CharacterSequences:
    """Gives the input of a recurrent network, with the words in groups of like length.

    There is an item for each group in the lists `characters` and `masks`, [words, characters], and
    `lengths`. `order`, [words], puts the groups' words back in their own order.
    """

    def __init__(self, alphabet: Alphabet) -> None:
        self.alphabet = alphabet

    def __call__(self, words: WordTypes) -> Inputs:
        ids = self.alphabet.ids(SEPARATOR.join(words.words) + SEPARATOR)
        sizes = np.fromiter(map(len, words.words), np.int64, len(words))
        starts = (sizes + 1).cumsum() - (sizes + 1)
        lengths = np.maximum(sizes, 1)  # an empty word is read as its edge
        groups = by_length(lengths, _CHARACTERS_AT_ONCE)
        characters, masks = [], []
        for rows in groups:
            last, time = lengths[rows, None] - 1, np.arange(lengths[rows].max())
            characters.append(ids[starts[rows, None] + np.minimum(time, last)])
            masks.append(time <= last)
        return {
            "characters": characters,
            "masks": masks,
            "lengths": [lengths[rows].tolist() for rows in groups],
            "order": np.concatenate(groups).argsort(),
        }
