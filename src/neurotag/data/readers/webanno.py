"""WebAnno TSV 3, which INCEpTION writes too."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from neurotag.data.checks.bad_records import Cost
from neurotag.data.plan import Kind, LabelPlan, Plan
from neurotag.data.readers.labels import add_spans, from_tags
from neurotag.data.readers.offsets import CountedText
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan
from neurotag.text.document import Boundaries, CharSpan, Document
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, too_long
from neurotag.text.tokenizer import Range

FORMAT_LINE = "#FORMAT=WebAnno TSV 3"
_ROW = re.compile(r"(\d+)-\d+(\.\d+)?\t(\d{1,15})-(\d{1,15})\t")
_ESCAPE = re.compile(r"\\(->|[\\\[\]|_;*tnr])")
_QUOTED_CELL = re.compile(r'(?<![^\t])"((?:[^"]++|"")*+)"?')
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r"}
_STACKED = re.compile(r"(?:\\.|[^|])+")  # several annotations in one cell
_NUMBERED = re.compile(r"(.*?)(?:\[(\d+)\])?", re.DOTALL)
_NONE, NO_VALUE = "_", "*"
_NO_LAYER = "sentences are of a document with no span layer, and were read as holding no span"
_CUT_IN_TWO = "spans that run into the next sentence were cut in two"
# Built-in layers that give each token a class, and mark no spans.
TOKEN_LAYERS = ("POS", "Lemma", "MorphologicalFeatures", "Stem")


@dataclass(frozen=True)
class Feature:
    """A column of annotations."""

    layer: str
    name: str  # empty for a layer with no features, whose spans take the layer's name
    index: int  # of its column

    def __str__(self) -> str:
        return f"{self.layer}.{self.name}" if self.name else self.layer


class _Row(NamedTuple):
    line: int
    start: int  # in UTF-16 units, from the start of the document
    end: int
    is_part: bool  # of the token above it
    cells: list[str]


class _Block(NamedTuple):
    """A sentence, with the span features that its document declares."""

    features: tuple[Feature, ...]
    rows: list[_Row]


def read_webanno(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Yield each sentence of a WebAnno file as a document, since a span may cut its tokens."""
    open_spans: dict[str, set[str]] = defaultdict(set)
    for features, rows in read_blocks(source):
        by_name = {str(feature): feature for feature in features}
        words = [row for row in rows if not row.is_part]
        text, ranges = _lay_out(rows)
        tokens = [where for row, where in zip(rows, ranges, strict=True) if not row.is_part]
        document = Document(
            text, boundaries=Boundaries([(0, len(text))], tokens), line=rows[0].line
        )
        try:
            for name in map(str, plan.features):
                if name not in by_name:
                    raise NeurotagError(f"this document has no {name}. Export it with that layer.")
                document.features.append([_unescaped(r.cells[by_name[name].index]) for r in words])
            for labels in plan.labels:
                feature = by_name.get(str(labels.name))
                if feature is None:  # a layer with no annotation is not exported
                    source.warnings[_NO_LAYER] += 1
                    document.tasks[labels.task] = []
                elif labels.kind is Kind.TAGS:
                    tags = [_class_of(row, feature, labels) for row in words]
                    document.token_tags[labels.task] = [*from_tags(tags, labels, plan, source).tags]
                else:
                    found = _spans(rows, ranges, feature)
                    source.warnings[_CUT_IN_TWO] += len(open_spans[labels.task] & found.keys())
                    open_spans[labels.task] = set(found)
                    spans = [CharSpan(kind, a, b, text[a:b]) for kind, a, b in found.values()]
                    document.left_out += add_spans(document, spans, labels, plan, source)
        except NeurotagError as error:
            source.reject(document.line, error, Cost(len(words), 1))
            continue
        yield document


def read_blocks(source: TextSource) -> Iterator[_Block]:
    """Yield the rows of each sentence, with the features that its document declares."""
    features: list[Feature] = []
    rows: list[_Row] = []
    width, sentence = 3, ""
    for number, line in enumerate(map(_tidied, source.lines()), 1):
        match = _ROW.match(line)
        if rows and (line.startswith(FORMAT_LINE) or (match and match[1] != sentence)):
            yield _Block(tuple(features), rows)
            rows = []
        if match:
            cells, sentence = line.rstrip("\r\n").split("\t"), match[1]
            if len(cells) < width or not cells[2]:
                raise source.error(
                    number,
                    f"this row lacks its token, or some of the {width} columns that the #T_SP "
                    "lines declare. Export the document again.",
                )
            rows.append(_Row(number, int(match[3]), int(match[4]), bool(match[2] and rows), cells))
            if len(rows) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, rows[0].line)
        elif line.startswith(FORMAT_LINE):  # again, where files were joined
            features, width = [], 3
            source.document_marks.append((number, None))
        elif line.startswith("#T_SP="):
            layer, *names = line.strip().split("|")
            for i, name in enumerate(names or [""]):
                # A link to another span takes two columns, and neither holds a type.
                if not any(other.startswith("ROLE_") for other in names[max(i - 1, 0) : i + 1]):
                    features.append(Feature(re.split("[.=]", layer)[-1], name, width))
                width += 1
        elif line.strip() and line[0] != "#":
            raise source.error(
                number,
                f"{quoted(line.rstrip())} is not a WebAnno row, which starts with a number such "
                "as 1-1, a tab, offsets such as 0-4, and a tab. Export the document again.",
            )
    if rows:
        yield _Block(tuple(features), rows)


def _tidied(line: str) -> str:
    """Undo the quotes and the padding that a spreadsheet or an editor may have added."""
    if line[0] == '"':
        line = _QUOTED_CELL.sub(lambda match: match[1].replace('""', '"'), line.rstrip("\r\n"))
    if " \t" in line or "\t " in line:
        line = "\t".join(cell.strip(" ") or cell for cell in line.split("\t"))
    return line or "\n"


def _lay_out(rows: list[_Row]) -> tuple[str, list[Range]]:
    """Give a sentence's text, with a space where its tokens stand apart, and each row's range."""
    pieces: list[str] = []
    ranges: list[Range] = []
    token, word, start, length = rows[0], "", 0, 0
    for row in rows:
        if row.is_part:
            first, stop = (
                CountedText(word).character_at(edge - token.start, "utf16")
                for edge in (row.start, row.end)
            )
            ranges.append((start + first, start + stop))
            continue
        gap = " " if pieces and row.start > token.end else ""
        word = row.cells[2]
        # Some releases escape tokens and some do not. The offsets tell which this is.
        if len(word.encode("utf-16-le")) != 2 * (row.end - row.start):
            word = _unescaped(word)
        start, token = length + len(gap), row
        pieces.append(gap + word)
        length = start + len(word)
        ranges.append((start, length))
    return "".join(pieces), ranges


def _spans(rows: list[_Row], ranges: list[Range], feature: Feature) -> dict[str, TagSpan]:
    """Give a sentence's spans by their keys. The rows of one span share a number in brackets."""
    spans: dict[str, TagSpan] = {}
    for at, (row, (start, end)) in enumerate(zip(rows, ranges, strict=True)):
        parts = list(takewhile(lambda later: later.is_part, rows[at + 1 : at + 100]))
        in_parts = {n for part in parts for _, n in annotations_in(part.cells[feature.index]) if n}
        for i, (value, number) in enumerate(annotations_in(row.cells[feature.index])):
            if start == end or (not row.is_part and number in in_parts):
                continue  # it covers nothing, or the rows below say how much of this token
            if value == NO_VALUE and feature.name:
                raise NeurotagError(
                    f"the span at {quoted(row.cells[2])} has no {feature}. Give it one."
                )
            key = number or f"{row.line}.{i}"
            known = spans.get(key, TagSpan("", start, end))
            kind = _unescaped(value) if feature.name else feature.layer
            spans[key] = TagSpan(kind, min(start, known.start), max(end, known.end))
    return spans


def _class_of(row: _Row, feature: Feature, labels: LabelPlan) -> str:
    cell = row.cells[feature.index].strip()
    if cell not in (_NONE, NO_VALUE, ""):
        return _unescaped(cell)
    if labels.unknown_tag is None:
        raise NeurotagError(
            f"{quoted(row.cells[2])} has no {feature}. Add one, or set data.unknown_tag=_ to "
            "learn around it."
        )
    return labels.unknown_tag


def annotations_in(cell: str) -> list[tuple[str, str | None]]:
    """Give the value and the number, if it has one, of each annotation in a cell."""
    if cell.strip() in (_NONE, ""):
        return []
    matches = [_NUMBERED.fullmatch(item) for item in _STACKED.findall(cell.strip())]
    return [(match[1], match[2]) for match in matches if match and match[1] != _NONE]


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: _CONTROLS.get(match[1], match[1]), text)
