"""OntoNotes, as CoNLL-2012 has it. A sentence has one more column for each of its predicates."""

from collections.abc import Iterator

from neurotag.data.dialect import CommentRule, Dialect
from neurotag.data.options import Column, column_number
from neurotag.data.plan import Plan, Table
from neurotag.data.readers.tables import token_rows
from neurotag.data.source import TextSource
from neurotag.text.sentence import Sentence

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
    """Read a CoNLL-2012 file as a table, which ends with the last column that is wanted."""
    token, *features = (index_of(column) or 0 for column in (plan.tokens or "word", *plan.features))
    tags = [labels.columns[0] for labels in plan.labels]
    width = max(len(COLUMNS) - 1, token, *features, *tags) + 1
    table = Table(
        Dialect(" "), CommentRule(), ("",) * width, (), 0, token, tuple(features), document=0
    )
    rows = ([] if line[0] == "#" else line.split()[:width] for line in source.lines())
    return token_rows(enumerate(rows, 1), source, plan, table)
