"""Score predictions that any tool has made. Nothing here needs torch."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

from neurotag.data.options import KEEP, Column, ReadOptions, Tags
from neurotag.data.presets import DataSettings
from neurotag.data.reading.sentences import read_labelled
from neurotag.errors import NeurotagError
from neurotag.evaluation.alignment import (
    compare_by_characters,
    compare_by_tokens,
    is_divided_otherwise,
    predicted_labels,
)
from neurotag.evaluation.comparison import (
    Rules,
    count_tags,
    find_scheme,
    split_name,
    wanted_scheme,
    warn_of_other_types,
    warn_of_repairs,
    with_task,
)
from neurotag.evaluation.counts import Metrics, TaggingCounts, headline, row_of, task_metrics
from neurotag.evaluation.from_text import aligned_scores, labelled_by
from neurotag.evaluation.significance import Row, paired_test
from neurotag.inference.prediction import Prediction
from neurotag.system.terminal import plural
from neurotag.tags.roles import Role, role_of
from neurotag.tags.schemes import OUTSIDE, PREFIXES, split_tag
from neurotag.text.dividing import as_read, to_sentences
from neurotag.text.offsets import BIO
from neurotag.text.origins import divided_again, is_cut_at_spans
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import ONLY_TASK, Sentence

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
        predicted_sources: One or two more of those, with the same tokens. If either side gives
            its spans by offsets, or the gold data records its raw text, the same text is enough.
        data: How to read the gold data. A prediction may be of another kind, such as JSON Lines.
        predicted_label: The predictions' tag column, if it is not the usual one.
        strict: Whether ill-formed spans are left out, and not repaired.

    Returns:
        The first prediction's metrics. With two, `against` and `significance` are added. One
        that has other sentences or words than a treebank gets only `from_text` scores.
    """
    options = ReadOptions.of(vars(data), tags=Tags.REQUIRED, default_split="test")
    divide = partial(to_sentences, segmenter=Segmenter(), keep_whole=bool(options.keep_whole))
    gold = read_labelled(gold_source, options, divide)
    names = [str(task) for task in options.tasks if any(str(task) in s.tasks for s in gold)]
    nested = options.overlaps == KEEP or any(
        labels.inner_spans for sentence in gold for labels in sentence.labels.values()
    )
    rules = {}
    for name in names or [ONLY_TASK]:
        role = role_of(name if names else options.label, _is_conllu(gold))
        own, scheme = with_task(gold, name), None
        if role is not Role.LEMMAS:
            counts = count_tags(own)
            scheme = find_scheme(own, wanted_scheme(data.scheme, counts, name), counts)
            if _has_offsets(own) and set(counts.tags()) == {OUTSIDE}:
                scheme = BIO  # the text has no span, yet it is spans that are labelled
        warn_of_repairs(own, scheme, "gold", strict)
        rules[name] = Rules(scheme, scheme, strict, nested and scheme is not None, role)

    main = next(iter(rules))
    # Another tool's spans may overlap, and characters can count them all.
    may_overlap = nested or (options.overlaps is None and _has_offsets(gold))
    predicted_options = ReadOptions(
        label=None if names else predicted_label,
        tasks=list(names),
        tag_names=options.tag_names,
        overlaps=KEEP if may_overlap else options.overlaps,
        check=options.check,
        is_predicted=True,
        tags=Tags.REQUIRED,
        trained_label=options.label or ("NER" if rules[main].gold else None),
    )
    results = [
        _score_one(gold, _with_tokens(source, gold), predicted_options, rules, data.scheme)
        for source in predicted_sources
    ]
    if len(results) == 1:
        return results[0][0]
    (metrics, first), (other, second) = results
    if "from_text" in metrics or "from_text" in other:
        raise NeurotagError(
            "Two predictions are compared on the gold sentences and words, and these have others. "
            "Score each alone, or tag the gold file itself."
        )
    score = headline(metrics)
    test = paired_test(Counter(zip(first, second, strict=True)), score)
    return {**metrics, "against": other, "significance": {"score": score, **test}}


def _is_conllu(sentences: list[Sentence]) -> bool:
    return sentences[0].plan is not None and sentences[0].plan.format == "conllu"


def _has_offsets(sentences: list[Sentence]) -> bool:
    return any(sentence.origin is not None for sentence in sentences)


def _score_one(
    gold: list[Sentence],
    source: Any,
    options: ReadOptions,
    gold_rules: dict[str, Rules],
    wanted: str | None,
) -> tuple[Metrics, list[Row]]:
    """Give one prediction's metrics, and the first task's counts in each sentence."""
    try:
        predicted = read_labelled(source, options)
    except NeurotagError as error:
        raise NeurotagError(
            f"{error}\nThis is a prediction: its tag column is set with predicted_label, and "
            "settings such as data.label and data.token describe the gold file alone."
        ) from None
    by_characters = _has_offsets(gold) or _has_offsets(predicted)
    if not by_characters and is_divided_otherwise(gold, predicted):
        return _from_text(gold, predicted, gold_rules), []
    counts, rules, rows = {}, {}, {}
    for name, own_rules in gold_rules.items():
        ours, theirs = with_task(gold, name), with_task(predicted, name)
        rules[name] = _rules(own_rules, ours, theirs, wanted if name == ONLY_TASK else None)
        # Tags that mark no spans have nothing but their tokens to go by.
        align = compare_by_characters if by_characters and rules[name].spans else compare_by_tokens
        comparisons = list(align(gold, predicted, name, rules[name]))
        types = {span.type for each in comparisons for span in each.gold_spans}
        found = {span.type for each in comparisons for span in each.predicted_spans}
        warn_of_other_types(types, split_name("gold", name), found, "the prediction")
        if isinstance(source, str):
            _warn_of_wrong_column(ours, theirs, source)
        counts[name], rows[name] = TaggingCounts(), list(map(row_of, comparisons))
        for comparison in comparisons:
            counts[name].add(comparison)
    return task_metrics(counts, rules), next(iter(rows.values()))


def _from_text(gold: list[Sentence], predicted: list[Sentence], rules: dict[str, Rules]) -> Metrics:
    """Give the gold data's size, and the scores that `evaluate` gives for its raw text."""
    for sentence, task in product(predicted, rules):
        predicted_labels(sentence, task)  # which refuses one that lacks it
    size = {"sentences": len(gold), "tokens": sum(len(sentence.tokens) for sentence in gold)}
    return size | {"from_text": aligned_scores(gold, predicted, rules)}


def _as_sentences(predictions: Sequence[Prediction]) -> list[Sentence]:
    """Give predictions as the sentences that a file of them would be read as."""
    if cut := sum(is_cut_at_spans(prediction.sentence) for prediction in predictions):
        log.warning(
            f"In {plural(cut, 'sentence')} the tagger was given words cut at the edges of the gold "
            "spans, which flatters it. Use evaluate, or tag the text with predict_text."
        )
    return [replace(labelled_by(p), features=[], vectors=None, conllu=None) for p in predictions]


def _with_tokens(predicted: Any, gold: list[Sentence]) -> Any:
    """Make sentences of a tagger's predictions, or of bare lists of tags. Leave all else be."""
    if not isinstance(predicted, list | tuple) or not predicted:
        return predicted
    if isinstance(predicted[0], Prediction):
        return _as_sentences(predicted)
    if all(isinstance(item, list) and all(isinstance(t, str) for t in item) for item in predicted):
        tag_lists = [tags for tags in predicted if tags]
        # They go with the sentences that `neurotag.read` gives, of which a record is one.
        read = divided_again(gold, partial(as_read, segmenter=Segmenter()))
        tokens = [sentence.tokens for sentence in islice(read, len(tag_lists))]
        tokens += tag_lists[len(tokens) :]  # so that alignment reports the ones too many
        return [Sentence(*pair) for pair in zip(tokens, tag_lists, strict=True)]
    return predicted


def _warn_of_wrong_column(gold: list[Sentence], predicted: list[Sentence], name: str) -> None:
    fix = "If the wrong column was read, set data.label for gold, or predicted_label."
    if [(s.tokens, s.tags) for s in gold] == [(s.tokens, s.tags) for s in predicted]:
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
