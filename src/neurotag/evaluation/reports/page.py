"""An evaluation as one HTML page, with no script and nothing to fetch."""

import html
import math
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from neurotag.evaluation.counts import Metrics, TaggingCounts, tag_totals
from neurotag.evaluation.reports.leaks import curve_html, leaks_html
from neurotag.evaluation.reports.markup import as_html, html_table, section
from neurotag.evaluation.reports.mistakes import KINDS, Case, Mistakes
from neurotag.evaluation.reports.summary import (
    from_text_rows,
    overall_rows,
    partial_rows,
    score_rows,
    size_of,
    type_rows,
)
from neurotag.system.terminal import percent, plain, shortened
from neurotag.tags.layers import bracketed, inside_another
from neurotag.text.sentence import ONLY_TASK

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_MOST_TAGS = 100
_CONTEXT = 40  # tokens shown on each side of a long sentence's worst one


def render(
    subject: str,
    tasks: Mapping[str, tuple[Metrics, TaggingCounts, Mistakes]],
    from_text: Mapping[str, float],
    differences: str = "",
) -> str:
    """Give the page for what was found of each task, by its name, and from raw text.

    `differences` is the HTML of a comparison with another model, which then comes first.
    """
    raw = ""
    if from_text:
        about = (
            "F1 in percent when the model must find the sentences and words itself. The other "
            "scores are on the gold ones."
        )
        raw = section("From raw text", about, html_table(from_text_rows(from_text)))
    if list(tasks) == [ONLY_TASK]:
        body = raw + _task(*tasks[ONLY_TASK])
    else:
        overview = html_table(
            score_rows({name: metrics for name, (metrics, _, _) in tasks.items()})
        )
        body = (
            section("Tasks", "In percent", overview)
            + raw
            + "".join(
                f'<h1 class="task">{as_html(name)}</h1>{_task(*found)}'
                for name, found in tasks.items()
            )
        )
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>neurotag evaluation</title><style>{style}</style>"
        f"<h1>Evaluation</h1><p>{as_html(subject)}</p>"
        f"{differences}{body}\n"
    )


def _task(metrics: Metrics, counts: TaggingCounts, mistakes: Mistakes) -> str:
    scores = section("Scores", size_of(metrics), html_table(overall_rows(metrics)), "narrow")
    if "many_to_one" in metrics:
        return f'<div class="side">{scores}{_confusion(counts.scored(), square=False)}</div>'
    calibration = _calibration(mistakes)
    top = [scores, calibration]
    if "per_type" in metrics:  # lemmas are too many for either table
        title = "By type" if "f1" in metrics else "By tag"
        types = section(title, "In percent", html_table(type_rows(metrics, _MOST_TAGS)))
        if "partial_match" in metrics:
            about = "In percent, with credit for spans that are nearly right"
            partial = section("Partial matches", about, html_table(partial_rows(metrics)))
            types = f"<div>{types}{partial}</div>"
        long = len(metrics["per_type"]) > 10  # then there is room beside it for both
        top = [f"<div>{scores}{calibration}</div>", types] if long else [scores, types, calibration]
        top.append(_confusion(counts.scored(), square=True))
    rest = [_kinds(mistakes) if "f1" in metrics else _confused(counts.scored())]
    if "coverage" in metrics:
        rest += [curve_html(mistakes.sweep), leaks_html(mistakes.leaks)]
    if "inner" in metrics:
        rest.append(_nested(mistakes))
    return f'<div class="side">{"".join(top)}</div>{"".join(rest)}{_cases(mistakes)}'


def _nested(mistakes: Mistakes) -> str:
    cases = []
    for case in mistakes.nested:
        gold, found = case.comparison.gold_spans, case.comparison.predicted_spans
        over_tokens = case.comparison.over_tokens
        first = min(
            over_tokens(span).start for span in inside_another(gold) ^ inside_another(found)
        )
        shown = slice(max(first - _CONTEXT // 2, 0), first + _CONTEXT)
        gold_text, found_text = (
            " ".join(bracketed(case.tokens, list(map(over_tokens, spans)))[shown])
            for spans in (gold, found)
        )
        part = ", a part" if len(case.tokens[shown]) < len(case.tokens) else ""
        cases.append(
            f'<div class="case"><p>{as_html(case.place)}{part}</p><div class="layers">'
            f"<small>gold</small>{as_html(gold_text)}<small>model</small>{as_html(found_text)}"
            "</div></div>"
        )
    about = "The first sentences in which the spans inside other spans differ."
    return section("Nested spans", about, "".join(cases) or "<p>There are none.</p>")


def _kinds(mistakes: Mistakes) -> str:
    rows = [
        [
            kind,
            mistakes.kinds[kind],
            meaning,
            " · ".join(shortened(text, 40) for text in mistakes.examples[kind]),
        ]
        for kind, meaning in KINDS.items()
    ]
    content = html_table([["error", "spans", "meaning", "examples"], *rows], "words")
    return section(
        "Kinds of error", "The first three count gold spans; the last, predicted ones.", content
    )


def _confused(pairs: Mapping[tuple[str, str], int]) -> str:
    wrong = Counter({pair: count for pair, count in pairs.items() if pair[0] != pair[1]})
    rows = [[gold, predicted, count] for (gold, predicted), count in wrong.most_common(8)]
    content = html_table([["gold", "predicted", "tokens"], *rows])
    return section(
        "Commonest errors", "These tags mark no spans, so every error is a wrong type.", content
    )


def _confusion(pairs: Mapping[tuple[str, str], int], square: bool) -> str:
    gold, predicted = tag_totals(pairs)
    sides = [gold + predicted] * 2 if square else [gold, predicted]
    rows, columns = (sorted(tag for tag, _ in side.most_common(_MOST_TAGS)) for side in sides)

    def cell(a: str, b: str) -> str:
        if not (count := pairs.get((a, b))):
            return "<td>"
        depth = math.sqrt(count / gold[a])
        colour = "25,90,170" if a == b or not square else "200,60,40"
        style = f"background:rgba({colour},{0.08 + 0.85 * depth:.2f})"
        if depth > 0.6:
            style += ";color:#fff"
        hint = html.escape(plain(f"gold {a}, predicted {b}: {count:,}"))
        shown = f"{count / 1000:.0f}k" if count > 999 and len(columns) > 25 else count
        return f'<td style="{style}" title="{hint}">{shown}'

    head = "".join(f"<th><span>{as_html(tag)}</span>" for tag in columns)
    body = "".join(f"<tr><th>{as_html(a)}{''.join(cell(a, b) for b in columns)}" for a in rows)
    cut = ""
    if len(rows) < len(sides[0]):
        cut = f" These are the {len(rows)} commonest of {len(sides[0]):,} tags."
    return section(
        "Confusion matrix",
        f"Tokens by gold tag (rows) and predicted tag (columns), shaded by share of the row.{cut}",
        f'<div class="scroll"><table class="matrix {"many" if len(columns) > 25 else ""}">'
        f"<thead><tr><th>{head}<tbody>{body}</table></div>",
    )


def _calibration(mistakes: Mistakes) -> str:
    left, top, size = 46, 14, 220
    bottom, total = top + size, mistakes.bins[:, 0].sum()
    shapes = [f'<path d="M{left} {bottom}l{size} -{size}" stroke="#9aa3b0" stroke-dasharray="4"/>']
    for share in (0, 0.25, 0.5, 0.75, 1):
        x, y = left + share * size, bottom - share * size
        shapes += [
            f'<path d="M{left} {y}h{size}M{x} {top}v{size}" stroke="#e2e6ec"/>',
            f'<text x="{left - 5}" y="{y + 4}" text-anchor="end">{share:g}</text>',
            f'<text x="{x}" y="{bottom + 15}" text-anchor="middle">{share:g}</text>',
        ]
    for tokens, confidence, right in mistakes.bins[mistakes.bins[:, 0] > 0]:
        shapes.append(
            f'<circle cx="{left + size * confidence / tokens:.1f}" '
            f'cy="{bottom - size * right / tokens:.1f}" '
            f'r="{2 + 8 * (tokens / total) ** 0.25:.1f}" fill="#195aaa" fill-opacity="0.7">'
            f"<title>{tokens:,.0f} tokens, {right / tokens:.1%} right</title></circle>"
        )
    shapes += [
        f'<text x="{left + size / 2}" y="{bottom + 32}" text-anchor="middle">confidence</text>',
        f'<text transform="translate(11 {top + size / 2}) rotate(-90)" '
        'text-anchor="middle">share right</text>',
    ]
    about = (
        "On the diagonal, confidence means what it says. A larger dot holds more tokens. "
        f"The mean gap is {percent(mistakes.calibration_error())} points."
    )
    plot = '<svg role="img" aria-label="Calibration plot" width="290" height="274">'
    return section("Calibration", about, f"{plot}{''.join(shapes)}</svg>", "narrow")


def _cases(mistakes: Mistakes) -> str:
    about = "The model is surest of these wrong tags, so the gold tag is often the one to check."
    content = "".join(map(_case, mistakes.cases())) or "<p>There are none.</p>"
    return section("Most confident disagreements", about, content)


def _case(case: Case) -> str:
    rows = list(
        zip(
            case.tokens,
            case.comparison.gold,
            case.comparison.predicted,
            case.confidences,
            strict=True,
        )
    )
    centre = next(
        i for i, (_, a, b, p) in enumerate(rows) if a not in (b, None) and p == case.confidence
    )
    start, end = max(centre - _CONTEXT, 0), min(centre + _CONTEXT + 1, len(rows))
    tokens = "".join(
        f'<span class="token {"" if gold in (tag, None) else "wrong"}" '
        f'title="confidence {p:.3f}">{as_html(token)}'
        f'<small class="gold">{as_html(gold or "?")}</small>'
        f'<small class="predicted">{as_html(tag)}</small></span>'
        for token, gold, tag, p in rows[start:end]
    )
    kinds = Counter(map(unicodedata.bidirectional, "".join(case.tokens[start:end])))
    direction = "rtl" if kinds["R"] + kinds["AL"] > kinds["L"] else "ltr"
    part = f", tokens {start + 1} to {end} of {len(rows):,}" if end - start < len(rows) else ""
    key = (
        '<span class="token key"><span>&nbsp;</span><small>gold</small><small>model</small></span>'
    )
    return (
        f'<div class="case"><p>{percent(case.confidence)}% sure · {as_html(case.place)}{part}</p>'
        f'<div class="sentence" dir="{direction}">{key}{tokens}</div></div>'
    )
