"""Plan the reading of words that are joined to their tags, as in word/TAG or word|POS|tag."""

from dataclasses import replace

from neurotag.data.column_kinds import are_codes, are_span_tags
from neurotag.data.dialect import DELIMITERS, CommentRule, Dialect
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import LabelPlan, Plan, Table
from neurotag.data.readers.slashes import items_in
from neurotag.data.sniff.delimiters import SampleRows, data_lines
from neurotag.data.sniff.layout import plan_layout
from neurotag.data.source import TextSource

_SAMPLE_LINES = 200
_FEW_ITEMS = 10


def is_slashed(source: TextSource, options: ReadOptions) -> bool:
    """Say whether one mark joins the file's words to their tags."""
    return _find_mark(source, options) is not None


def plan_slashes(source: TextSource, options: ReadOptions) -> Plan:
    """Find the mark, and how many parts nearly every item has."""
    mark = options.delimiter or _find_mark(source, options) or "/"
    items = [item for line in _sample(source) for item in line]
    counts = sorted(item.count(mark) for item in items)
    width = max(counts[len(counts) // 10], 1) + 1 if len(counts) > 1 else 2
    is_guessed = options.label is None and options.token is None and not options.features
    if width > 2 and mark == "/" and is_guessed and _are_inside_words(items, width):
        width = 2
    plan = Plan(table=Table(Dialect(mark), CommentRule(), ("", ""), (), header_line=0, token=0))
    if width > 2:
        rows = [(1, item.rsplit(mark, width - 1)) for item in items]
        plan = plan_layout(
            SampleRows(Dialect(mark), CommentRule(), rows), replace(options, header=False)
        )
        plan = replace(plan, description=(f"split at {mark!r}", *plan.description))
    if plan.labels or options.tags is Tags.IGNORED:
        return plan
    return replace(plan, labels=(LabelPlan(columns=(width - 1,)),))


def _are_inside_words(items: list[str], width: int) -> bool:
    """Say whether the further slashes only happen to be in every word, as in 1/2 and and/or."""
    rows = [item.rsplit("/", width - 1) for item in items if item.count("/") >= width - 1]
    if 10 * sum(not all(row) for row in rows) > len(rows):
        return True
    are_lemmas = 2 * sum(row[0][:1].lower() == row[1][:1].lower() for row in rows) >= len(rows)
    return len(rows) < _FEW_ITEMS and not (are_lemmas or are_codes([row[1] for row in rows]))


def _sample(source: TextSource) -> list[list[str]]:
    return list(map(items_in, data_lines(source.head)[:_SAMPLE_LINES]))


def _find_mark(source: TextSource, options: ReadOptions) -> str | None:
    lines = _sample(source)
    items = [item for line in lines for item in line]
    # With one item in each line, a mark other than the slash stands between a table's columns.
    several = 2 * sum(len(line) > 1 for line in lines) >= len(lines)
    marks = ["|", "/"] if several else ["/"]
    if several and options.delimiter and options.delimiter not in (*DELIMITERS, ",", ";"):
        marks.insert(0, options.delimiter)
    for mark in marks:
        joined = [all(item.rpartition(mark)) for item in items]
        if items and sum(joined) >= (0.7 if mark == "/" else 0.9) * len(items):
            return mark
    return next((mark for mark in "_:=" if several and _joins_tags(mark, items)), None)


def _joins_tags(mark: str, items: list[str]) -> bool:
    """Say whether tags follow a mark that ordinary words may hold too, as in word_TAG."""
    pairs = [parts for item in items if all(parts := item.rpartition(mark))]
    tags = [tag for _, _, tag in pairs]
    is_inside_tags = any(word[-2:] in (f"{mark}B", f"{mark}I") for word, _, _ in pairs)
    is_common = len(pairs) >= 0.7 * len(items) > 0
    return is_common and not is_inside_tags and (are_codes(tags) or are_span_tags(tags))
