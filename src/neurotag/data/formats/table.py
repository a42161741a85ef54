"""Column files, CSV and TSV: a token a row, or a sentence a row."""

import unicodedata
from collections.abc import Iterable, Iterator

from neurotag.data.formats.layout import Layout, guess_layout
from neurotag.data.formats.records import read_records
from neurotag.data.formats.rows import Dialect, Row, comment_test, detect_dialect, read_rows
from neurotag.data.formats.sentence_rows import holds_sentences, row_records
from neurotag.data.options import ReadOptions
from neurotag.data.sentence import MAX_SENTENCE_TOKENS, Sentence, quoted, too_long
from neurotag.data.source import TextSource
from neurotag.data.text.tokenizer import Tokenize
from neurotag.errors import NeurotagError


def sample_rows(source: TextSource, options: ReadOptions) -> tuple[Dialect, list[Row]]:
    dialect = detect_dialect(source, options)
    rows: list[Row] = []
    try:
        rows.extend(read_rows(source.head, source, dialect, comment_test(source, dialect, options)))
    except NeurotagError:  # perhaps only a cell that goes on past the head; the real pass tells
        if not any(cells for _, cells in rows):
            raise
    source.notes.clear()
    return dialect, rows


def read_table(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    dialect, sample = sample_rows(source, options)
    if not any(cells for _, cells in sample):
        if any(line.strip() for line in list(source.lines())[len(source.head) :]):
            raise source.error(1, "it starts with thousands of lines of no data. Remove them.")
        return
    layout = guess_layout(source, sample, options)
    source.decisions += [str(dialect), str(layout)]
    rows = read_rows(source.lines(), source, dialect, comment_test(source, dialect, options))
    rows = _checked(rows, source, layout, dialect, sample)
    if holds_sentences(sample, layout):
        source.decisions.append("a sentence a row")
        rest = ReadOptions(
            tags=options.tags, tag_names=options.tag_names, overlaps=options.overlaps
        )
        yield from read_records(source, row_records(rows, sample, layout), rest, split)
    else:
        for group in _groups(rows, source, layout):
            yield _sentence(source, group, layout)


def _checked(
    rows: Iterable[Row], source: TextSource, layout: Layout, dialect: Dialect, sample: list[Row]
) -> Iterator[Row]:
    width, header = len(layout.names), dict(sample).get(layout.header_line)
    for number, cells in rows:
        if number <= layout.header_line or cells == header:
            if cells and number != layout.header_line:
                source.notes["title or repeated header rows"] += 1
            yield number, []
            continue
        if cells and len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
            fix = "Add what is missing" if len(cells) < width else "Remove what is extra"
            if len(cells) > width and dialect.delimiter == " ":
                fix = "If a token holds a space, put tabs between the columns"
            if cells[0].startswith("#"):
                fix = f"If it is a comment, set data.comments=true. If not: {fix.lower()}"
            raise source.error(
                number,
                f"{quoted(cells)} has {len(cells)} column{'s' * (len(cells) != 1)} where the other "
                f"lines have {width}. {fix}, or set data.format if this is not a column file.",
            )
        yield number, cells


def _groups(rows: Iterable[Row], source: TextSource, layout: Layout) -> Iterator[list[Row]]:
    """Sentences end where an id changes and, with no column of sentence ids, at blank rows."""
    group: list[Row] = []
    current = {i: "" for i in (layout.sentence, layout.document) if i is not None}
    for row in rows:
        cells = row[1]
        ends = not cells and layout.sentence is None
        for i in current if cells else ():
            name = unicodedata.normalize("NFKC", cells[i]).strip() or current[i]
            ends, current[i] = ends or name != current[i], name
        if ends and group:
            yield group
            group = []
        if cells:
            group.append(row)
            if len(group) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, group[0][0])
    if group:
        yield group


def _sentence(source: TextSource, group: list[Row], layout: Layout) -> Sentence:
    def column(index: int, role: str) -> list[str]:
        values = [cells[index].strip(" ") for _, cells in group]
        if role == "token":  # one that is nothing but spaces stays as it is
            raw = [cells[index] for _, cells in group]
            values = [value or cell for value, cell in zip(values, raw, strict=True)]
            source.notes["tokens with spaces trimmed"] += sum(map(str.__ne__, values, raw))
        if role != "feature" and "" in values:
            number, cells = group[values.index("")]
            raise source.error(
                number, f"{quoted(cells)} has no {role} in {layout.names[index]}. Fill it in."
            )
        return values

    tokens = column(layout.token, "token")
    tags = None if layout.label is None else [t.strip() or t for t in column(layout.label, "tag")]
    return Sentence(tokens, tags, [column(i, "feature") for i in layout.features], line=group[0][0])
