"""Score predictions that any tool has made. Nothing here needs torch."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from neurotag.data.options import Column, ReadOptions, Tags
from neurotag.data.presets import DataSettings
from neurotag.data.reading import read_labelled
from neurotag.data.sentence import Sentence
from neurotag.data.tags.schemes import OUTSIDE, PREFIXES, split_tag
from neurotag.errors import NeurotagError
from neurotag.evaluation.alignment import require_aligned
from neurotag.evaluation.comparison import Rules, count_tags, find_scheme, warn_of_repairs
from neurotag.evaluation.counts import Metrics, TaggingCounts, headline, row_of
from neurotag.evaluation.significance import Row, paired_test

log = logging.getLogger(__name__)


def score_predictions(
    gold_source: Any,
    predicted_sources: Sequence[Any],
    data: DataSettings,
    predicted_label: Column | None,
    strict: bool,
) -> Metrics:
    """Score one set of predictions, or two and test their difference.

    Args:
        gold_source: Anything that `neurotag.read` takes.
        predicted_sources: One or two more of those, with the same tokens.
        data: How to read the gold data. A prediction may be of another kind, such as JSON Lines.
        predicted_label: The predictions' tag column, if it is not the usual one.
        strict: Whether ill-formed spans are left out, and not repaired.

    Returns:
        The first prediction's metrics. With two, `against` and `significance` are added.
    """
    options = ReadOptions.of(vars(data), tags=Tags.REQUIRED, usual_split="test")
    gold = read_labelled(gold_source, options)
    scheme = find_scheme(gold, data.scheme)
    warn_of_repairs(gold, scheme, "gold", strict)
    predicted_options = ReadOptions(
        label=predicted_label,
        tag_names=options.tag_names,
        overlaps=options.overlaps,
        offsets=options.offsets,
        check=options.check,
        tags=Tags.REQUIRED,
        usual_label=options.label or ("NER" if scheme else None),
    )

    results: list[tuple[Metrics, list[Row]]] = []
    for source in predicted_sources:
        try:
            predicted = read_labelled(_with_tokens(source, gold), predicted_options)
        except NeurotagError as error:
            raise NeurotagError(
                f"{error}\nThis is a prediction: its tag column is set with predicted_label, and "
                "settings such as data.label and data.token describe the gold file alone."
            ) from None
        require_aligned(gold, predicted)
        if isinstance(source, str):
            _warn_of_wrong_column(gold, predicted, source)
        rules = _rules(Rules(scheme, scheme, strict), gold, predicted, data.scheme)
        pairs = zip(gold, predicted, strict=True)
        comparisons = [rules.compare(ours.tags or [], theirs.tags or []) for ours, theirs in pairs]
        counts = TaggingCounts()
        for comparison in comparisons:
            counts.add(comparison)
        results.append((counts.metrics(rules.spans), list(map(row_of, comparisons))))

    if len(results) == 1:
        return results[0][0]
    (metrics, first), (other, second) = results
    score = headline(metrics)
    test = paired_test(Counter(zip(first, second, strict=True)), score)
    return {**metrics, "against": other, "significance": {"score": score, **test}}


def _with_tokens(predicted: Any, gold: list[Sentence]) -> Any:
    """Make sentences of a tagger's predictions, or of bare lists of tags. Leave all else be."""
    if not isinstance(predicted, list | tuple) or not predicted:
        return predicted
    if hasattr(predicted[0], "nbest"):  # a Prediction, whose module imports torch
        return [Sentence(item.tokens, item.tags) for item in predicted]
    if all(isinstance(item, list) and all(isinstance(t, str) for t in item) for item in predicted):
        tag_lists = [tags for tags in predicted if tags]
        tokens = [sentence.tokens for sentence in gold[: len(tag_lists)]]
        tokens += tag_lists[len(tokens) :]  # so that alignment reports the ones too many
        return [Sentence(*pair) for pair in zip(tokens, tag_lists, strict=True)]
    return predicted


def _warn_of_wrong_column(gold: list[Sentence], predicted: list[Sentence], name: str) -> None:
    fix = "If the wrong column was read, set data.label for gold, or predicted_label."
    if all(a.tags == b.tags for a, b in zip(gold, predicted, strict=True)):
        log.warning(f"Every tag of {name} equals the gold one. {fix}")
    elif not count_tags(gold).tags().keys() & count_tags(predicted).tags().keys():
        log.warning(f"{name} has no tag in common with the gold file. {fix}")


def _rules(
    rules: Rules, gold: list[Sentence], predicted: list[Sentence], wanted: str | None
) -> Rules:
    """A prediction with only the gold scheme's prefixes is in that scheme, however ill formed."""
    if rules.gold is None and (wanted or set(count_tags(gold).tags()) != {OUTSIDE}):
        return rules
    prefixes = {split_tag(tag)[0] for tag in count_tags(predicted).tags()} - {OUTSIDE}
    own = find_scheme(predicted, wanted)
    if own is None or (rules.gold and prefixes <= set(PREFIXES[rules.gold.name])):
        return rules
    return replace(rules, predicted=own)
