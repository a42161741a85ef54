"""Look the attributes of new words up in all of a model's vocabularies, in one call.

Python gives each word, its lower case and its shape. Prefixes and suffixes, which are most of the
look-ups, are only ranges of those characters here, and never become strings.
"""

from itertools import chain

import numpy as np

from neurotag.features.attributes import AFFIXED, affix_size
from neurotag.features.inputs.characters import code_points
from neurotag.features.vocabulary import Vocabulary
from neurotag.features.words import WordTypes
from neurotag.inference.kernel.hashing import empty_table, find, insert, mix, prefetch_key
from neurotag.inference.kernel.jit import Codes, Int, Ints, Ints2, compiled, inner
from neurotag.text.sentence import SEPARATOR


@inner
def string_starts(codes: Codes, count: int) -> Ints:
    """Say where each of the first `count` strings starts, [count + 1]. Each ends with a 0."""
    starts, at = np.zeros(count + 1, np.int64), 0
    for i in range(count):
        while codes[at] != 0:
            at += 1
        at += 1
        starts[i + 1] = at
    return starts


@inner
def _key(vocabulary: int, codes: Codes, start: int, end: int) -> int:
    key = mix(0, vocabulary)
    for at in range(start, end):
        key = mix(key, codes[at])
    return key


@compiled
def value_keys(vocabulary: Int, codes: Codes, count: Int) -> Ints:
    """Give the keys of the `count` values of the vocabulary that has this number."""
    starts, keys = string_starts(codes, count), np.empty(count, np.int64)
    for i in range(count):
        keys[i] = _key(vocabulary, codes, starts[i], starts[i + 1] - 1)
    return keys


@compiled
def value_ids(table: Ints2, lookups: Ints2, codes: Codes, words: Int, kinds: Int) -> Ints2:
    """Give each word's id in each vocabulary: [words, vocabularies].

    Args:
        table: The id of each vocabulary's values.
        lookups: [vocabularies, 2], the kind of string that each reads, and an `affix_size`.
        codes: All the words' strings of the first kind, then those of the second, and so on.
        words, kinds: How many there are.
    """
    starts = string_starts(codes, words * kinds)
    ids = np.empty((words, len(lookups)), np.int64)
    for vocabulary in range(len(lookups)):
        first, size = lookups[vocabulary, 0] * words, lookups[vocabulary, 1]
        for word in range(words):
            start, end = starts[first + word], starts[first + word + 1] - 1
            if size > 0:
                end = min(end, start + size)
            elif size < 0:
                start = max(start, end + size)
            ids[word, vocabulary] = _key(vocabulary, codes, start, end)
            prefetch_key(table, ids[word, vocabulary])
    for word in range(words):
        for vocabulary in range(len(lookups)):
            ids[word, vocabulary] = find(table, ids[word, vocabulary])
    return ids


class AttributeIndex:
    """Some vocabularies, each with the name of the attribute whose values it numbers."""

    def __init__(self, vocabularies: list[tuple[str, Vocabulary]]) -> None:
        reads = [(AFFIXED if affix_size(n) else n, affix_size(n)) for n, _ in vocabularies]
        self._kinds = list(dict.fromkeys(["word", *(kind for kind, _ in reads)]))
        lookups = [(self._kinds.index(kind), size) for kind, size in reads]
        self._lookups = np.array(lookups, np.int64).reshape(-1, 2)
        self._table = empty_table(sum(len(vocabulary) for _, vocabulary in vocabularies))
        for number, (_, vocabulary) in enumerate(vocabularies):
            values = vocabulary.values
            keys = value_keys(number, code_points(SEPARATOR.join(values) + SEPARATOR), len(values))
            insert(self._table, keys, np.arange(1, len(values) + 1))

    def look_up(self, words: WordTypes) -> tuple[Codes, Ints2]:
        """Give characters that begin with the words' own, and the ids [words, vocabularies]."""
        strings = chain.from_iterable(map(words.attribute, self._kinds))
        codes = code_points(SEPARATOR.join(strings) + SEPARATOR)
        return codes, value_ids(self._table, self._lookups, codes, len(words), len(self._kinds))
