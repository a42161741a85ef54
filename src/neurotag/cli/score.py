"""neurotag score."""

import json
import logging
from collections import Counter
from dataclasses import replace
from typing import Any

from neurotag.cli.arguments import output_path, required
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.reading import find_inputs, read_labelled
from neurotag.data.sentence import Sentence
from neurotag.data.tags.schemes import OUTSIDE, PREFIXES, split_tag
from neurotag.errors import NeurotagError
from neurotag.evaluation.alignment import require_aligned
from neurotag.evaluation.comparison import Rules, count_tags, find_scheme, warn_of_repairs
from neurotag.evaluation.counts import Metrics, TaggingCounts, headline, row_of
from neurotag.evaluation.reports.summary import LABELS, in_full, side_by_side
from neurotag.evaluation.significance import Row, paired_test
from neurotag.files import write_json

log = logging.getLogger(__name__)


def main(settings: dict[str, Any]) -> None:
    gold_name, given = (required(settings[key], key, "FILE") for key in ("gold", "predicted"))
    names = list(given) if isinstance(given, list) else [given]
    names += [settings["against"]] * (settings["against"] is not None)
    if len(names) > 2:
        raise NeurotagError("score takes one prediction, or two to compare.")
    output = output_path(settings["output"], "output", find_inputs([gold_name, *names]))
    options = ReadOptions.of(settings["data"], tags=Tags.REQUIRED, usual_split="test")
    gold = read_labelled(gold_name, options)
    scheme = find_scheme(gold, settings["data"]["scheme"])
    warn_of_repairs(gold, scheme, "gold", settings["strict"])
    # The settings describe the gold file. A prediction may be of another kind, such as JSON Lines.
    usual = options.label or ("NER" if scheme else None)
    theirs = ReadOptions(
        label=settings["predicted_label"],
        tag_names=options.tag_names,
        tags=Tags.REQUIRED,
        usual_label=usual,
    )

    results: list[tuple[Metrics, list[Row]]] = []
    for name in names:
        predicted = read_labelled(name, theirs)
        require_aligned(gold, predicted)
        _warn_of_wrong_column(gold, predicted, name)
        rules = _rules(
            Rules(scheme, scheme, settings["strict"]), gold, predicted, settings["data"]["scheme"]
        )
        comparisons = [
            rules.compare(a.tags or [], b.tags or []) for a, b in zip(gold, predicted, strict=True)
        ]
        counts = TaggingCounts()
        for comparison in comparisons:
            counts.add(comparison)
        results.append((counts.metrics(rules.spans), list(map(row_of, comparisons))))

    metrics, text = results[0][0], in_full(results[0][0])
    if len(results) == 2:
        (_, first), (other, second) = results
        score = headline(metrics)
        test = paired_test(Counter(zip(first, second, strict=True)), score)
        text = side_by_side({f"1: {names[0]}": metrics, f"2: {names[1]}": other}) + (
            f"\n\nThe second's {LABELS[score]} differs by {100 * test['difference']:+.2f} points: "
            f"p = {test['p_value']:.4f}, {'' if test['p_value'] < 0.05 else 'not '}significant at "
            "0.05 (paired approximate randomisation, two-sided)."
        )
        metrics = {**metrics, "against": other, "significance": {"score": score, **test}}
    if output is not None:
        write_json(output, metrics)
    print(json.dumps(metrics, indent=2) if settings["output"] == "-" else text)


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
