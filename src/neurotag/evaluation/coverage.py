"""How much of the gold spans the predicted ones would hide, whatever their types and edges."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from neurotag.evaluation.comparison import Comparison, Wording
from neurotag.tags.schemes import TagSpan


class RunningSpans:
    """Remembers the spans that run on past the end of the sentence in which they start."""

    def __init__(self) -> None:
        self._spans: set[TagSpan] = set()
        self._last: Wording | None = None

    def touching(self, own: Iterable[TagSpan], wording: Wording) -> set[TagSpan]:
        """Give a sentence's own spans, and any from the sentences before that reach into it."""
        last = self._last
        goes_on = last and last.document == wording.document and last.end <= wording.start
        spans = {*own, *(self._spans if goes_on else ())}
        self._spans, self._last = {span for span in spans if span.end > wording.end}, wording
        return spans


@dataclass
class Coverage:
    """The counts behind `coverage`, gathered a sentence at a time and in the order of the text."""

    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._gold, self._predicted = RunningSpans(), RunningSpans()
        self._document: object = None
        self._has_leaked = False  # in that document
        self._leaked: set[TagSpan] = set()  # in the sentence before

    def add(self, comparison: Comparison) -> list[TagSpan]:
        """Count one sentence, and give the gold spans that are found there not to be covered."""
        wording, counts = comparison.wording, self.counts
        if wording is None:
            return []
        if wording.document is None or wording.document != self._document:
            self._document, self._has_leaked = wording.document, False
            counts["documents"] += 1
        gold = self._gold.touching(comparison.gold_spans, wording)
        hidden = wording.letters_in(self._predicted.touching(comparison.predicted_spans, wording))
        counts["spans"] += len(comparison.gold_spans)
        counts["letters"] += sum(hidden.values())
        counts["gold letters"] += sum(hidden.get(place, 0) for place in wording.letters_in(gold))

        earlier = (self._leaked & gold) - comparison.gold_spans
        leaks = [s for s in gold - earlier if not wording.letters_in([s]).keys() <= hidden.keys()]
        self._leaked = earlier.union(leaks)
        counts["leaked spans"] += len(leaks)
        if leaks and not self._has_leaked:
            self._has_leaked = True
            counts["leaked documents"] += 1
        return sorted(leaks, key=lambda span: span.start)

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(self.counts + other.counts)

    def metrics(self) -> dict[str, float]:
        """Give the shares of covered spans, of gold letters and of wholly covered documents."""
        counts = self.counts
        shares = {
            "spans": (counts["spans"] - counts["leaked spans"], counts["spans"]),
            "precision": (counts["gold letters"], counts["letters"]),
            "documents": (counts["documents"] - counts["leaked documents"], counts["documents"]),
        }
        return {name: part / whole if whole else 0.0 for name, (part, whole) in shares.items()}
