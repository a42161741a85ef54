"""Metrics as tables for a terminal."""

from collections.abc import Mapping

from neurotag.evaluation.counts import SPAN_SCORES, Metrics
from neurotag.evaluation.partial_match import MATCHES
from neurotag.system.terminal import percent, plain, plural, table
from neurotag.text.sentence import ONLY_TASK

LABELS = {
    "accuracy": "accuracy",
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "many_to_one": "many-to-one",
    "one_to_one": "one-to-one",
    "v_measure": "V-measure",
}
_COVERAGE = {
    "spans": "coverage of spans",
    "precision": "precision of letters",
    "documents": "coverage of documents",
}
_MOST_TYPES_OF_A_TASK = 20  # in a terminal, when there are several tasks


def main_scores(metrics: Metrics) -> dict[str, float]:
    """Pick the overall scores from `metrics`, under the names that a table shows."""
    repeated = "accuracy" if "many_to_one" in metrics else None
    return {LABELS[key]: metrics[key] for key in LABELS if key in metrics and key != repeated}


def side_by_side(named: Mapping[str, Metrics]) -> str:
    """Give a table with a row for each set of metrics."""
    if not any("tasks" in metrics for metrics in named.values()):
        return table(score_rows(named))
    tasks = {
        f"{name} {task}": own
        for name, metrics in named.items()
        for task, own in metrics["tasks"].items()
        if own.get("tokens", True)
    }
    return table(score_rows(tasks))


def score_rows(named: Mapping[str, Metrics]) -> list[list[object]]:
    """Give a header, and a row of main scores for each task or split."""
    scores = {name: main_scores(metrics) for name, metrics in named.items()}
    for name, metrics in named.items():
        if "inner" in metrics:
            scores[name]["inner F1"] = metrics["inner"]["f1"]
    columns = list(dict.fromkeys(column for found in scores.values() for column in found))
    rows: list[list[object]] = [["", "sentences", "tokens", *columns]]
    for name, metrics in named.items():
        figures = [percent(scores[name][c]) if c in scores[name] else "" for c in columns]
        rows.append([name, metrics.get("sentences", ""), metrics.get("tokens", ""), *figures])
    return rows


def across_folds(run_metrics: Metrics) -> str:
    """Give a table with a row for each fold of a cross-validation, their mean and deviation."""
    folds = {f"fold {i}": metrics for i, metrics in enumerate(run_metrics["folds"], 1)}
    return side_by_side(folds | {name: run_metrics[name] for name in ("mean", "deviation")})


def two_compared(metrics: Metrics, first: str, second: str) -> str:
    """Give the scores of two models or predictions with these names, and how they differ."""
    parts = [side_by_side({f"1: {first}": metrics, f"2: {second}": metrics["against"]})]
    if "compared" in metrics:
        parts = [table(compared_rows(metrics, first, second)), table(compared_by_type(metrics))]
    return "\n\n".join([*parts, plain(significance_note(metrics))])


def significance_note(metrics: Metrics) -> str:
    """Say by how much the second's score differs, and whether that is more than chance."""
    test, task = metrics["significance"], metrics.get("compared", {}).get("task", ONLY_TASK)
    verdict = "significant" if test["p_value"] < 0.05 else "not significant"
    score = LABELS[test["score"]] + ("" if task == ONLY_TASK else f" on {task}")
    return (
        f"The second's {score} differs by {100 * test['difference']:+.2f} points: p = "
        f"{test['p_value']:.4f}, {verdict} at 0.05 (paired approximate randomisation, two-sided)."
        f"{_unlabelled_note(metrics)}"
    )


def _compared_tasks(metrics: Metrics) -> tuple[Metrics, Metrics]:
    """Give each of two models' metrics for the task that they were compared on."""
    compared, other = metrics["compared"], metrics["against"]
    return (
        metrics.get("tasks", {}).get(compared["task"], metrics),
        other.get("tasks", {}).get(compared["against_task"], other),
    )


def compared_rows(metrics: Metrics, first: str, second: str) -> list[list[object]]:
    """Give a header, and a row of main scores for each of two models with these names."""
    ours, theirs = _compared_tasks(metrics)
    return score_rows({f"1: {first}": ours, f"2: {second}": theirs})


def compared_by_type(metrics: Metrics, most: int | None = None) -> list[list[object]]:
    """Give a header, and both models' F1 for each type or tag, or for the `most` commonest."""
    sides = [own.get("per_type", {}) for own in _compared_tasks(metrics)]
    gold = {kind: scores["gold"] for side in sides[::-1] for kind, scores in side.items()}
    shown = sorted(sorted(gold, key=lambda kind: (-gold[kind], kind))[:most])
    title = "type" if "f1" in _compared_tasks(metrics)[0] else "tag"
    rows: list[list[object]] = [
        [title, "gold", "F1 of 1", "F1 of 2", "difference", "only 1 right", "only 2 right"]
    ]
    for kind in shown:
        first, second = (side.get(kind, {}).get("f1", 0.0) for side in sides)
        right = metrics["compared"]["per_type"].get(kind, {})
        scores = percent(first), percent(second), f"{100 * (second - first):+.2f}"
        alone = right.get("only_first", 0), right.get("only_second", 0)
        rows.append([kind or "(span)", gold[kind], *scores, *alone])
    if len(shown) < len(gold):
        rows.append([f"and {len(gold) - len(shown):,} rarer ones", *[""] * 6])
    return rows


def _unlabelled_note(metrics: Metrics) -> str:
    if not (count := metrics.get("unlabelled_sentences")):
        return ""
    return f" Not scored: {plural(count, 'sentence')} that the language model left unlabelled."


def overall_rows(metrics: Metrics) -> list[list[object]]:
    """Give a header, and a row for each overall score with its interval."""
    ranges = {
        LABELS[k]: " to ".join(map(percent, v)) for k, v in metrics.get("intervals", {}).items()
    }
    rows: list[list[object]] = [["", "%", "95% interval" if ranges else ""]]
    rows += [
        [name, percent(value), ranges.get(name, "")] for name, value in main_scores(metrics).items()
    ]
    if inner := metrics.get("inner"):
        among = f"{inner['gold']:,} spans inside another"
        rows += [[f"{LABELS[s]} on {among}", percent(inner[s]), ""] for s in SPAN_SCORES]
    for key, share in metrics.get("coverage", {}).items():
        rows.append([_COVERAGE[key], percent(share), ""])
    if "sentence_accuracy" in metrics:
        rows.append(["whole sentences right", percent(metrics["sentence_accuracy"]), ""])
    for kind in ("known", "unknown"):
        if (words := metrics.get(f"{kind}_words")) and words["tokens"]:
            rows.append(
                [f"accuracy on {words['tokens']:,} {kind} words", percent(words["accuracy"]), ""]
            )
    return rows


def type_rows(metrics: Metrics, most: int | None = None) -> list[list[object]]:
    """Give a row for each type or tag, or for the `most` commonest, and their macro mean."""
    scores, types = SPAN_SCORES, metrics["per_type"]
    shown = set(sorted(types, key=lambda kind: -types[kind]["gold"])[:most])
    rows: list[list[object]] = [
        ["type" if "f1" in metrics else "tag", "precision", "recall", "F1", "gold", "predicted"]
    ]
    for kind, m in ((kind, m) for kind, m in types.items() if kind in shown):
        rows.append([kind or "(span)", *(percent(m[s]) for s in scores), m["gold"], m["predicted"]])
    if len(shown) < len(types):
        rows.append([f"and {len(types) - len(shown):,} rarer ones", "", "", "", "", ""])
    return [*rows, ["macro mean", *(percent(metrics["macro"][s]) for s in scores), "", ""]]


def partial_rows(metrics: Metrics) -> list[list[object]]:
    """Give a header, and a row for each kind of partial match."""
    rows: list[list[object]] = [["partial match", *(LABELS[s] for s in SPAN_SCORES)]]
    for name, scores in metrics["partial_match"].items():
        rows.append([MATCHES[name], *(percent(scores[s]) for s in SPAN_SCORES)])
    return rows


def from_text_rows(scores: Mapping[str, float], title: str = "") -> list[list[object]]:
    """Give a header, and one row with the F1 of the segmentation and of each task."""
    return [[title, *scores], ["F1", *map(percent, scores.values())]]


def size_of(metrics: Metrics) -> str:
    """Say in words how many sentences and tokens were scored."""
    unscored = metrics.get("unscored_tokens")
    size = f"{metrics['sentences']:,} sentences, {metrics['tokens']:,} tokens"
    if unscored:
        size += f", and {unscored:,} more whose tags are not known"
    notes = f"{unreachable_note(metrics) or ''}{_unlabelled_note(metrics)}".strip()
    return f"{size}. {notes}" if notes else size


def unreachable_note(metrics: Metrics) -> str | None:
    """Say how many gold spans the model's tokens could not spell, if there are any."""
    if "unreachable_spans" not in metrics:
        return None
    spans = plural(sum(scores["gold"] for scores in metrics["per_type"].values()), "gold span")
    return f"The model's tokens miss an edge of {metrics['unreachable_spans']:,} of the {spans}."


def in_full(metrics: Metrics) -> str:
    """Give every table of a set of metrics, for each task if there are several."""
    if tasks := metrics.get("tasks"):
        parts = [
            f"{plain(name)}: {_one_in_full(m, _MOST_TYPES_OF_A_TASK)}" for name, m in tasks.items()
        ]
        parts.append(table(score_rows(tasks)))
    elif main_scores(metrics) or "from_text" not in metrics:
        parts = [_one_in_full(metrics, None)]
    else:
        parts = [f"{size_of(metrics)}. The prediction divides their text otherwise."]
    if "from_text" in metrics:
        parts.append(table(from_text_rows(metrics["from_text"], "from raw text")))
    return "\n\n".join(parts)


def _one_in_full(metrics: Metrics, most_types: int | None) -> str:
    parts = [size_of(metrics), table(overall_rows(metrics))]
    if "partial_match" in metrics:
        parts.append(table(partial_rows(metrics)))
    if metrics.get("per_type"):
        parts.append(table(type_rows(metrics, most_types)))
    return "\n\n".join(parts)
