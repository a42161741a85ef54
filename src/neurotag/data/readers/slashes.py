"""A sentence a line, with each tag joined to its word: word/TAG, word_TAG or word|POS|tag."""

from collections.abc import Iterator

from neurotag.data.checks.bad_records import Cost
from neurotag.data.plan import Plan
from neurotag.data.readers.labels import from_tags, tagged
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import split_at_spaces


def read_slashes(source: TextSource, plan: Plan) -> Iterator[Sentence]:
    """Yield a sentence for each line. The last marks count, so 1/2/NUM may be the word 1/2."""
    table = plan.table
    assert table is not None
    mark, width = table.dialect.delimiter, len(table.titles)
    needed = [table.token, *([labels.columns[0] for labels in plan.labels] or [width - 1])]
    for number, line in enumerate(source.lines(), 1):
        cells = [item.rsplit(mark, width - 1) for item in items_in(line)]
        odd = [parts for parts in cells if len(parts) < width or not all(parts[i] for i in needed)]
        try:
            if odd:
                form = mark.join(["word", *["TAG"] * (width - 1)])
                raise NeurotagError(
                    f"{quoted(mark.join(odd[0]))} is not of the form {form}. "
                    "Mend it, or set data.format if this is another format."
                )
            if cells and cells[0][0] == "-DOCSTART-":
                source.document_marks.append((number, None))
            elif cells:
                columns = [list(column) for column in zip(*cells, strict=True)]
                tags = [
                    from_tags(columns[own.columns[0]], own, plan, source) for own in plan.labels
                ]
                extra = [columns[i] for i in table.features]
                yield tagged(columns[table.token], tags, plan, features=extra, line=number)
        except NeurotagError as error:
            source.reject(number, error, Cost.of_rows(cells))


def items_in(line: str) -> list[str]:
    """Give what stands between the spaces of a line."""
    return [line[start:end] for start, end in split_at_spaces(line)]
