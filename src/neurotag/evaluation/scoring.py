"""Score a tagger on labelled sentences."""

import logging
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from neurotag.data.options import Tags
from neurotag.data.presets import DataSettings
from neurotag.data.reading import read_labelled
from neurotag.data.sentence import normalise
from neurotag.evaluation.comparison import (
    Comparison,
    Rules,
    count_tags,
    find_scheme,
    warn_of_new_tags,
    warn_of_repairs,
)
from neurotag.evaluation.counts import Metrics, TaggingCounts
from neurotag.evaluation.reports.mistakes import Mistakes
from neurotag.evaluation.reports.page import render
from neurotag.files import atomic_text
from neurotag.inference.files import options_for
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger

log = logging.getLogger(__name__)

Observer = Callable[[Prediction, Comparison], None]


def count_predictions(
    predictions: Iterable[Prediction],
    rules: Rules,
    known_words: Collection[str],
    observe: Observer | None = None,
) -> TaggingCounts:
    """Compare predictions with the gold tags of their sentences.

    Args:
        predictions: A tagger's results for labelled sentences.
        rules: How tags are compared.
        known_words: The words of the training data.
        observe: If given, it is called with each prediction and its comparison.
    """
    counts = TaggingCounts()
    for prediction in predictions:
        tokens = prediction.tokens
        gold = prediction.sentence.tags or [None] * len(tokens)
        comparison = rules.compare(gold, prediction.tags)
        known = [token in known_words or normalise(token) in known_words for token in tokens]
        counts.add(comparison, known)
        if observe is not None:
            observe(prediction, comparison)
    return counts


def evaluate_tagger(
    tagger: Tagger, source: Any, data: DataSettings, strict: bool, report: Path | None, title: str
) -> Metrics:
    """Read labelled data as the tagger's training data was read, and score the tagger on it.

    Args:
        tagger: The model.
        source: Anything that `neurotag.read` takes.
        data: The user's reading settings.
        strict: Whether ill-formed spans are left out, and not repaired.
        report: Where to write the HTML report, if anywhere.
        title: What the report says that it is about.
    """
    task = tagger.info.spec.main_task
    if data.unknown_tag is None:
        data = replace(data, unknown_tag=tagger.info.settings["data"]["unknown_tag"])
    sentences = read_labelled(source, options_for(tagger.info, data, Tags.REQUIRED))
    tag_counts = count_tags(sentences)
    scheme = task.tagset.scheme and find_scheme(sentences, data.scheme, tag_counts)
    rules = Rules(scheme, task.tagset.scheme, strict)
    warn_of_repairs(sentences, scheme, "test", strict)
    if not task.induced:
        warn_of_new_tags(tag_counts, task.tagset, "the test data")

    mistakes = Mistakes()
    observe = mistakes.add if report and not task.induced else None
    counts = count_predictions(tagger.stream(sentences), rules, tagger.info.known_words, observe)
    metrics = counts.metrics(rules.spans, task.induced)
    if report is not None:
        with atomic_text(report) as file:
            file.write(render(title, metrics, counts, mistakes))
        log.info(f"Wrote {report}")
    return metrics
