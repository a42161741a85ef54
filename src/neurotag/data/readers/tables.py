"""Column files, CSV and TSV: a token a row, or a sentence a row."""

import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

from neurotag.data.checks.bad_records import BadRecord, Cost, LineError
from neurotag.data.plan import Kind, LabelPlan, Plan, Record, Table
from neurotag.data.readers.brackets import bracket_spans
from neurotag.data.readers.cells import items_of
from neurotag.data.readers.labels import from_tags, from_token_spans, tagged
from neurotag.data.readers.records import read_records
from neurotag.data.readers.rows import Row, read_rows
from neurotag.data.readers.stacks import has_joined_tags, joined_spans, stacked_spans, unstacked
from neurotag.data.source import Source, TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural, quoted
from neurotag.tags.schemes import OUTSIDE, StrayTagError, find_spans, is_span_tag
from neurotag.text.document import Document
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Labels, Sentence, too_long

# Such tags may be meant as they are, so this is no refusal.
_JOINED_TAGS = (
    "sentences have several tags in a cell, as in I-ORG|B-LOC, and each such cell was read as one "
    "tag. For nested spans, set data.overlaps=keep. For the outermost, set data.overlaps=longest"
)


def read_table(source: TextSource, plan: Plan) -> Iterator[Document | Sentence]:
    """Yield the sentences of a table, or the texts of its rows."""
    table = plan.table
    if table is None:  # the file is empty
        return iter(())
    if table.has_document_starts:  # some files put the mark last
        source.document_marks.append((0, None))
    if table.has_sentence_rows:
        return read_records(row_records(source, plan, table), source, plan, {})
    rows = _body(source, table)
    return token_rows(_with_marked_ends(rows) if table.has_end_marks else rows, source, plan, table)


def _body(source: TextSource, table: Table) -> Iterator[Row]:
    """Yield the rows, with a break in place of the header, a title above it, or a copy of it."""
    rows = read_rows(source.lines(), source, table.dialect, table.comments)
    if not table.header_line:
        yield from rows
        return
    header = None
    for number, cells in rows:
        header = cells if number == table.header_line else header
        if number > table.header_line and cells != header:
            yield number, cells
            continue
        if cells and number != table.header_line:
            source.notes["title or repeated header rows"] += 1
        yield number, []


def row_records(source: TextSource, plan: Plan, table: Table) -> Iterator[Record]:
    """Give each row as a record, whose fields have the names that the plan has for its columns."""
    titles: list[str] = []
    for number, title in enumerate(table.titles, 1):
        name = title or f"column {number}"
        titles.append(f"{name} {number}" if name in titles else name)
    lists = dict(zip(map(str, plan.features), table.features, strict=True))
    lists |= {str(labels.name): labels.columns[0] for labels in plan.labels if labels.columns}
    for line, cells in _body(source, table):
        if not cells:
            continue
        row = dict(zip(titles, cells, strict=False))
        if problem := _width_problem(cells, table):
            raw = table.dialect.delimiter.join(cells)
            cost = Cost(len("".join(cells[table.token : table.token + 1]).split()))
            source.bad_records.add(BadRecord(source.name, line, problem, row, raw), cost)
            continue
        fields: dict[str, Any] = {name: _cell_value(cells[index]) for name, index in lists.items()}
        words = cells[table.token]
        fields[str(plan.tokens or plan.text)] = items_of(words) if plan.tokens else words
        if table.id is not None:
            fields["id"] = cells[table.id].strip() or None
        document = None if table.document is None else cells[table.document].strip() or None
        yield Record(fields, line, document, given=row)


def _cell_value(cell: str) -> Any:
    return cell if cell.startswith('{"') else items_of(cell)


def token_rows(rows: Iterable[Row], source: Source, plan: Plan, table: Table) -> Iterator[Sentence]:
    """Yield the sentences of rows that each hold a token."""
    for group, document in _groups(rows, source, table):
        try:
            sentence = _sentence(group, source, plan, table)
        except NeurotagError as error:
            source.reject(group[0][0], error, Cost.of_rows(cells for _, cells in group))
            continue
        sentence.document = document
        yield sentence


def ends_sentence(cells: list[str]) -> bool:
    """Say whether a row has HIPE's mark. It may stand among others in its cell."""
    return len(cells) > 2 and "EndOfSentence" in "".join(cells)


def _with_marked_ends(rows: Iterable[Row]) -> Iterator[Row]:
    """Add a break after each row that is marked as a sentence's last, unless a span goes on."""
    ended = False
    for number, cells in rows:
        if ended and not any(cell.startswith("I-") for cell in cells[1:]):
            yield number, []
        ended = ends_sentence(cells)
        yield number, cells


def _groups(
    rows: Iterable[Row], source: Source, table: Table
) -> Iterator[tuple[list[Row], str | None]]:
    """Give each sentence's rows and document.

    Sentences end where an id changes and, with no column of sentence ids, at blank rows.
    """
    group: list[Row] = []
    document = None
    current = {i: "" for i in (table.sentence, table.document) if i is not None}
    for row in rows:
        cells = row[1]
        ends = not cells and table.sentence is None
        for i in current:
            if i < len(cells):
                name = unicodedata.normalize("NFKC", cells[i]).strip() or current[i]
                ends, current[i] = ends or name != current[i], name
        if ends and group:
            yield group, document
            group = []
        if cells:
            group.append(row)
            if table.document is not None:
                document = current[table.document] or None
            if len(group) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, group[0][0])
    if group:
        yield group, document


def _sentence(stacked: list[Row], source: Source, plan: Plan, table: Table) -> Sentence:
    """Give the sentence in these rows, or raise if one of them does not fit."""
    width = len(table.titles)
    rows = unstacked(stacked, width)
    for line, cells in rows:
        if len(cells) == width or not (problem := _width_problem(cells, table)):
            continue
        # As in MultiNERD, where only an entity's first token has columns for its links.
        has_further_cells = len(cells) > width and table.dialect.delimiter == "\t"
        if not has_further_cells:
            raise LineError(line, problem)
        if plan.policy.check:
            raise LineError(line, f"{problem} To pass over further cells, set data.check=false.")
        source.notes["rows whose further cells were passed over"] += 1
    raw = [cells[table.token] for _, cells in rows]
    tokens = [cell.strip(" ") or cell for cell in raw]  # one that is all spaces stays as it is
    source.notes["tokens with spaces trimmed"] += sum(map(str.__ne__, tokens, raw))
    _require_filled(tokens, rows, f"token in {table.title(table.token)}")
    taggings = []
    for labels in plan.labels:
        index, line = labels.columns[0], rows[0][0]
        tags = [cells[index].strip() or cells[index].strip(" ") for _, cells in rows]
        _require_filled(tags, rows, f"tag in {table.title(index)}")
        if rows is not stacked and index == width - 1:
            spans = stacked_spans([cells[index:] for _, cells in stacked])
            taggings.append(from_token_spans(spans, tokens, line, plan, source))
        elif labels.kind is Kind.BRACKETS:
            taggings.append(
                from_token_spans(bracket_spans(tags, tokens), tokens, line, plan, source)
            )
        elif len(labels.columns) > 1 or (plan.policy.overlaps and has_joined_tags(tags)):
            taggings.append(_joined_layers(rows, tokens, labels, plan, source))
        else:
            source.warnings[_JOINED_TAGS] += has_joined_tags(tags)
            taggings.append(from_tags(tags, labels, plan, source))
    features = [[cells[i].strip(" ") for _, cells in rows] for i in table.features]
    return tagged(tokens, taggings, plan, features=features, line=rows[0][0])


def _require_filled(column: list[str], rows: list[Row], what: str) -> None:
    if "" in column:
        line, cells = rows[column.index("")]
        raise LineError(line, f"{quoted(cells)} has no {what}. Fill it in.")


def _joined_layers(
    rows: list[Row], tokens: list[str], labels: LabelPlan, plan: Plan, source: Source
) -> Labels:
    """Give the spans of all a task's columns of span tags."""
    columns = [[cells[i].strip() for _, cells in rows] for i in labels.columns]
    spans = []
    for column in columns:
        known = [None if tag == labels.unknown_tag else tag or OUTSIDE for tag in column]
        if stray := next((tag for tag in known if tag and not is_span_tag(tag)), None):
            raise LineError(rows[known.index(stray)][0], str(StrayTagError(stray)))
        spans += joined_spans(known) if has_joined_tags(known) else find_spans(known)
    tagging = from_token_spans(spans, tokens, rows[0][0], plan, source)
    is_unknown = (labels.unknown_tag in cells for cells in zip(*columns, strict=True))
    pairs = zip(tagging.tags, is_unknown, strict=True)
    return tagging._replace(tags=[None if unknown else tag for tag, unknown in pairs])


def _width_problem(cells: list[str], table: Table) -> str | None:
    """Say what is wrong if a row lacks some of its cells, or has more."""
    width = len(table.titles)
    if len(cells) >= width and not "".join(cells[width:]).strip():
        return None
    fix = "Add what is missing" if len(cells) < width else "Remove what is extra"
    if len(cells) > width and table.dialect.delimiter == " ":
        fix = "If a token holds a space, put tabs between the columns"
    if cells[0].startswith("#"):
        fix = f"If it is a comment, set data.comments=true. If not: {fix.lower()}"
    return (
        f"{quoted(cells)} has {plural(len(cells), 'column')} where the other lines have {width}. "
        f"{fix}, or set data.format if this is not a column file."
    )
