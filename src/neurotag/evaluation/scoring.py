"""Score a tagger on labelled sentences."""

from collections.abc import Callable, Iterable

from neurotag.data.sentence import Sentence, normalise
from neurotag.evaluation.comparison import Comparison, Rules
from neurotag.evaluation.counts import TaggingCounts
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger

Observer = Callable[[Prediction, Comparison], None]


def count_predictions(
    tagger: Tagger, sentences: Iterable[Sentence], rules: Rules, observe: Observer | None = None
) -> TaggingCounts:
    counts, known = TaggingCounts(), tagger._known_words
    for prediction in tagger.stream(sentences):
        tokens = prediction.tokens
        comparison = rules.compare(
            prediction.sentence.tags or [None] * len(tokens), prediction.tags
        )
        counts.add(comparison, [token in known or normalise(token) in known for token in tokens])
        if observe is not None:
            observe(prediction, comparison)
    return counts
