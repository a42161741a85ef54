"""The part of an evaluation's page that shows where two models differ."""

from collections.abc import Iterable

from neurotag.evaluation.counts import Metrics
from neurotag.evaluation.differences import Case, Differences
from neurotag.evaluation.reports.markup import as_html, html_table, section
from neurotag.evaluation.reports.summary import compared_by_type, compared_rows, significance_note
from neurotag.system.terminal import plural
from neurotag.text.document import CharSpan
from neurotag.text.highlighting import framed, marked_text

_CONTEXT = 200  # characters shown on each side of a long text's first difference
_MOST_TYPES = 100
_TITLES = {
    1: "Where the first is better",
    2: "Where the second is better",
    0: "Where they differ, and neither is better",
}


def differences_html(metrics: Metrics, differences: Differences, names: tuple[str, str]) -> str:
    """Give both models' scores, overall and by type, and the sentences that they differ on."""
    scores = section(
        "Two models",
        as_html(significance_note(metrics)),
        html_table(compared_rows(metrics, *names)),
    )
    about = "F1 in percent. The last two columns count the gold ones that only one has right."
    types = section("Compared by type", about, html_table(compared_by_type(metrics, _MOST_TYPES)))
    parts = [f'<div class="side">{scores}{types}</div>']
    for better, title in _TITLES.items():
        count, cases = differences.differing[better], differences.cases[better]
        if count:
            shown = f", of which these are the first {len(cases)}" if count > len(cases) else ""
            about = f"{plural(count, 'sentence')}{shown}. What both have right is not marked."
            parts.append(section(title, about, "".join(map(_case, cases))))
    if not differences.differing:
        parts.append("<p>The two models agree on every sentence.</p>")
    return f'{framed([])}{"".join(parts)}<h1 class="task">The first model alone</h1>'


def _case(case: Case) -> str:
    first, second = case.found
    settled = case.gold & first & second
    centre = min(span.start_char for span in first ^ second)
    start, end = max(centre - _CONTEXT, 0), centre + _CONTEXT
    text = case.text[start:end]

    def marked(spans: Iterable[CharSpan]) -> str:
        own = [
            CharSpan(s.type, max(s.start_char - start, 0), min(s.end_char - start, len(text)))
            for s in spans
            if s not in settled and s.start_char < end and s.end_char > start
        ]
        own.sort(key=lambda span: span.type)  # so that the page is the same each time
        return f'<div class="neurotag-text">{marked_text(text, own)}</div>'

    lines = {"gold": case.gold, "first": first, "second": second}
    layers = "".join(f"<small>{name}</small>{marked(spans)}" for name, spans in lines.items())
    part = ", a part" if len(text) < len(case.text) else ""
    return (
        f'<div class="case difference"><p>{as_html(case.place)}{part}</p>'
        f'<div class="layers">{layers}</div></div>'
    )
