"""The counts of a training corpus, from which parts make their vocabularies."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from neurotag.data.corpus import Corpus
from neurotag.features.buckets import by_length
from neurotag.features.text_batch import TextBatch, text_batches
from neurotag.features.word_space import WordSpace
from neurotag.features.words import WordTypes
from neurotag.text.sentence import NO_WORD, Sentence

_BATCH_TOKENS = 16_384


class CorpusStatistics:
    """What `config_from_corpus` is given. Iterating over it gives the training sentences."""

    def __init__(self, corpus: Corpus, word_space: WordSpace | None = None) -> None:
        self._corpus = corpus
        self.word_space = word_space  # what `data.unlabelled` tells of words, if there is any
        self.tokens = corpus.tokens
        self.lexicon = WordTypes(corpus.word_counts)
        self.column_counts = corpus.feature_counts  # of the values in each extra column
        self.vector_width = corpus.vector_width  # 0 unless the data brings its own vectors

    def __iter__(self) -> Iterator[Sentence]:
        return iter(self._corpus)

    @property
    def has_words(self) -> bool:
        """False for data that is nothing but numeric vectors."""
        return self.lexicon.words != [NO_WORD] or not self.vector_width

    def count(self, attribute: str) -> Counter[str]:
        """Count the tokens that have each value of a word attribute, commonest value first."""
        counts: Counter[str] = Counter()
        values = self.lexicon.attribute(attribute)
        for value, tokens in zip(values, self._corpus.word_counts.values(), strict=True):
            counts[value] += tokens
        return Counter(dict(counts.most_common()))

    def batches(self) -> Iterator[TextBatch]:
        """Go through the whole corpus once."""
        for chunk in self._corpus.chunks():
            lengths = np.array([len(sentence.tokens) for sentence in chunk])
            yield from text_batches(chunk, by_length(lengths, _BATCH_TOKENS), self.lexicon)
