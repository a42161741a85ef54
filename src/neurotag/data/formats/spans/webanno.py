"""WebAnno TSV 3, which INCEpTION writes too."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from neurotag.data.formats.spans.marked import MarkedText, marked_sentences
from neurotag.data.formats.spans.offsets import Mention, in_characters
from neurotag.data.options import Column, ReadOptions, Tags, column_number
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Sentence, too_long
from neurotag.text.tokenizer import Range, Tokenize

_FORMAT = "#FORMAT=WebAnno TSV 3"
_ROW = re.compile(r"(\d+)-\d+(\.\d+)?\t(\d{1,15})-(\d{1,15})\t")
_ESCAPE = re.compile(r"\\(->|[\\\[\]|_;*tnr])")
_QUOTED_CELL = re.compile(r'(?<![^\t])"((?:[^"]++|"")*+)"?')
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r"}
_STACKED = re.compile(r"(?:\\.|[^|])+")  # several annotations in one cell
_NUMBERED = re.compile(r"(.*?)(?:\[(\d+)\])?", re.DOTALL)
_NONE, _NO_VALUE = "_", "*"
# Built-in layers that give each token a class, and mark no spans.
_TOKEN_LAYERS = ("POS", "Lemma", "MorphologicalFeatures", "Stem")


@dataclass(frozen=True)
class _Feature:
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

    features: tuple[_Feature, ...]
    rows: list[_Row]


def is_webanno(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file starts with WebAnno's format line."""
    return any(line.lstrip('"').startswith(_FORMAT) for line in source.head[:5])


def read_webanno(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the sentences of a WebAnno file, with the spans of one layer as tags."""
    return marked_sentences(_texts(source, options), source, options, split)


def _texts(source: TextSource, options: ReadOptions) -> Iterator[MarkedText]:
    chosen: dict[tuple[_Feature, ...], _Feature | None] = {}
    open_spans: set[str] = set()
    for features, rows in _blocks(source):
        if options.tags is not Tags.IGNORED and features not in chosen:
            chosen[features] = _choose(features, source, options)
        feature = chosen.get(features)
        about = Sentence([], line=rows[0].line)
        words = [row for row in rows if not row.is_part]
        text, ranges = _lay_out(rows)
        tokens = [where for row, where in zip(rows, ranges, strict=True) if not row.is_part]
        for column in options.features:
            extra = _named(column, features, source, "features")
            about.features.append([_unescaped(row.cells[extra.index]) for row in words])
        try:
            if feature is None:
                spans: list[TagSpan] | None = None if options.tags is Tags.IGNORED else []
            elif feature.layer in _TOKEN_LAYERS:
                spans, about.tags = None, [_class_of(row, feature, options) for row in words]
            else:
                found = _spans(rows, ranges, feature)
                continued = len(open_spans & found.keys())
                source.warnings["spans that run into the next sentence were cut in two"] += (
                    continued
                )
                spans, open_spans = list(found.values()), set(found)
        except NeurotagError as error:
            source.reject(about.line, str(error))
            continue
        yield MarkedText(text, spans, about, tokens, may_cut=True)


def _blocks(source: TextSource) -> Iterator[_Block]:
    features: list[_Feature] = []
    rows: list[_Row] = []
    width, sentence = 3, ""
    for number, line in enumerate(map(_tidied, source.lines()), 1):
        match = _ROW.match(line)
        if rows and (line.startswith(_FORMAT) or (match and match[1] != sentence)):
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
        elif line.startswith(_FORMAT):  # again, where files were joined
            features, width = [], 3
            source.document_marks.append((number, None))
        elif line.startswith("#T_SP="):
            layer, *names = line.strip().split("|")
            for i, name in enumerate(names or [""]):
                # A link to another span takes two columns, and neither holds a type.
                if not any(other.startswith("ROLE_") for other in names[max(i - 1, 0) : i + 1]):
                    features.append(_Feature(re.split("[.=]", layer)[-1], name, width))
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


def _choose(
    features: tuple[_Feature, ...], source: TextSource, options: ReadOptions
) -> _Feature | None:
    """Give the feature that holds the tags: that of named entities, or the only one in use."""
    if options.label is not None and features:
        candidates = [_named(options.label, features, source, "label")]
    else:
        used = _in_use(features, source)
        layers = [feature for feature in features if feature.layer not in _TOKEN_LAYERS]
        candidates = (
            [f for f in used if str(f) == "NamedEntity.value"]
            or [f for f in used if f in layers]
            or [f for f in layers if f.name != "identifier"]
            or [f for f in used if f.name == "PosValue"]
            or used
        )
    if len(candidates) > 1:
        choices = " or ".join(f"data.label={feature}" for feature in candidates)
        raise source.error(1, f"several features could hold the tags. Set {choices}.")
    if not candidates:  # a layer with no annotation is not exported
        source.warnings["document has no span layer, and was read as holding no span"] += 1
        return None
    source.decisions.append(f"tags from {candidates[0]}")
    return candidates[0]


def _in_use(features: tuple[_Feature, ...], source: TextSource) -> list[_Feature]:
    """Give the features that have a value in the first lines, apart from links to entities."""
    rows = [
        line.rstrip("\r\n").split("\t") for line in map(_tidied, source.head) if _ROW.match(line)
    ]

    def is_used(feature: _Feature) -> bool:
        cells = {cells[feature.index] for cells in rows if len(cells) > feature.index}
        values = {value for cell in cells for value, _ in _annotations(cell)}
        return bool(values - {_NO_VALUE} if feature.name else values)

    return [feature for feature in features if feature.name != "identifier" and is_used(feature)]


def _named(
    column: Column, features: tuple[_Feature, ...], source: TextSource, key: str
) -> _Feature:
    """Give the feature that a setting names: by layer, feature, both, or its column's number."""
    name, number = str(column).lower(), column_number(column)
    if number is not None and number < 0 and features:
        number += features[-1].index + 2
    found = [
        feature
        for feature in features
        if name in (str(feature).lower(), feature.layer.lower(), feature.name.lower())
        or number == feature.index + 1
    ]
    if len(found) > 1:
        found = _in_use(tuple(found), source) or found
        found = [feature for feature in found if feature.name != "coarseValue"] or found
    if len(found) != 1:
        choices = " or ".join(f"data.{key}={feature}" for feature in found or features)
        raise source.missing_column_error(
            1, f"data.{key}={column} does not name one feature. Set {choices}."
        )
    return found[0]


def _lay_out(rows: list[_Row]) -> tuple[str, list[Range]]:
    """Give a sentence's text, with a space where its tokens stand apart, and each row's range."""
    pieces: list[str] = []
    ranges: list[Range] = []
    token, word, start, length = rows[0], "", 0, 0
    for row in rows:
        if row.is_part:
            part = Mention("", row.start - token.start, row.end - token.start)
            [(_, first, stop)] = in_characters([part], word, "utf16")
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


def _spans(rows: list[_Row], ranges: list[Range], feature: _Feature) -> dict[str, TagSpan]:
    """Give a sentence's spans by their keys. The rows of one span share a number in brackets."""
    spans: dict[str, TagSpan] = {}
    for at, (row, (start, end)) in enumerate(zip(rows, ranges, strict=True)):
        parts = list(takewhile(lambda later: later.is_part, rows[at + 1 : at + 100]))
        in_parts = {n for part in parts for _, n in _annotations(part.cells[feature.index]) if n}
        for i, (value, number) in enumerate(_annotations(row.cells[feature.index])):
            if start == end or (not row.is_part and number in in_parts):
                continue  # it covers nothing, or the rows below say how much of this token
            if value == _NO_VALUE and feature.name:
                raise NeurotagError(
                    f"the span at {quoted(row.cells[2])} has no {feature}. Give it one."
                )
            key = number or f"{row.line}.{i}"
            known = spans.get(key, TagSpan("", start, end))
            kind = _unescaped(value) if feature.name else feature.layer
            spans[key] = TagSpan(kind, min(start, known.start), max(end, known.end))
    return spans


def _class_of(row: _Row, feature: _Feature, options: ReadOptions) -> str:
    cell = row.cells[feature.index].strip()
    if cell not in (_NONE, _NO_VALUE, ""):
        return _unescaped(cell)
    if options.unknown_tag is None:
        raise NeurotagError(
            f"{quoted(row.cells[2])} has no {feature}. Add one, or set data.unknown_tag=_ to "
            "learn around it."
        )
    return options.unknown_tag


def _annotations(cell: str) -> list[tuple[str, str | None]]:
    """Give the value and the number, if it has one, of each annotation in a cell."""
    if cell.strip() in (_NONE, ""):
        return []
    matches = [_NUMBERED.fullmatch(item) for item in _STACKED.findall(cell.strip())]
    return [(match[1], match[2]) for match in matches if match and match[1] != _NONE]


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: _CONTROLS.get(match[1], match[1]), text)
