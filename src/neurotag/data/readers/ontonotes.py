"""OntoNotes, as CoNLL-2012 has it. A sentence has one more column for each of its predicates."""

from collections.abc import Iterator

from neurotag.data.checks.bad_records import Cost
from neurotag.data.options import Column, column_number
from neurotag.data.plan import Kind, Plan
from neurotag.data.readers.brackets import bracket_spans
from neurotag.data.readers.labels import (
    OverlapError,
    from_tags,
    from_token_spans,
    tagged,
)
from neurotag.data.readers.rows import Row
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Sentence, too_long

# fmt: off
COLUMNS = (
    "document", "part", "number", "word", "pos", "parse", "lemma", "frameset", "sense", "speaker",
    "ner",
)
# fmt: on


def index_of(column: Column) -> int | None:
    """Give the index of a column that is named, or numbered from 1."""
    number, name = column_number(column), str(column).lower()
    if number is not None and number > 0:
        return number - 1
    return COLUMNS.index(name) if name in COLUMNS else None


def read_ontonotes(source: TextSource, plan: Plan) -> Iterator[Sentence]:
    """Yield the sentences of a CoNLL-2012 file."""
    token, *features = (index_of(column) or 0 for column in (plan.tokens or "word", *plan.features))
    indices = [token, *features, *(labels.columns[0] for labels in plan.labels)]
    width = max(len(COLUMNS), max(indices) + 1)
    for rows in _blocks(source):
        line, taggings = rows[0][0], []
        try:
            if short := next((row for row in rows if len(row[1]) < width), None):
                line = short[0]
                raise NeurotagError(f"{quoted(short[1])} has fewer than {width} columns. Mend it.")
            columns = {i: [cells[i] for _, cells in rows] for i in indices}
            for labels in plan.labels:
                tags = columns[labels.columns[0]]
                if labels.kind is Kind.BRACKETS:
                    spans = bracket_spans(tags, columns[token])
                    taggings.append(from_token_spans(spans, columns[token], line, plan, source))
                else:
                    taggings.append(from_tags(tags, labels, plan, source))
        except OverlapError:
            raise
        except NeurotagError as error:
            spans_lost = sum(cell.count("(") for _, cells in rows for cell in cells[10:11])
            source.reject(line, str(error), Cost(len(rows), spans_lost))
            continue
        extra = [columns[i] for i in features]
        yield tagged(
            columns[token], taggings, plan, features=extra, line=line, document=rows[0][1][0]
        )


def _blocks(source: TextSource) -> Iterator[list[Row]]:
    rows: list[Row] = []
    for number, line in enumerate(source.lines(), 1):
        if line.strip() and line[0] != "#":
            rows.append((number, line.split()))
            if len(rows) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, rows[0][0])
        elif rows:
            yield rows
            rows = []
    if rows:
        yield rows
