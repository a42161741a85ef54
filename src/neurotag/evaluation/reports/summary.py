"""Metrics as tables for a terminal."""

from collections.abc import Mapping

from neurotag.evaluation.counts import Metrics
from neurotag.terminal import percent, table

LABELS = {
    "accuracy": "accuracy",
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "many_to_one": "many-to-one",
    "one_to_one": "one-to-one",
    "v_measure": "V-measure",
}


def main_scores(metrics: Metrics) -> dict[str, float]:
    repeated = "accuracy" if "many_to_one" in metrics else None
    return {LABELS[key]: metrics[key] for key in LABELS if key in metrics and key != repeated}


def side_by_side(named: Mapping[str, Metrics]) -> str:
    """Give a table with a row for each set of metrics."""
    return table(_rows(named))


def _rows(named: Mapping[str, Metrics]) -> list[list[object]]:
    header = ["", "sentences", "tokens", *main_scores(next(iter(named.values())))]
    rows = [
        [name, m["sentences"], m["tokens"], *map(percent, main_scores(m).values())]
        for name, m in named.items()
    ]
    return [[*header], *rows]


def across_folds(run_metrics: Metrics) -> str:
    """Give a table with a row for each fold of a cross-validation, their mean and deviation."""
    rows = _rows({f"fold {i}": metrics for i, metrics in enumerate(run_metrics["folds"], 1)})
    for name in ("mean", "deviation"):
        rows.append([name, "", "", *map(percent, main_scores(run_metrics[name]).values())])
    return table(rows)


def two_compared(metrics: Metrics, first: str, second: str) -> str:
    """Give the scores of two predictions with these names, and the test of their difference."""
    test = metrics["significance"]
    verdict = "significant" if test["p_value"] < 0.05 else "not significant"
    return side_by_side({f"1: {first}": metrics, f"2: {second}": metrics["against"]}) + (
        f"\n\nThe second's {LABELS[test['score']]} differs by {100 * test['difference']:+.2f} "
        f"points: p = {test['p_value']:.4f}, {verdict} at 0.05 (paired approximate randomisation, "
        "two-sided)."
    )


def overall_rows(metrics: Metrics) -> list[list[object]]:
    ranges = {
        LABELS[k]: " to ".join(map(percent, v)) for k, v in metrics.get("intervals", {}).items()
    }
    rows: list[list[object]] = [["", "%", "95% interval" if ranges else ""]]
    rows += [
        [name, percent(value), ranges.get(name, "")] for name, value in main_scores(metrics).items()
    ]
    if "sentence_accuracy" in metrics:
        rows.append(["whole sentences right", percent(metrics["sentence_accuracy"]), ""])
    for kind in ("known", "unknown"):
        if (words := metrics.get(f"{kind}_words")) and words["tokens"]:
            rows.append(
                [f"accuracy on {words['tokens']:,} {kind} words", percent(words["accuracy"]), ""]
            )
    return rows


def type_rows(metrics: Metrics) -> list[list[object]]:
    scores = ("precision", "recall", "f1")
    rows: list[list[object]] = [
        ["type" if "f1" in metrics else "tag", "precision", "recall", "F1", "gold", "predicted"]
    ]
    for kind, m in metrics["per_type"].items():
        rows.append([kind or "(span)", *(percent(m[s]) for s in scores), m["gold"], m["predicted"]])
    return [*rows, ["macro mean", *(percent(metrics["macro"][s]) for s in scores), "", ""]]


def size_of(metrics: Metrics) -> str:
    unscored = metrics.get("unscored_tokens")
    size = f"{metrics['sentences']:,} sentences, {metrics['tokens']:,} tokens"
    return size + (f", and {unscored:,} more whose tags are not known" if unscored else "")


def in_full(metrics: Metrics) -> str:
    parts = [size_of(metrics), table(overall_rows(metrics))]
    return "\n\n".join(parts + ([table(type_rows(metrics))] if metrics.get("per_type") else []))
