"""Counts that add up, and the scores that follow from them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from neurotag.evaluation.comparison import Comparison
from neurotag.evaluation.induced import induced_scores
from neurotag.evaluation.significance import Row, intervals

Metrics = dict[str, Any]


def row_of(comparison: Comparison) -> Row:
    gold, predicted, gold_spans, found = comparison
    right = sum(a == b for a, b in zip(gold, predicted, strict=True))
    return Row(
        len(gold) - gold.count(None), right, len(gold_spans), len(found), len(gold_spans & found)
    )


@dataclass
class TaggingCounts:
    confusion: Counter[tuple[str | None, str]] = field(default_factory=Counter)  # gold, predicted
    spans: Counter[tuple[str, str]] = field(default_factory=Counter)  # type, and which count
    rows: Counter[Row] = field(default_factory=Counter)  # sentences, by their counts
    words: Counter[tuple[bool, bool]] = field(default_factory=Counter)  # known, right

    def add(self, comparison: Comparison, known: Sequence[bool] = ()) -> None:
        gold, predicted, gold_spans, found = comparison
        self.confusion.update(zip(gold, predicted, strict=True))
        self.rows[row_of(comparison)] += 1
        for name, spans in (
            ("gold", gold_spans),
            ("predicted", found),
            ("correct", gold_spans & found),
        ):
            for span in spans:
                self.spans[span.type, name] += 1
        scored = zip(known, gold, predicted, strict=False)
        self.words.update((is_known, a == b) for is_known, a, b in scored if a is not None)

    def __add__(self, other: "TaggingCounts") -> "TaggingCounts":
        return TaggingCounts(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    def scored(self) -> dict[tuple[str, str], int]:
        return {(a, b): n for (a, b), n in self.confusion.items() if a is not None}

    def span_count(self) -> int:
        return sum(n for (_, which), n in self.spans.items() if which == "gold")

    def span_f1(self) -> float:
        return _scores(self.spans, {kind for kind, _ in self.spans})["f1"]

    def metrics(self, spans: bool, induced: bool = False) -> Metrics:
        """Fractions of 1. `per_type` is by span type, or by tag if there are no spans."""
        pairs = self.scored()
        tokens, right = sum(pairs.values()), sum(n for (a, b), n in pairs.items() if a == b)
        result: Metrics = {"sentences": self.rows.total(), "tokens": tokens}
        if unscored := self.confusion.total() - tokens:
            result["unscored_tokens"] = unscored
        if induced:
            scores = induced_scores(pairs)
            return {**result, "accuracy": scores["many_to_one"], **scores}
        judged = {row: n for row, n in self.rows.items() if row.tokens}
        perfect = sum(n for row, n in judged.items() if row.right == row.tokens)
        result["accuracy"] = _ratio(right, tokens)
        result["sentence_accuracy"] = _ratio(perfect, sum(judged.values()))
        counts = self.spans if spans else _tag_counts(pairs)
        by_type = {kind: _scores(counts, [kind]) for kind in sorted({kind for kind, _ in counts})}
        if spans:
            result |= {name: _scores(counts, by_type)[name] for name in _SCORES}
        result["macro"] = {
            name: _ratio(sum(scores[name] for scores in by_type.values()), len(by_type))
            for name in _SCORES
        }
        result["per_type"] = by_type
        result["intervals"] = intervals(self.rows, ["accuracy", *(_SCORES if spans else ())])
        if not self.words:  # `score` does not know the training data
            return result
        for name, known in (("known_words", True), ("unknown_words", False)):
            count = self.words[known, True] + self.words[known, False]
            result[name] = {"tokens": count, "accuracy": _ratio(self.words[known, True], count)}
        return result


_SCORES = ("precision", "recall", "f1")


def headline(metrics: Metrics) -> str:
    """Give the name of the score that models are compared by."""
    return "f1" if "f1" in metrics else "accuracy"


def objective(run_metrics: Metrics) -> float:
    """Give the score that a sweep maximises: the mean over a run's folds, or else that of dev."""
    scores = run_metrics["mean" if "mean" in run_metrics else "dev"]
    return scores[headline(scores)]


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _tag_counts(pairs: dict[tuple[str, str], int]) -> Counter[tuple[str, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    for (gold, predicted), n in pairs.items():
        counts[gold, "gold"] += n
        counts[predicted, "predicted"] += n
        if gold == predicted:
            counts[gold, "correct"] += n
    return counts


def _scores(counts: Counter[tuple[str, str]], kinds: Iterable[str]) -> Metrics:
    totals = {
        name: sum(counts[k, name] for k in kinds) for name in ("gold", "predicted", "correct")
    }
    gold, predicted, correct = totals.values()
    scores = (
        _ratio(correct, predicted),
        _ratio(correct, gold),
        _ratio(2 * correct, gold + predicted),
    )
    return dict(zip(_SCORES, scores, strict=True)) | totals
