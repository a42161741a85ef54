"""neurotag behind the same interface as its peers."""

from collections.abc import Callable

import neurotag


def load(path: str, precision: str = "float32") -> Callable[[list[list[str]]], list[list[str]]]:
    tagger = neurotag.load(path, precision=precision)
    is_nested = tagger.info.keeps_overlaps

    def tag(sentences: list[list[str]]) -> list[list[str]]:
        predictions = tagger.predict(sentences)
        if is_nested:  # the tags spell only the outermost spans, so the rest must be asked for
            return [[span.type for span in prediction.bare_spans] for prediction in predictions]
        return [prediction.tags for prediction in predictions]

    return tag
