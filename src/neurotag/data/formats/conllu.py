"""CoNLL-U. Multiword ranges and empty nodes are not tokens, but are kept for writing."""

import re
from collections.abc import Callable, Iterator

from neurotag.data.options import Column, ReadOptions, Tags, column_number
from neurotag.data.sentence import MAX_SENTENCE_TOKENS, Sentence, quoted, too_long
from neurotag.data.source import TextSource
from neurotag.data.tags.schemes import OUTSIDE, look_like_span_tags
from neurotag.errors import NeurotagError

COLUMNS = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
EMPTY = "_"
_NOT_A_WORD = re.compile(r"\d+[-.]\d+")


def resolve(column: Column) -> int | str:
    """The index of a column, or else the name of a key in MISC."""
    number = column_number(column)
    if number is None:
        name = str(column)
        return COLUMNS.index(name.lower()) if name.lower() in COLUMNS else name
    if not 1 <= abs(number) <= len(COLUMNS):
        raise NeurotagError(f"CoNLL-U has no column {number}: they are numbered from 1 to 10.")
    return number - 1 if number > 0 else len(COLUMNS) + number


def misc_items(misc: str) -> list[str]:
    return [] if misc == EMPTY else misc.split("|")


def _getter(column: Column, absent: str = EMPTY) -> Callable[[list[str]], str]:
    where = resolve(column)
    if isinstance(where, int):
        return lambda cells: cells[where]
    key = f"{where}="
    return lambda cells: next(
        (item[len(key) :] for item in misc_items(cells[9]) if item.startswith(key)), absent
    )


def _tag_getter(source: TextSource, options: ReadOptions) -> Callable[[list[str]], str] | None:
    if options.tags is Tags.IGNORED:
        return None
    rows = [line.rstrip("\r\n").split("\t") for line in source.head]
    rows = [cells for cells in rows if len(cells) == len(COLUMNS) and cells[0].isdecimal()]
    usual = options.usual_label if column_number(options.usual_label or 0) is None else None
    for label in [options.label] if options.label is not None else [usual or "upos", "upos"]:
        values = set(map(_getter(label), rows)) - {EMPTY}
        if values or not rows or options.unknown_tag == EMPTY:
            source.decisions.append(f"tags from {label}")
            return _getter(label, OUTSIDE if values and look_like_span_tags(values) else EMPTY)
    if options.tags is Tags.OPTIONAL and options.label is None:
        return None
    raise source.error(
        next(n for n, line in enumerate(source.head, 1) if line[:1].isdecimal()),
        f"no word has a tag in {quoted(label)} in the first {len(source.head):,} lines. "
        "Set data.label to upos, xpos, feats or a MISC key.",
    )


def read_conllu(source: TextSource, options: ReadOptions) -> Iterator[Sentence]:
    token_of, tag_of = _getter(options.token or "form"), _tag_getter(source, options)
    features = [_getter(column) for column in options.features]
    needs_upos = tag_of is not None and source.decisions[-1] == "tags from upos"
    needs_upos = needs_upos and options.unknown_tag != EMPTY and options.tags is Tags.REQUIRED
    for lines, rows, first in _blocks(source):
        tags = [tag_of(cells) for cells in rows] if tag_of else None
        if tags and ("" in tags or (needs_upos and EMPTY in tags)):
            row = "\t".join(rows[tags.index("" if "" in tags else EMPTY)])
            raise source.error(
                first + next(i for i, line in enumerate(lines) if line.startswith(row)),
                "this word has no tag. Add one, or set data.unknown_tag=_ to learn around it.",
            )
        extra = [[feature(cells) for cells in rows] for feature in features]
        start = next((i for i, line in enumerate(lines) if line[:1].isdecimal()), 0)
        yield Sentence(list(map(token_of, rows)), tags, extra, line=first + start, conllu=lines)


def _blocks(source: TextSource) -> Iterator[tuple[list[str], list[list[str]], int]]:
    """Each sentence's lines, its words' cells and its first line's number. No line is lost."""
    lines: list[str] = []
    rows: list[list[str]] = []
    finished = None  # held back, since lines at the end of the file belong to no later sentence
    for number, line in enumerate(source.lines(), 1):
        lines.append(line)
        if line.isspace():
            if rows:
                if finished:
                    yield finished
                finished, lines, rows = (lines, rows, number + 1 - len(lines)), [], []
        elif line[0] != "#":
            cells = line.rstrip("\r\n").split("\t")
            if len(cells) != len(COLUMNS):
                raise source.error(
                    number,
                    f"CoNLL-U has 10 columns between tabs, but this line has {len(cells)}. "
                    "Mend it, or set data.format=columns.",
                )
            if cells[0] == str(len(rows) + 1):
                rows.append(cells)
                if len(rows) > MAX_SENTENCE_TOKENS:
                    raise too_long(source.name, number + 1 - len(lines))
            elif not _NOT_A_WORD.fullmatch(cells[0]):
                raise source.error(
                    number,
                    f"the word is numbered {quoted(cells[0])} where {len(rows) + 1} is due. "
                    "Renumber it, or add the blank line that ends the sentence before.",
                )
    if finished:
        finished[0].extend([] if rows else lines)
        yield finished
    if rows:
        yield lines, rows, number + 1 - len(lines)
