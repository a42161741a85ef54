"""CoNLL-U, and CoNLL-U Plus, which names its own columns.

Multiword ranges and empty nodes are not tokens, but are kept for writing.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from operator import itemgetter

from neurotag.data.checks.bad_records import Cost, LineError
from neurotag.data.names import DOCUMENT_COMMENT
from neurotag.data.options import KEEP, Column, column_number
from neurotag.data.plan import Kind, LabelPlan, Plan
from neurotag.data.readers.brackets import mention_spans
from neurotag.data.readers.labels import from_tags, from_token_spans, tagged
from neurotag.data.source import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE, TagSpan, find_spans
from neurotag.text.multiwords import written_tokens
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Labels, Sentence, too_long

COLUMNS = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
EMPTY = "_"
_NOT_A_WORD = re.compile(r"\d+[-.]\d+")
_NO_TAG = "this word has no tag. Add one, or set data.unknown_tag=_ to learn around it."

Getter = Callable[[list[str]], str]


def resolve(column: Column, columns: Sequence[str] = COLUMNS) -> int | str:
    """Give the index of a column, or else the name of a key in MISC."""
    number, name = column_number(column), str(column).lower()
    if number is None:
        # A project's own column has a prefix, as in CONLL:NER, which need not be typed.
        for names in (list(columns), [full.rpartition(":")[2] for full in columns]):
            if name in names:
                return names.index(name)
        return str(column)
    if not 1 <= abs(number) <= len(columns):
        raise NeurotagError(
            f"CoNLL-U has no column {number}: they are numbered from 1 to {len(columns)}."
        )
    return number - 1 if number > 0 else len(columns) + number


def misc_items(misc: str) -> list[str]:
    """Give the items of a MISC cell, such as `SpaceAfter=No`."""
    return [] if misc == EMPTY else misc.split("|")


def word_lines(sentence: Sentence) -> list[str]:
    """Give the lines of a sentence's words, and of its multiword tokens, with no annotation."""
    if sentence.offsets is None or sentence.text is None:
        return [_line(str(n), token, EMPTY) for n, token in enumerate(sentence.tokens, 1)]
    tokens, lines, number = list(written_tokens(sentence)), [], 1
    touching = [token.range[1] == following.range[0] for token, following in pairwise(tokens)]
    touching.append(sentence.space_after == "")
    for (form, _, words), touches_next in zip(tokens, touching, strict=True):
        misc = "SpaceAfter=No" if touches_next else EMPTY
        if len(words) == 1:  # its white space is written as in the `text` comment
            lines.append(_line(str(number), " ".join(form.split()) or form, misc))
        else:
            lines.append(_line(f"{number}-{number + len(words) - 1}", form, misc))
            lines += [_line(str(n), word, EMPTY) for n, word in enumerate(words, number)]
        number += len(words)
    return lines


def _line(number: str, form: str, misc: str) -> str:
    return f"{number}\t{form}\t_\t_\t_\t_\t_\t_\t_\t{misc}\n"


def read_conllu(source: TextSource, plan: Plan) -> Iterator[Sentence]:
    """Yield the words and tags of each sentence, which keeps its lines for writing back."""
    columns = plan.names
    token_of = getter(plan.tokens or "form", columns)
    features = [getter(column, columns) for column in plan.features]
    tasks = [(labels, _tag_getter(labels, columns)) for labels in plan.labels]
    for lines, rows, first in _blocks(source, columns):
        start = next(i for i, line in enumerate(lines) if line[0] != "#" and not line.isspace())
        for comment in lines[:start]:
            if "doc" in comment[:16] and (document := DOCUMENT_COMMENT.match(comment)):
                source.document_marks.append((first, document[1].strip() or None))
        tokens, line, taggings = list(map(token_of, rows)), first + start, []
        try:
            for labels, tag_of in tasks:
                if labels.kind is Kind.BRACKETS:
                    nodes = [own.rstrip(" \r\n").split("\t") for own in lines if own[0].isdecimal()]
                    cells = [(tag_of(node), node[0].isdecimal()) for node in nodes]
                    spans = mention_spans(cells, list(labels.parts))
                    taggings.append(from_token_spans(spans, tokens, line, plan, source))
                    continue
                tags = list(map(tag_of, rows))
                if not labels.missing.isdisjoint(tags):
                    row = next(cells for cells in rows if tag_of(cells) in labels.missing)
                    at = next(i for i, own in enumerate(lines) if own.startswith("\t".join(row)))
                    raise LineError(first + at, _NO_TAG)
                tagging = from_tags(tags, labels, plan, source)
                if plan.policy.is_predicted and plan.policy.overlaps == KEEP and columns == COLUMNS:
                    tagging = Labels(tagging.tags, _inner_spans(rows, str(labels.name)))
                taggings.append(tagging)
        except NeurotagError as error:
            source.reject(line, error, Cost.of_rows([get(row) for _, get in tasks] for row in rows))
            continue
        extra = [list(map(feature, rows)) for feature in features]
        kept = lines if columns == COLUMNS else None  # the writer knows the ten columns alone
        yield tagged(tokens, taggings, plan, features=extra, line=line, conllu=kept)


def _inner_spans(rows: list[list[str]], key: str) -> list[TagSpan]:
    """Give the spans of the further layers that `predict` writes into MISC, as NER2 and NER3."""
    spans: list[TagSpan] = []
    depth = 2
    while any(item.startswith(f"{key}{depth}=") for item in misc_items(rows[0][-1])):
        spans += find_spans(list(map(getter(f"{key}{depth}", COLUMNS, OUTSIDE), rows)))
        depth += 1
    return spans


def getter(column: Column, columns: Sequence[str], absent: str = EMPTY) -> Getter:
    """Give what reads a column, or a key in MISC, from a line's cells."""
    where = resolve(column, columns)
    if isinstance(where, int):
        return itemgetter(where)
    if "misc" not in columns:
        return lambda cells: absent
    key, misc = f"{where}=", columns.index("misc")
    return lambda cells: next(
        (item[len(key) :] for item in misc_items(cells[misc]) if item.startswith(key)), absent
    )


def _tag_getter(labels: LabelPlan, columns: Sequence[str]) -> Getter:
    if labels.kind is Kind.BRACKETS:
        return getter(labels.name or "", columns, absent="")
    if not labels.outside:
        return getter(labels.name or "", columns)
    cell_of = getter(labels.name or "", columns, absent=OUTSIDE)
    return lambda cells: OUTSIDE if (cell := cell_of(cells)) in labels.outside else cell


def _blocks(
    source: TextSource, columns: Sequence[str]
) -> Iterator[tuple[list[str], list[list[str]], int]]:
    """Yield all of each sentence's lines, its words' cells and its first line's number."""
    lines: list[str] = []
    rows: list[list[str]] = []
    width, index = len(columns), columns.index("id") if "id" in columns else None
    idle = 0  # the characters of the lines that are kept, and are no words
    finished = None  # held back, since lines at the end of the file belong to no later sentence
    for number, line in enumerate(source.lines(), 1):
        lines.append(line)
        if line.isspace():
            if rows:
                if finished:
                    yield finished
                finished, lines, rows, idle = (lines, rows, number + 1 - len(lines)), [], [], 0
        elif line[0] != "#":
            cells = line.rstrip(" \r\n").split("\t")
            if len(cells) != width:
                raise source.error(
                    number,
                    f"CoNLL-U has {width} columns between tabs, but this line has {len(cells)}. "
                    "Mend it, or set data.format=columns.",
                )
            due = len(rows) + 1
            if index is None or cells[index] == f"{due}":  # which is quicker than str(due)
                rows.append(cells)
                if due > MAX_SENTENCE_TOKENS:
                    raise too_long(source.name, number + 1 - len(lines))
                continue
            if not _NOT_A_WORD.fullmatch(cells[index]):
                raise source.error(
                    number,
                    f"the word is numbered {quoted(cells[index])} where {due} is due. "
                    "Renumber it, or add the blank line that ends the sentence before.",
                )
        idle += len(line)
        if idle > MAX_LINE_CHARACTERS or len(lines) > MAX_IDLE_LINES:
            raise source.too_many_blank_lines_error(number + 1 - len(lines))
    if finished:
        finished[0].extend([] if rows else lines)
        yield finished
    if rows:
        yield lines, rows, number + 1 - len(lines)
