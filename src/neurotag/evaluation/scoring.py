"""Score a tagger on labelled sentences."""

from collections.abc import Callable, Iterable

from neurotag.data.sentence import Sentence
from neurotag.evaluation.comparison import Comparison, Rules
from neurotag.evaluation.counts import Tally
from neurotag.features.words import normalise
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger

Observer = Callable[[Prediction, Comparison], None]


def tally_of(
    tagger: Tagger, sentences: Iterable[Sentence], rules: Rules, observe: Observer | None = None
) -> Tally:
    tally, known = Tally(), tagger._known_words
    for prediction in tagger.stream(sentences):
        tokens = prediction.tokens
        comparison = rules.compare(
            prediction.sentence.tags or [None] * len(tokens), prediction.tags
        )
        tally.add(comparison, [token in known or normalise(token) in known for token in tokens])
        if observe is not None:
            observe(prediction, comparison)
    return tally
