"""The report's part on redaction: coverage against the threshold, and the spans left readable."""

import html
import math
import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple

import numpy as np

from neurotag.evaluation.comparison import Comparison, Wording
from neurotag.evaluation.coverage import Coverage
from neurotag.evaluation.reports.markup import as_html, html_table, section
from neurotag.evaluation.thresholds import ThresholdSweep
from neurotag.inference.prediction import Prediction
from neurotag.inference.recall import LOWEST_THRESHOLD
from neurotag.inference.threshold_engine import EVEN_ODDS
from neurotag.system.terminal import percent, plain, plural
from neurotag.tags.schemes import TagSpan
from neurotag.text.sentence import place

_WHITE_SPACE = re.compile(r"\s+")
_MOST_LISTED = 200
_TOKENS_AROUND, _CHARACTERS_AROUND = 6, 36
_LISTED_THRESHOLDS = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001, 0.0001)
_LINES = {"coverage of spans": "#195aaa", "precision of letters": "#b3541e"}


class Leak(NamedTuple):
    """A gold span of which some letter is in no predicted span."""

    type: str
    place: str
    html: str  # of the span and the text around it


class Leaks:
    """Counts the leaks of one task by type, and keeps the first ones."""

    def __init__(self) -> None:
        self._coverage = Coverage()
        self.types: Counter[str] = Counter()
        self.listed: list[Leak] = []

    def add(self, prediction: Prediction, comparison: Comparison) -> None:
        """Take note of one sentence."""
        for span in self._coverage.add(comparison):
            self.types[span.type] += 1
            if comparison.wording is not None and len(self.listed) < _MOST_LISTED:
                where = place(prediction.sentence.source, prediction.sentence.line)
                shown = _in_context(span, comparison.predicted_spans, comparison.wording)
                self.listed.append(Leak(span.type, where, shown))


def _in_context(span: TagSpan, predicted: set[TagSpan], wording: Wording) -> str:
    """Give the HTML of a span and its neighbours, with the readable part of the span marked."""
    is_text = isinstance(wording.units, str)
    around, space = (_CHARACTERS_AROUND, "") if is_text else (_TOKENS_AROUND, " ")
    shown = range(max(span.start - around, wording.start), min(span.end + around, wording.end))

    def element_at(position: int) -> str:
        if any(own.start <= position < own.end for own in predicted):
            return "del"
        return "mark" if span.start <= position < span.end else "span"

    pieces = []
    for element, positions in groupby(shown, element_at):
        text = space.join(wording.units[position - wording.start] for position in positions)
        pieces.append(f"<{element}>{html.escape(plain(_WHITE_SPACE.sub(' ', text)))}</{element}>")
    before, after = "…" * (shown.start > wording.start), "…" * (shown.stop < wording.end)
    return f"<bdi>{before}{space.join(pieces)}{after}</bdi>"


def leaks_html(leaks: Leaks) -> str:
    """Give the section that lists what leaked."""
    total = leaks.types.total()
    if not total:
        return section("What leaked", "Every gold span is covered.", "")
    types = ", ".join(f"{as_html(kind)} {count:,}" for kind, count in leaks.types.most_common(10))
    first = f" These are the first {len(leaks.listed)}." if total > len(leaks.listed) else ""
    about = (
        f"Redaction would leave a part of {plural(total, 'gold span')} readable, most often "
        f"{types}. That part is <mark>marked</mark>, and what would be removed is "
        f"<del>struck out</del>.{first}"
    )
    rows = "".join(
        f"<tr><td>{as_html(leak.type)}<td>{leak.html}<td>{as_html(leak.place)}"
        for leak in leaks.listed
    )
    table = f'<table class="figures"><tr><th>type<th>text<th>place{rows}</table>'
    content = section("What leaked", about, f'<div class="scroll">{table}</div>')
    return f'<div class="leaks">{content}</div>'


def curve_html(sweep: ThresholdSweep) -> str:
    """Give the section that draws coverage against the threshold, or nothing with no spans."""
    if not sweep.curve().spans:
        return ""
    rows = [[f"{own:g}", *map(percent, sweep.at(own))] for own in _LISTED_THRESHOLDS]
    table = html_table([["threshold", *_LINES], *rows])
    about = (
        "In percent. A lower threshold covers more of the gold spans, and more harmless text. The "
        "spans that rules add are counted at every threshold, but no vetoes or further repeats."
    )
    content = f'<div class="side">{_plot(sweep)}{table}</div>'
    return section("Coverage by threshold", about, content, "wide")


def _plot(sweep: ThresholdSweep) -> str:
    left, top, width, height = 46, 30, 360, 220
    thresholds = np.geomspace(EVEN_ODDS, LOWEST_THRESHOLD, 120).tolist()
    lines = np.array([sweep.at(own) for own in thresholds]).T  # [lines, thresholds]
    # The scale suits the coverage, and the precision may fall out of the picture.
    least = min(lines[0].min(), lines[1, 0])
    lowest = next(share for share in (0.92, 0.8, 0.6, 0.0) if share <= least)

    def x(threshold: float) -> str:
        along = math.log(threshold / EVEN_ODDS) / math.log(LOWEST_THRESHOLD / EVEN_ODDS)
        return f"{left + width * along:.1f}"

    def y(share: float) -> str:
        return f"{top + height * (1 - share) / (1 - lowest):.1f}"

    shapes = []
    for share in np.linspace(lowest, 1, 5).tolist():
        shapes += [
            f'<path d="M{left} {y(share)}h{width}" stroke="#e2e6ec"/>',
            f'<text x="{left - 5}" y="{y(share)}" dy="4" text-anchor="end">{share:.0%}</text>',
        ]
    for own in (EVEN_ODDS, 0.1, 0.01, 0.001, LOWEST_THRESHOLD):
        shapes += [
            f'<path d="M{x(own)} {top}v{height}" stroke="#e2e6ec"/>',
            f'<text x="{x(own)}" y="{top + height + 15}" text-anchor="middle">{own:g}</text>',
        ]
    for number, ((name, colour), shares) in enumerate(zip(_LINES.items(), lines, strict=True)):
        pairs = zip(thresholds, shares, strict=True)
        points = " ".join(f"{x(own)},{y(share)}" for own, share in pairs if share >= lowest)
        stroke, key = f'fill="none" stroke="{colour}" stroke-width="2"', left + 170 * number
        shapes += [
            f'<polyline points="{points}" {stroke}/><path d="M{key} 12h20" {stroke}/>',
            f'<text x="{key + 25}" y="16">{name}</text>',
        ]
    middle, below = left + width / 2, top + height + 32
    shapes.append(f'<text x="{middle}" y="{below}" text-anchor="middle">threshold</text>')
    return (
        '<svg role="img" aria-label="Coverage by threshold" viewBox="0 0 430 290" width="430" '
        f'style="max-width:100%">{"".join(shapes)}</svg>'
    )
