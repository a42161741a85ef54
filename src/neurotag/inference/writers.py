"""Write predictions as JSON, CSV, columns, CoNLL-U, or for a person to read."""

import csv
import io
import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from neurotag.data.formats import conllu
from neurotag.data.options import Column
from neurotag.data.sentence import Sentence, normalise, quoted
from neurotag.data.tags.schemes import find_spans
from neurotag.inference.prediction import Prediction
from neurotag.terminal import plain

_COLOURS = (31, 32, 33, 34, 35, 36, 91, 92, 94, 95, 96)
_BREAKS = re.compile(r"[\t\r\n]")
_UNSAFE_IN_JSON = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_CSV_COLUMNS = (
    *("source", "line", "id", "sentence"),
    *("type", "text", "start", "end", "start_char", "end_char", "probability"),
)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


@dataclass(frozen=True)
class Style:
    spans: bool  # whether the tags mark spans
    label: Column  # where the tags go in CoNLL-U
    nbest: int | None = None
    ranked: bool = False
    colour: bool = False
    several_files: bool = False  # whether each result must say which file it is from


def _short(probability: float) -> float:
    return float(f"{probability:.6g}")


def as_json(prediction: Prediction, number: int, style: Style) -> str:
    sentence = prediction.sentence
    record: dict[str, Any] = {} if sentence.id is None else {"id": sentence.id}
    if style.several_files:
        record["source"] = sentence.source
    record |= {"tokens": prediction.tokens, "tags": prediction.tags}
    record["confidences"] = list(map(_short, prediction.confidences))
    if style.spans:
        record["spans"] = [
            {k: v for k, v in vars(span).items() if v is not None}
            | {"probability": _short(span.probability)}
            for span in prediction.spans
        ]
    if sentence.offsets is not None:
        record |= {"text": sentence.text, "offsets": sentence.offsets}
    if style.nbest:
        found = prediction.nbest(style.nbest)
        record["nbest"] = [{"tags": tags, "probability": _short(p)} for tags, p in found]
    if style.ranked:
        record |= {"uncertainty": _short(prediction.uncertainty), "line": abs(sentence.line)}
    line = json.dumps(record, ensure_ascii=False)
    return _UNSAFE_IN_JSON.sub(lambda match: f"\\u{ord(match[0]):04x}", line) + "\n"


def as_csv(prediction: Prediction, number: int, style: Style) -> str:
    """Write a row for each span or, if the tags mark no spans, for each token."""
    sentence = prediction.sentence
    where = [sentence.source, abs(sentence.line) or None, sentence.id, number]
    rows: list[list[Any]] = []
    if style.spans:
        for s in prediction.spans:
            found = [s.type, s.text, s.start, s.end, s.start_char, s.end_char]
            rows.append([*where, *found, _short(s.probability)])
    else:
        for i, (token, tag) in enumerate(zip(prediction.tokens, prediction.tags, strict=True)):
            offsets = sentence.offsets[i] if sentence.offsets else (None, None)
            rows.append([*where, tag, token, i, i + 1, *offsets, _short(prediction.confidences[i])])
    return _csv_rows(rows)


def _csv_rows(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, row) for row in rows)
    return text.getvalue()


def _as_text(cell: Any) -> Any:
    """Put an apostrophe before what a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _require_cells(sentence: Sentence, cells: list[str]) -> None:
    if not all(cells) or _BREAKS.search("".join(cells)):
        cell = next(cell for cell in cells if not cell or _BREAKS.search(cell))
        raise sentence.error(f"{quoted(cell)} cannot stand in a column. Use format=jsonl.")


def as_columns(prediction: Prediction, number: int, style: Style) -> str:
    """The token, any extra columns and the tag. An empty sentence is one more blank line."""
    columns = [prediction.tokens, *prediction.sentence.features, prediction.tags]
    _require_cells(prediction.sentence, prediction.tokens + prediction.tags)
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)) + "\n"


def as_conllu(prediction: Prediction, number: int, style: Style) -> str:
    sentence, target = prediction.sentence, conllu.resolve(style.label)
    _require_cells(sentence, prediction.tags)
    tags, lines = iter(prediction.tags), []
    for line in sentence.conllu or _bare_conllu(sentence, number, style):
        body = line.rstrip("\r\n")
        cells = body.split("\t")
        if cells[0].isdecimal():
            if isinstance(target, int):
                cells[target] = next(tags)
            else:
                cells[-1] = _with_key(cells[-1], target, next(tags), sentence)
        lines.append("\t".join(cells) + line[len(body) :])
    return "".join(lines)


def _with_key(misc: str, key: str, tag: str, sentence: Sentence) -> str:
    if "|" in tag:
        raise sentence.error(f"the tag {quoted(tag)} cannot stand in MISC. Set data.label=feats.")
    items = conllu.misc_items(misc)
    at = next((i for i, item in enumerate(items) if item.startswith(f"{key}=")), len(items))
    return "|".join([*items[:at], f"{key}={tag}", *items[at + 1 :]])


def _bare_conllu(sentence: Sentence, number: int, style: Style) -> list[str]:
    """Give the lines of a sentence from another format. CoNLL-U is NFC, and has no empty ones."""
    if not sentence.tokens:
        return []
    _require_cells(sentence, sentence.tokens)
    comments = {
        "sent_id": number,
        "source": sentence.source if style.several_files else None,
        "record_id": sentence.id,
        "text": sentence.text,
    }
    lines = [
        f"# {key} = {' '.join(str(value).split())}\n"
        for key, value in comments.items()
        if value is not None
    ]
    starts = {start for start, _ in sentence.offsets or []}
    for i, token in enumerate(sentence.tokens):
        misc = "SpaceAfter=No" if sentence.offsets and sentence.offsets[i][1] in starts else "_"
        lines.append("\t".join([str(i + 1), token, *[conllu.EMPTY] * 7, misc]) + "\n")
    return [*map(normalise, lines), "\n"]


def as_pretty(prediction: Prediction, number: int, style: Style) -> str:
    def paint(text: str, tag: str) -> str:
        code = _COLOURS[zlib.crc32(tag.encode()) % len(_COLOURS)]
        return f"\x1b[{code}m{text}\x1b[0m" if style.colour else text

    def show(tags: list[str]) -> str:
        words = list(map(plain, prediction.tokens))
        if not style.spans:
            return " ".join(w + paint(f"/{plain(t)}", t) for w, t in zip(words, tags, strict=True))
        for kind, start, end in reversed(find_spans(tags)):
            words[start:end] = [paint(f"[{' '.join(words[start:end])}]{plain(kind)}", kind)]
        return " ".join(words)

    rank = f"{prediction.uncertainty:.3f}  " if style.ranked else ""
    lines = [rank + show(prediction.tags)]
    if style.nbest:
        lines += [f"  {p:6.1%}  {show(tags)}" for tags, p in prediction.nbest(style.nbest)]
    return "\n".join(lines) + "\n"


class Writer(NamedTuple):
    """`write` spells a prediction, given its place in the input. The rest goes around those."""

    write: Callable[[Prediction, int, Style], str]
    start: str = ""
    between: str = ""
    end: str = ""

    def pieces(self, results: Iterable[str]) -> Iterator[str]:
        """Give the output in a piece for each result, and a last one that ends it."""
        begun = False
        for written in results:
            yield (self.between if begun else self.start) + written
            begun = True
        yield self.end if begun else self.start + self.end


def _as_json_item(prediction: Prediction, number: int, style: Style) -> str:
    return as_json(prediction, number, style).removesuffix("\n")


WRITERS = {
    "jsonl": Writer(as_json),
    "json": Writer(_as_json_item, start="[\n", between=",\n", end="\n]\n"),
    "csv": Writer(as_csv, start=_csv_rows([_CSV_COLUMNS])),
    "columns": Writer(as_columns),
    "conllu": Writer(as_conllu),
    "pretty": Writer(as_pretty),
}
