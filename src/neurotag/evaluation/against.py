"""Score two models on the same labelled data, and compare them."""

import logging
from itertools import product
from pathlib import Path

from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import Comparison, with_task
from neurotag.evaluation.counts import Metrics
from neurotag.evaluation.differences import Differences, stretches
from neurotag.evaluation.reports.two_models import differences_html
from neurotag.evaluation.scoring import Evaluation, compare
from neurotag.evaluation.significance import paired_test
from neurotag.inference.prediction import Prediction

log = logging.getLogger(__name__)


def compare_models(
    first: Evaluation, second: Evaluation, report: Path | None, title: str
) -> Metrics:
    """Give the first's metrics, with the fields `against`, `significance` and `compared`.

    What either leaves unlabelled is scored for neither. `report` is where to write the page.
    """
    task, other_task = _shared_task(first, second)
    paired = stretches(list(first.predictions()), list(second.predictions()))
    paired = [stretch for stretch in paired if stretch.is_labelled]
    metrics = first.score((p for each in paired for p in each.first), report is not None)
    other = second.score((p for each in paired for p in each.second), for_report=False)

    differences, spans = Differences(), first.scoring.rules[task].spans
    for stretch in paired:
        compared = (
            _compared(first, task, stretch.first),
            _compared(second, other_task, stretch.second),
        )
        if all(compared):
            differences.add(stretch, compared, spans)
    score = "f1" if spans else "accuracy"
    metrics = metrics | {
        "against": other,
        "significance": {"score": score, **paired_test(differences.rows, score)},
        "compared": {
            "task": task,
            "against_task": other_task,
            "differing_sentences": differences.differing.total(),
            "per_type": differences.by_type() if "per_type" in _of_task(metrics, task) else {},
        },
    }
    if report is not None:
        names = str(first.tagger.engine.path), str(second.tagger.engine.path)
        first.write_report(report, title, differences_html(metrics, differences, names))
    return metrics


def _of_task(metrics: Metrics, task: str) -> Metrics:
    return metrics.get("tasks", {}).get(task, metrics)


def _compared(evaluation: Evaluation, task: str, wholes: list[Prediction]) -> list[Comparison]:
    """Compare predictions with the gold labels of a task. Give nothing if any lacks those."""
    if any(whole.sentence.tasks and task not in whole.sentence.tasks for whole in wholes):
        return []
    predictions = (whole.tasks[task] if whole.sentence.tasks else whole for whole in wholes)
    return [compare(prediction, evaluation.scoring.rules[task]) for prediction in predictions]


def _shared_task(first: Evaluation, second: Evaluation) -> tuple[str, str]:
    """Give each model's name for the first task that both are scored on alike."""
    ours, theirs = first.scoring.rules, second.scoring.rules
    if any(each.scoring.info.spec.main_task.induced for each in (first, second)):
        raise NeurotagError("Induced states have no types to compare. Evaluate each model alone.")
    pairs = [(a, b) for a, b in product(ours, theirs) if ours[a].spans == theirs[b].spans]
    for a, b in pairs:
        if _gold(first, a) == _gold(second, b):
            return a, b
    for a, b in pairs:
        if ours[a].spans:
            log.warning(
                "The two models read different gold spans from this data, as each read its own "
                "training data. To read the same, set data.label, data.rename or data.overlaps."
            )
            return a, b
    raise NeurotagError(
        "The two models learned different labels, so they cannot be compared. If only the columns' "
        "names differ, set data.label."
    )


def _gold(evaluation: Evaluation, task: str) -> list[object]:
    """List a task's gold types or tags, in a form that does not depend on how text was divided."""
    sentences = with_task(evaluation.sentences, task)
    if not evaluation.scoring.rules[task].spans:
        return [tag for sentence in sentences for tag in sentence.tags or []]
    types: list[object] = []
    for labels in (labels for sentence in sentences for labels in sentence.labels.values()):
        spans = labels.spans if labels.char_spans is None else labels.char_spans
        types += (span.type for span in spans)
    return types
