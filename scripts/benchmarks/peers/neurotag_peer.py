"""neurotag behind the same interface as its peers."""

from collections.abc import Callable

import neurotag


def load(path: str, precision: str = "float32") -> Callable[[list[list[str]]], list[list[str]]]:
    tagger = neurotag.load(path, precision=precision)
    return lambda sentences: [prediction.tags for prediction in tagger.predict(sentences)]
