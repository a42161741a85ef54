"""neurotag behind the same interface as its peers."""

import time
from collections.abc import Callable

import neurotag
from neurotag.text.learned.steps import LearnedSteps


def load(path: str) -> Callable[[list[list[str]]], list[list[str]]]:
    tagger = neurotag.load(path)
    tagger.engine.warm_up()  # which only matters if the kernel has never been compiled
    is_nested = tagger.info.keeps_overlaps

    def tag(sentences: list[list[str]]) -> list[list[str]]:
        predictions = tagger.predict(sentences)
        if is_nested:  # the tags spell only the outermost spans, so the rest must be asked for
            return [[span.type for span in prediction.bare_spans] for prediction in predictions]
        return [prediction.tags for prediction in predictions]

    return tag


def load_for_text(path: str) -> Callable[[list[str]], list[list[str]]]:
    tagger = neurotag.load(path)
    tagger.engine.warm_up()

    def tag(texts: list[str]) -> list[list[str]]:
        return [prediction.tags for prediction in tagger.predict_text("\n\n".join(texts))]

    return tag


def segmenting_time(packed: str, text: str) -> float:
    """Give the least CPU seconds of three passes over a text, each of which meets new words."""
    times = []
    for _ in range(3):
        segmenter = LearnedSteps.unpack(packed).segmenter()
        segmenter.split("Dr. X-1 is ready (a.b/c).")  # which compiles the rules
        began = time.process_time()
        segmenter.split(text)
        times.append(time.process_time() - began)
    return min(times)
