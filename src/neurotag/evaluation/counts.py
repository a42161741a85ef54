"""Counts that add up, and the scores that follow from them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from neurotag.evaluation.comparison import Comparison, Rules
from neurotag.evaluation.coverage import Coverage
from neurotag.evaluation.induced import induced_scores
from neurotag.evaluation.partial_match import MATCHES, halves_earned
from neurotag.evaluation.significance import Row, intervals
from neurotag.tags.layers import inside_another
from neurotag.tags.roles import Role
from neurotag.text.sentence import ONLY_TASK

Metrics = dict[str, Any]
SPAN_SCORES = ("precision", "recall", "f1")


def tag_totals(pairs: Mapping[tuple[str, str], int]) -> tuple[Counter[str], Counter[str]]:
    """Count the tokens of each gold tag and of each predicted one, from a confusion matrix."""
    gold, predicted = Counter[str](), Counter[str]()
    for (gold_tag, predicted_tag), count in pairs.items():
        gold[gold_tag] += count
        predicted[predicted_tag] += count
    return gold, predicted


def row_of(comparison: Comparison) -> Row:
    """Count one sentence's tokens and spans, and how many of each are right."""
    gold, predicted, gold_spans, found, *_ = comparison
    right = sum(a == b for a, b in zip(gold, predicted, strict=True))
    return Row(
        len(gold) - gold.count(None), right, len(gold_spans), len(found), len(gold_spans & found)
    )


@dataclass
class TaggingCounts:
    """The counts from which all scores are computed, gathered a sentence at a time."""

    confusion: Counter[tuple[str | None, str]] = field(default_factory=Counter)  # gold, predicted
    spans: Counter[tuple[str, str]] = field(default_factory=Counter)  # type, and which count
    rows: Counter[Row] = field(default_factory=Counter)  # sentences, by their counts
    words: Counter[tuple[bool, bool]] = field(default_factory=Counter)  # known, right
    inner: Counter[str] = field(default_factory=Counter)  # of the spans inside another
    halves: Counter[str] = field(default_factory=Counter)  # of a span, for each partial match
    unreachable: int = 0  # the gold spans that no tags could spell, since they end inside a token
    coverage: Coverage = field(default_factory=Coverage)

    def add(self, comparison: Comparison, known: Sequence[bool] = ()) -> None:
        """Count one sentence. `known` says of each word whether it was seen in training."""
        gold, predicted, gold_spans, found, nested, offsets, _ = comparison
        self.coverage.add(comparison)
        if offsets is not None and (missed := gold_spans - found):
            starts, ends = {start for start, _ in offsets}, {end for _, end in offsets}
            self.unreachable += sum(s.start not in starts or s.end not in ends for s in missed)
        if nested:
            gold_inner, found_inner = inside_another(gold_spans), inside_another(found)
            self.inner.update(sentences=1, gold=len(gold_inner), predicted=len(found_inner))
            self.inner.update(found=len(gold_inner & found), right=len(found_inner & gold_spans))
        if gold_spans and found:
            self.halves.update(halves_earned(gold_spans, found))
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
        """Give the confusion counts of the tokens whose gold tag is known."""
        return {(a, b): n for (a, b), n in self.confusion.items() if a is not None}

    def span_count(self) -> int:
        """Count the gold spans."""
        return sum(n for (_, which), n in self.spans.items() if which == "gold")

    def span_f1(self) -> float:
        """Give the F1 over spans of all types, as a fraction of 1."""
        return _scores(self.spans, {kind for kind, _ in self.spans})["f1"]

    def _partial_scores(self) -> Metrics:
        gold = self.span_count()
        predicted = sum(n for (_, which), n in self.spans.items() if which == "predicted")
        return {name: _shares(self.halves[name] / 2, gold, predicted) for name in MATCHES}

    def metrics(self, spans: bool, induced: bool = False, by_type: bool = True) -> Metrics:
        """Give scores as fractions of 1. `per_type` is by span type, or else by tag."""
        pairs = self.scored()
        tokens, right = sum(pairs.values()), sum(n for (a, b), n in pairs.items() if a == b)
        result: Metrics = {"sentences": self.rows.total(), "tokens": tokens}
        if unscored := self.confusion.total() - tokens:
            result["unscored_tokens"] = unscored
        if induced:
            scores = induced_scores(pairs)
            states = len({state for _, state in self.confusion})
            return {**result, "accuracy": scores["many_to_one"], **scores, "states": states}
        judged = {row: n for row, n in self.rows.items() if row.tokens}
        perfect = sum(n for row, n in judged.items() if row.right == row.tokens)
        result["accuracy"] = _ratio(right, tokens)
        result["sentence_accuracy"] = _ratio(perfect, sum(judged.values()))
        counts = self.spans if spans else _tag_counts(pairs)
        kinds = sorted({kind for kind, _ in counts})
        if spans:
            result |= {name: _scores(counts, kinds)[name] for name in SPAN_SCORES}
            result["partial_match"] = self._partial_scores()
            result["coverage"] = self.coverage.metrics()
        if self.unreachable:
            result["unreachable_spans"] = self.unreachable
        if self.inner:
            result["inner"] = _inner_scores(self.inner)
        if by_type:
            each = {kind: _scores(counts, [kind]) for kind in kinds}
            result["macro"] = {
                name: _ratio(sum(scores[name] for scores in each.values()), len(each))
                for name in SPAN_SCORES
            }
            result["per_type"] = each
        result["intervals"] = intervals(self.rows, ["accuracy", *(SPAN_SCORES if spans else ())])
        if not self.words:  # `score` does not know the training data
            return result
        for name, known in (("known_words", True), ("unknown_words", False)):
            count = self.words[known, True] + self.words[known, False]
            result[name] = {"tokens": count, "accuracy": _ratio(self.words[known, True], count)}
        return result


def headline(metrics: Metrics) -> str:
    """Give the name of the score that models are compared by."""
    return "f1" if "f1" in metrics else "accuracy"


def task_metrics(
    counts: Mapping[str, TaggingCounts], rules: Mapping[str, Rules], induced: bool = False
) -> Metrics:
    """Give the first task's metrics and, if there are several, `tasks` with each one's."""
    each = {
        name: counts[name].metrics(own.spans, induced, by_type=own.role is not Role.LEMMAS)
        for name, own in rules.items()
    }
    first = next(iter(each.values()))
    return first if list(each) == [ONLY_TASK] else {**first, "tasks": each}


def has_scores(metrics: Metrics) -> bool:
    """Tell whether any task had gold labels to be scored on."""
    return any(task["tokens"] for task in metrics.get("tasks", {ONLY_TASK: metrics}).values())


def mean_score(metrics: Metrics) -> float:
    """Give the score that models are compared by: with several tasks, the mean of those scored."""
    tasks = metrics.get("tasks", {ONLY_TASK: metrics}).values()
    scores = [task[headline(task)] for task in tasks if task.get("tokens", True)]
    return sum(scores) / len(scores) if scores else 0.0


def objective(run_metrics: Metrics) -> float:
    """Give the score that a sweep maximises: the mean over a run's folds, or else that of dev."""
    return mean_score(run_metrics["mean" if "mean" in run_metrics else "dev"])


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _inner_scores(counts: Counter[str]) -> Metrics:
    """Score inner spans. One counts as matched wherever it stands on the other side."""
    precision = _ratio(counts["right"], counts["predicted"])
    recall = _ratio(counts["found"], counts["gold"])
    scores = precision, recall, _ratio(2 * precision * recall, precision + recall)
    sizes = {"gold": counts["gold"], "predicted": counts["predicted"]}
    return dict(zip(SPAN_SCORES, scores, strict=True)) | sizes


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
    return _shares(correct, gold, predicted) | totals


def _shares(correct: float, gold: int, predicted: int) -> Metrics:
    return {
        "precision": _ratio(correct, predicted),
        "recall": _ratio(correct, gold),
        "f1": _ratio(2 * correct, gold + predicted),
    }
