"""Column files, CSV and TSV: a token a row, or a sentence a row."""

import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice, tee

from neurotag.data.formats.records.sentences import record_sentences
from neurotag.data.formats.spans.brackets import are_brackets, read_brackets
from neurotag.data.formats.spans.marked import set_spans, without_overlaps
from neurotag.data.formats.tables.layout import Layout, guess_layout
from neurotag.data.formats.tables.rows import Dialect, Row, comment_test, detect_dialect, read_rows
from neurotag.data.formats.tables.sentence_rows import row_records, with_rows
from neurotag.data.formats.tables.stacks import (
    has_joined_tags,
    joined_spans,
    stacked_spans,
    unstacked,
    without_stacks,
)
from neurotag.data.options import SPAN_SETTINGS, ReadOptions, Tags
from neurotag.data.source import MAX_IDLE_LINES, Source, TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural, quoted
from neurotag.tags.schemes import OUTSIDE, StrayTagError, find_spans, is_span_tag
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Sentence, too_long
from neurotag.text.tokenizer import Tokenize

# Such tags may be meant as they are, so this is no refusal.
_JOINED_TAGS = (
    "sentences have several tags in a cell, as in I-ORG|B-LOC, and each such cell was read as one "
    "tag. For nested spans, set data.overlaps=keep. For the outermost, set data.overlaps=longest"
)


def sample_rows(source: TextSource, options: ReadOptions) -> tuple[Dialect, list[Row]]:
    """Give the dialect and the first rows. Nothing is counted: the real pass does that."""
    dialect = detect_dialect(source, options)
    is_comment = comment_test(source, dialect, options)
    rows: list[Row] = []
    try:
        rows.extend(read_rows(source.head, Source(source.name), dialect, is_comment))
    except NeurotagError:  # perhaps only a cell that goes on past the head; the real pass tells
        if not any(cells for _, cells in rows):
            raise
    return dialect, without_stacks(rows)


def read_table(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Work out a table's delimiter and columns from its first rows, and yield its sentences."""
    dialect, sample = sample_rows(source, options)
    if not any(cells for _, cells in sample):
        rest = islice(source.lines(), len(source.head), None)
        if any(line.strip() or number > MAX_IDLE_LINES for number, line in enumerate(rest)):
            raise source.error(1, "it starts with thousands of lines of no data. Remove them.")
        return
    layout = guess_layout(source, sample, options)
    source.decisions += [str(layout)] if source.is_part else [str(dialect), str(layout)]
    if any("-DOCSTART-" in line[:30] for line in source.head):  # some files put it last
        source.document_marks.append((0, None))
    rows = read_rows(source.lines(), source, dialect, comment_test(source, dialect, options))
    rows = _below_header(rows, source, layout, sample)
    if layout.a_sentence_a_row:
        sentences = _sentence_rows(rows, sample, source, layout, dialect, options, split)
    else:
        sentences = _token_rows(rows, sample, source, layout, dialect, options)
    for sentence in sentences:
        sentence.shape = layout.shape
        yield sentence


def _below_header(
    rows: Iterable[Row], source: Source, layout: Layout, sample: list[Row]
) -> Iterator[Row]:
    header = dict(sample).get(layout.header_line)
    for number, cells in rows:
        if number > layout.header_line and cells != header:
            yield number, cells
            continue
        if cells and number != layout.header_line:
            source.notes["title or repeated header rows"] += 1
        yield number, []


def _sentence_rows(
    rows: Iterable[Row],
    sample: list[Row],
    source: Source,
    layout: Layout,
    dialect: Dialect,
    options: ReadOptions,
    split: Tokenize,
) -> Iterator[Sentence]:
    source.decisions.append("a sentence a row")
    whole = (row for row in rows if row[1] and _are_whole([row], source, layout, dialect))
    rest = ReadOptions(
        tags=options.tags,
        tag_names=options.tag_names,
        overlaps=options.overlaps,
        is_predicted=options.is_predicted,
        **{name: getattr(options, name) for name in SPAN_SETTINGS},
    )
    inner = Source(source.name, source)
    inner.decisions = []  # the table has named its own columns
    if not options.keep_records:
        return record_sentences(inner, row_records(whole, sample, layout), rest, split)
    to_read, to_keep = tee(whole)
    sentences = record_sentences(inner, row_records(to_read, sample, layout), rest, split)
    return with_rows(sentences, to_keep, sample, layout)


def _token_rows(
    rows: Iterable[Row],
    sample: list[Row],
    source: Source,
    layout: Layout,
    dialect: Dialect,
    options: ReadOptions,
) -> Iterator[Sentence]:
    body = [cells for number, cells in sample if number > layout.header_line]
    label = layout.label
    brackets = label is not None and are_brackets(c[label].strip() for c in body if c[label:])
    width = len(layout.names)
    if "misc" in layout.shape.names or any(map(_ends_sentence, body)):
        rows = _with_marked_ends(rows)
    for stacked, document in _groups(rows, source, layout):
        group = unstacked(stacked, width)
        if not _are_whole(group, source, layout, dialect):
            continue
        found = _sentence(source, group, layout)
        if found is None:
            continue
        found.document = document
        if group is not stacked and label == width - 1:
            spans = stacked_spans([cells[label:] for _, cells in stacked])
            set_spans(found, without_overlaps(spans, found.tokens, found.line, source, options))
        elif layout.layers or (options.overlaps and has_joined_tags(found.tags or [])):
            _join_layers(found, group, layout, source, options)
        elif options.tags is not Tags.IGNORED and has_joined_tags(found.tags or []):
            source.warnings[_JOINED_TAGS] += 1
        if not brackets or read_brackets(found, source, options):
            yield found


def _ends_sentence(cells: list[str]) -> bool:
    """Say whether a row has HIPE's mark. It may stand among others in its cell."""
    return len(cells) > 2 and "EndOfSentence" in "".join(cells)


def _with_marked_ends(rows: Iterable[Row]) -> Iterator[Row]:
    """Add a break after each row that is marked as a sentence's last, unless a span goes on."""
    ended = False
    for number, cells in rows:
        if ended and not any(cell.startswith("I-") for cell in cells[1:]):
            yield number, []
        ended = _ends_sentence(cells)
        yield number, cells


def _join_layers(
    sentence: Sentence, group: list[Row], layout: Layout, source: Source, options: ReadOptions
) -> None:
    """Label a sentence with the spans of all its columns of span tags."""
    columns = [
        sentence.tags or [],
        *([cells[i].strip() for _, cells in group] for i in layout.layers),
    ]
    spans = []
    for column in columns:
        known = [None if tag == options.unknown_tag else tag or OUTSIDE for tag in column]
        if stray := next((tag for tag in known if tag and not is_span_tag(tag)), None):
            raise source.error(group[known.index(stray)][0], str(StrayTagError(stray)))
        spans += joined_spans(known) if has_joined_tags(known) else find_spans(known)
    set_spans(sentence, without_overlaps(spans, sentence.tokens, sentence.line, source, options))
    for position, tags in enumerate(zip(*columns, strict=True)):
        if sentence.tags and options.unknown_tag in tags:
            sentence.tags[position] = options.unknown_tag


def _are_whole(rows: list[Row], source: Source, layout: Layout, dialect: Dialect) -> bool:
    """Say whether the rows of a sentence have all their cells and no more. If not, reject it."""
    width = len(layout.names)
    for number, cells in rows:
        if len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
            fix = "Add what is missing" if len(cells) < width else "Remove what is extra"
            if len(cells) > width and dialect.delimiter == " ":
                fix = "If a token holds a space, put tabs between the columns"
            if cells[0].startswith("#"):
                fix = f"If it is a comment, set data.comments=true. If not: {fix.lower()}"
            source.reject(
                number,
                f"{quoted(cells)} has {plural(len(cells), 'column')} where the other lines have "
                f"{width}. {fix}, or set data.format if this is not a column file.",
            )
            return False
    return True


def _groups(
    rows: Iterable[Row], source: Source, layout: Layout
) -> Iterator[tuple[list[Row], str | None]]:
    """Give each sentence's rows and document.

    Sentences end where an id changes and, with no column of sentence ids, at blank rows.
    """
    group: list[Row] = []
    document = None
    current = {i: "" for i in (layout.sentence, layout.document) if i is not None}
    for row in rows:
        cells = row[1]
        ends = not cells and layout.sentence is None
        for i in current:
            if i < len(cells):
                name = unicodedata.normalize("NFKC", cells[i]).strip() or current[i]
                ends, current[i] = ends or name != current[i], name
        if ends and group:
            yield group, document
            group = []
        if cells:
            group.append(row)
            if layout.document is not None:
                document = current[layout.document] or None
            if len(group) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, group[0][0])
    if group:
        yield group, document


def _sentence(source: Source, group: list[Row], layout: Layout) -> Sentence | None:
    """Give the sentence in these rows, or reject it and give None."""

    def column(index: int) -> list[str]:
        return [cells[index].strip(" ") for _, cells in group]

    raw = [cells[layout.token] for _, cells in group]
    tokens = [cell.strip(" ") or cell for cell in raw]  # one that is all spaces stays as it is
    source.notes["tokens with spaces trimmed"] += sum(map(str.__ne__, tokens, raw))
    tags = None if layout.label is None else [tag.strip() or tag for tag in column(layout.label)]
    for role, index, values in (("token", layout.token, tokens), ("tag", layout.label, tags)):
        if index is not None and values and "" in values:
            number, cells = group[values.index("")]
            problem = f"{quoted(cells)} has no {role} in {layout.names[index]}. Fill it in."
            source.reject(number, problem)
            return None
    return Sentence(tokens, tags, list(map(column, layout.features)), line=group[0][0])
