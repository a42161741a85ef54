"""Tell a table from running text, and plan its reading."""

from dataclasses import replace
from itertools import islice

from neurotag.data.checks.validation import has_type
from neurotag.data.column_kinds import are_span_tags
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import Plan, Table
from neurotag.data.readers.cells import as_list, items_of, runs_parallel
from neurotag.data.readers.tables import row_records
from neurotag.data.sniff.delimiters import SampleRows, common_width, data_lines, sample_rows
from neurotag.data.sniff.header import find_header
from neurotag.data.sniff.layout import plan_layout
from neurotag.data.sniff.records import SAMPLE, plan_fields
from neurotag.data.source import MAX_IDLE_LINES, TextSource
from neurotag.errors import NeurotagError
from neurotag.tags.schemes import is_span_tag

_SUFFIXES = (".conll", ".csv", ".tsv", ".bio", ".iob", ".iob2", ".bmes")


def plan_table(source: TextSource, options: ReadOptions) -> Plan:
    """Work out a table's delimiter and columns from its first rows."""
    if source.opening.format is not None:  # its cells were cut already, and written as CSV
        header = source.opening.settings.get("header", options.header)
        options = replace(options, delimiter=",", quotes=None, header=header)
    sample = sample_rows(source, options)
    if not any(cells for _, cells in sample.rows):
        rest = islice(source.preview().lines(), len(source.head), None)
        if any(line.strip() or number > MAX_IDLE_LINES for number, line in enumerate(rest)):
            raise source.error(1, "it starts with thousands of lines of no data. Remove them.")
        return Plan()
    plan = plan_layout(sample, options)
    assert plan.table is not None
    has_starts = any("-DOCSTART-" in line[:30] for line in source.head)
    table = replace(plan.table, has_document_starts=has_starts)
    said = (str(sample.dialect),) if source.opening.format is None else ()
    plan = replace(plan, table=table, description=(*said, *plan.description))
    return _with_fields(source, plan, table, sample, options) if table.has_sentence_rows else plan


def _with_fields(
    source: TextSource, plan: Plan, table: Table, sample: SampleRows, options: ReadOptions
) -> Plan:
    """Plan a table that has a sentence or a text in each row, whose rows are read as records."""
    if (options.token is None and options.text is not None) or not _is_tokenised(table, sample):
        plan = replace(plan, tokens=None, text=plan.tokens)
    own = replace(
        options,
        token=plan.tokens and str(plan.tokens),
        text=plan.text and str(plan.text),
        label=next((str(labels.name) for labels in plan.labels), None),
        features=list(map(str, plan.features)),
        vectors=None,
    )
    found = plan_fields(row_records(source.preview(), plan, table), Plan(), own)
    labels = found.labels
    if plan.labels and labels:
        labels = (replace(labels[0], name=plan.labels[0].name, columns=plan.labels[0].columns),)
    said = [str(one.convention) for one in labels if one.schema and one.schema.start]
    return replace(
        plan,
        labels=labels or plan.labels,
        passed_over=found.passed_over,
        description=(*plan.description, "a text a row", *said),
    )


def _is_tokenised(table: Table, sample: SampleRows) -> bool:
    """Say whether the text's column lists tokens, or another has an item for each of its words."""
    width = len(table.titles)
    body = [
        cells for line, cells in sample.rows if line > table.header_line and len(cells) >= width
    ]
    columns = [[cells[i].strip() for cells in body[:SAMPLE]] for i in range(width)]
    texts = columns[table.token]

    def holds_spans(cells: list[str]) -> bool:
        items = (item for cell in cells for item in items_of(cell))
        return any(cell[:2] == '{"' for cell in cells) or any(
            isinstance(item, list | tuple | dict) for item in items
        )

    return 2 * sum(as_list(cell) is not None for cell in texts) > len(texts) or any(
        runs_parallel(cells, texts) and not holds_spans(cells)
        for cells in columns
        if cells != texts
    )


def is_table(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the settings, the file's name or its lines point to a table."""
    if options.characters:
        return _has_columns(source, options)
    named = options.token or options.text or options.label or options.delimiter or options.features
    if named or source.suffix in _SUFFIXES or _has_columns(source, options):
        return True
    share = common_width(map(str.split, data_lines(source.head)))[1]
    return options.tags is Tags.REQUIRED and share >= 0.5


def _has_columns(source: TextSource, options: ReadOptions) -> bool:
    """Tell columns from prose, by a header, tabs, single words or a column that reads as tags."""
    try:
        dialect, _, rows = sample_rows(source, options)
    except NeurotagError:
        return False
    filled = [cells for _, cells in rows if cells]
    width, share = common_width(filled)
    if find_header(rows[:1], options) and share >= 0.9:
        return True
    header = find_header(rows, options) if dialect.delimiter != " " and share >= 0.9 else None
    if header and width > 1 and not any(" " in name for name in header[1]):
        return True
    if 2 * sum(cells[0].count(" ") >= 2 for cells in filled) > len(filled):
        # This is prose with a comma or a tab in each line, unless its tags follow that.
        tags = [tag for cells in filled for tag in cells[-1].split()]
        return options.tags is Tags.REQUIRED or (any(map(has_type, tags)) and are_span_tags(tags))
    if dialect.delimiter == "\t":
        return True
    if width == 1:  # a token a line; but unspaced scripts write whole sentences so
        short = sum(len(cells[0]) for cells in filled) < 9 * len(filled)
        stops = sum(len(cells[0]) > 1 and cells[0][-1] in ".!?。！？" for cells in filled)
        return share == 1 and len(filled) > 1 and short and 4 * stops < len(filled)
    if share < 0.6:
        return False
    for column in zip(*(cells for cells in filled if len(cells) == width), strict=True):
        marked = [tag for tag in column if is_span_tag(tag) and (tag == "O" or tag[1:])]
        coded = all(tag == tag.upper() for tag in column) and any(t[1:].isupper() for t in column)
        coded = coded and (width <= 3 or len(column) >= 5)
        few = len(column) >= 50 and 5 * len(set(column)) < len(column) and width <= 4
        if 2 * len(marked) > len(column) or (len(column) > 1 and (coded or few)):
            return True
    return False
