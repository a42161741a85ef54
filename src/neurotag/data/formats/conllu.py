"""CoNLL-U, and CoNLL-U Plus, which names its own columns.

Multiword ranges and empty nodes are not tokens, but are kept for writing.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from neurotag.data.formats.names import DOCUMENT_COMMENT
from neurotag.data.formats.spans.brackets import are_mentions, mention_spans
from neurotag.data.formats.spans.marked import set_spans, without_overlaps
from neurotag.data.formats.tables.rows import data_lines
from neurotag.data.options import KEEP, Column, ReadOptions, Tags, column_number
from neurotag.data.source import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import (
    OUTSIDE,
    TagSpan,
    find_spans,
    look_like_span_tags,
    marks_spans,
)
from neurotag.text.multiwords import written_tokens
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Sentence, too_long
from neurotag.text.tokenizer import Tokenize

COLUMNS = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
EMPTY = "_"
# In these columns `_` is a value: a word may have no features, and may itself be an underscore.
_MAY_BE_EMPTY = ("form", "lemma", "feats", "deps", "misc")
_NOTHING = "*"  # in a column of CoNLL-U Plus
_NOT_A_WORD = re.compile(r"\d+[-.]\d+")
_WORD_LINE = re.compile(r"\d+([-.]\d+)?(\t[^\t]*){9}")
_DECLARATION = re.compile(r"#\s*global\.columns\s*=(.*)")
_ENTITY_PARTS = re.compile(r"#\s*global\.Entity\s*=\s*(\S+)")

Getter = Callable[[list[str]], str]


def is_conllu(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file's suffix, its header or its first word is that of CoNLL-U."""
    if source.suffix in (".conllu", ".conllup") or _declared_columns(source):
        return True
    return any(map(_WORD_LINE.fullmatch, data_lines(source.head[:200])[:1]))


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


def read_conllu(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the words and tags of each sentence, which keeps its lines for writing back."""
    columns = _declared_columns(source) or COLUMNS
    if options.token is None and "form" not in columns:
        raise source.error(1, "global.columns has no FORM. Name the tokens with data.token.")
    token_of = _getter(options.token or "form", columns)
    features = [_getter(column, columns) for column in options.features]
    tag_of, empty_is_missing = _tag_getter(source, columns, options)
    missing = [""]
    if empty_is_missing and options.tags is Tags.REQUIRED and options.unknown_tag != EMPTY:
        missing.append(EMPTY)
    mention_of = _mention_getter(source, columns, options)
    parts = next((m[1].split("-") for m in map(_ENTITY_PARTS.match, source.head[:100]) if m), [])
    for lines, rows, first in _blocks(source, columns):
        start = next(i for i, line in enumerate(lines) if line[0] != "#" and not line.isspace())
        for comment in lines[:start]:
            if "doc" in comment[:16] and (document := DOCUMENT_COMMENT.match(comment)):
                source.document_marks.append((first, document[1].strip() or None))
        tags = list(map(tag_of, rows)) if tag_of else None
        if tags and (found := [tags.index(mark) for mark in missing if mark in tags]):
            row = "\t".join(rows[found[0]])
            source.reject(
                first + next(i for i, line in enumerate(lines) if line.startswith(row)),
                "this word has no tag. Add one, or set data.unknown_tag=_ to learn around it.",
            )
            continue
        extra = [list(map(feature, rows)) for feature in features]
        kept = lines if columns == COLUMNS else None  # the writer knows the ten columns alone
        sentence = Sentence(list(map(token_of, rows)), tags, extra, line=first + start, conllu=kept)
        if mention_of is not None:
            nodes = [line.rstrip(" \r\n").split("\t") for line in lines if line[0].isdecimal()]
            try:
                spans = mention_spans([(mention_of(n), n[0].isdecimal()) for n in nodes], parts)
            except NeurotagError as error:
                source.reject(sentence.line, str(error))
                continue
            spans = without_overlaps(spans, sentence.tokens, sentence.line, source, options)
            set_spans(sentence, spans)
        elif options.is_predicted and options.overlaps == KEEP and columns == COLUMNS:
            sentence.inner_spans = _inner_spans(rows, options.label or options.trained_label)
        yield sentence


def _inner_spans(rows: list[list[str]], label: Column | None) -> list[TagSpan]:
    """Give the spans of the further layers that `predict` writes into MISC, as NER2 and NER3."""
    if label is None:
        return []
    spans: list[TagSpan] = []
    depth = 2
    while any(item.startswith(f"{label}{depth}=") for item in misc_items(rows[0][-1])):
        spans += find_spans(list(map(_getter(f"{label}{depth}", COLUMNS, OUTSIDE), rows)))
        depth += 1
    return spans


def _mention_getter(
    source: TextSource, columns: Sequence[str], options: ReadOptions
) -> Getter | None:
    """Give what reads a line's brackets, if `data.label` names a key such as CorefUD's Entity."""
    label = options.label or options.trained_label
    if label is None or options.tags is Tags.IGNORED or columns != COLUMNS:
        return None
    if isinstance(resolve(label), int):
        return None
    getter = _getter(label, columns, absent="")
    rows = [line.rstrip(" \r\n").split("\t") for line in source.head if line[0].isdecimal()]
    values = [getter(cells) for cells in rows if len(cells) == len(columns)]
    return getter if are_mentions(values) else None


def _declared_columns(source: TextSource) -> tuple[str, ...] | None:
    declaration = next(filter(None, map(_DECLARATION.match, source.head[:10])), None)
    return tuple(declaration[1].lower().split()) if declaration else None


def _getter(column: Column, columns: Sequence[str], absent: str = EMPTY) -> Getter:
    where = resolve(column, columns)
    if isinstance(where, int):
        return lambda cells: cells[where]
    if "misc" not in columns:
        return lambda cells: absent
    key, misc = f"{where}=", columns.index("misc")
    return lambda cells: next(
        (item[len(key) :] for item in misc_items(cells[misc]) if item.startswith(key)), absent
    )


def _tag_getter(
    source: TextSource, columns: Sequence[str], options: ReadOptions
) -> tuple[Getter | None, bool]:
    """Give what reads a word's tag, and whether `_` there means that the tag is missing."""
    if options.tags is Tags.IGNORED:
        return None, False
    rows = [line.rstrip(" \r\n").split("\t") for line in source.head if line[0] != "#"]
    rows = [cells for cells in rows if len(cells) == len(columns)]
    if "id" in columns:
        rows = [cells for cells in rows if cells[columns.index("id")].isdecimal()]

    def values_of(label: Column) -> set[str]:
        return set(map(_getter(label, columns), rows)) - {EMPTY}

    own = [name for name in columns if name not in COLUMNS]
    labels = [options.label] if options.label is not None else _default_labels(own, options)
    for label in labels:
        values = values_of(label)
        if values or not rows or (options.unknown_tag == EMPTY and label == labels[-1]):
            source.decisions.append(f"tags from {label}")
            if options.label is None and (others := [name for name in own if name != label]):
                choices = " or ".join(f"data.label={name}" for name in others)
                source.doubts.append(f"the tags are from {label}. For others, set {choices}.")
            return _reader_of(label, columns, values, options)
    if options.tags is Tags.OPTIONAL and options.label is None:
        return None, False
    usable = [
        name for name in columns if name in ("upos", "xpos", "feats", *own) and values_of(name)
    ]
    if "misc" in columns:
        items = [item for misc in values_of("misc") for item in misc_items(misc)]
        usable += sorted({item.partition("=")[0] for item in items} - {"SpaceAfter"})[:5]
    fix = " or ".join(f"data.label={name}" for name in usable)
    raise source.missing_column_error(
        next(n for n, line in enumerate(source.head, 1) if line[0] != "#" and line.strip()),
        f"no word has a tag in {quoted(labels[-1])} in the first {len(source.head):,} lines. "
        + (f"Set {fix}." if fix else "No other column holds tags either."),
    )


def _default_labels(own: list[str], options: ReadOptions) -> list[Column]:
    """Give the columns to try in turn: the model's own, a file's only added one, and UPOS."""
    usual = options.trained_label if column_number(options.trained_label or 0) is None else None
    return [*([usual] if usual else []), *(own if len(own) == 1 else []), "upos"]


def _reader_of(
    label: Column, columns: Sequence[str], values: set[str], options: ReadOptions
) -> tuple[Getter, bool]:
    where, marked = resolve(label, columns), values - {_NOTHING}
    spans = bool(marked) and look_like_span_tags(marked)
    if isinstance(where, str):
        return _getter(label, columns, OUTSIDE if spans else EMPTY), False
    if not (spans and marks_spans(list(marked))):
        return _getter(label, columns), columns[where] not in _MAY_BE_EMPTY
    outside = {_NOTHING}
    if not values & {OUTSIDE, _NOTHING} and options.unknown_tag != EMPTY:
        outside.add(EMPTY)  # the file has no other way to say O
    return lambda cells: OUTSIDE if cells[where] in outside else cells[where], True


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
            if index is None or cells[index] == str(len(rows) + 1):
                rows.append(cells)
                if len(rows) > MAX_SENTENCE_TOKENS:
                    raise too_long(source.name, number + 1 - len(lines))
                continue
            if not _NOT_A_WORD.fullmatch(cells[index]):
                raise source.error(
                    number,
                    f"the word is numbered {quoted(cells[index])} where {len(rows) + 1} is due. "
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
