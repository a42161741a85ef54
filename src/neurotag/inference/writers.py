"""Write predictions as JSON, CSV, columns, CoNLL-U, or for a person to read."""

import csv
import io
import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from operator import add
from typing import Any, NamedTuple

from neurotag.checkpoints.info import ModelInfo
from neurotag.data.options import Column, checked_label
from neurotag.data.readers import conllu
from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Prediction
from neurotag.inference.ranking import priority
from neurotag.system.terminal import plain, plain_columns, quoted
from neurotag.tags.layers import bracketed, in_layers
from neurotag.tags.schemes import Scheme, find_spans
from neurotag.text.document import BY_MODEL
from neurotag.text.multiwords import word_ranges, written_text
from neurotag.text.sentence import Sentence, normalise

_COLOURS = (31, 32, 33, 34, 35, 36, 91, 92, 94, 95, 96)
_BREAKS = re.compile(r"[\t\r\n]")
_UNSAFE_IN_JSON = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_JSON = json.JSONEncoder(ensure_ascii=False, check_circular=False)
_CSV_COLUMNS = (
    *("source", "line", "id", "sentence"),
    *("type", "text", "start", "end", "start_char", "end_char", "probability", "depth", "task"),
)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


@dataclass(frozen=True)
class TaskStyle:
    """What a writer needs to know of one task."""

    layers: int  # of spans: 0 if the tags mark none, and above 1 if they may nest
    label: Column  # where the tags go in CoNLL-U
    has_rules: bool = False  # whether each span must say what found it


@dataclass(frozen=True)
class Style:
    """What every writer needs to know beyond the prediction itself."""

    tasks: dict[str, TaskStyle]  # by name, the main one first
    nbest: int | None = None
    ranked: bool = False
    colour: bool = False
    several_files: bool = False  # whether each result must say which file it is from


def task_styles(info: ModelInfo, label: Any) -> dict[str, TaskStyle]:
    """Say how each task is written. `label` is the user's choice of CoNLL-U columns, if any."""
    label = checked_label(label)
    chosen = label if isinstance(label, list) else [label]
    if isinstance(label, list) and len(label) != len(info.spec.tasks):
        raise NeurotagError(
            f"data.label lists {len(label)} columns to write to, and the model's tasks are "
            f"{', '.join(info.spec.tasks)}. List one for each, or leave data.label out."
        )
    styles = {}
    for (name, task), column in zip_longest(info.spec.tasks.items(), chosen):
        learned = info.column_of(name)
        usual = learned if learned and info.reading.conllu else task.conllu_column(name, learned)
        layers = task.depth if task.tagset.scheme else 0
        styles[name] = TaskStyle(layers, column or usual, info.finder_task is not None)
    return styles


def _short(probability: float) -> float:
    """Round to six significant digits."""
    if 0.1 <= probability <= 1:  # as nearly all are, and this way is five times as fast
        return int(probability * 1e6 + 0.5) / 1e6
    return float(f"{probability:.6g}")


def _task_fields(prediction: Prediction, style: TaskStyle) -> dict[str, Any]:
    fields = {"tags": prediction.tags, "confidences": list(map(_short, prediction.confidences))}
    if not style.layers:
        return fields
    spans = []
    for span in prediction.spans:
        own = vars(span) | {"probability": _short(span.probability)}
        if style.layers == 1:
            del own["depth"]
        if not style.has_rules:
            del own["found_by"]
        spans.append({key: value for key, value in own.items() if value is not None})
    return {**fields, "spans": spans}


def _tag_columns(prediction: Prediction, style: TaskStyle) -> list[list[str]]:
    """Give a task's tags and, for nested spans, BIO tags for each further layer of the model."""
    if style.layers <= 1:
        return [prediction.tags]
    inner = in_layers(set(prediction.bare_spans) - set(find_spans(prediction.tags)))
    inner += [[]] * (style.layers - 1 - len(inner))
    return [prediction.tags, *(Scheme("bio").write(spans, len(prediction.tags)) for spans in inner)]


def as_json(prediction: Prediction, number: int, style: Style) -> str:
    """Give a prediction as a line of JSON, with control characters escaped."""
    line = _JSON.encode(as_record(prediction, style))
    if line.isascii() and "\x7f" not in line:  # which is far quicker to tell than a search
        return line + "\n"
    return _UNSAFE_IN_JSON.sub(lambda match: f"\\u{ord(match[0]):04x}", line) + "\n"


def as_record(prediction: Prediction, style: Style) -> dict[str, Any]:
    """Give the fields of a line of JSON output."""
    sentence = prediction.sentence
    record: dict[str, Any] = {} if sentence.id is None else {"id": sentence.id}
    if style.several_files:
        record["source"] = sentence.source
    tasks = {name: _task_fields(prediction.tasks[name], own) for name, own in style.tasks.items()}
    record |= {"tokens": prediction.tokens, **next(iter(tasks.values()))}
    if len(tasks) > 1:
        record["tasks"] = tasks
    if sentence.offsets is not None:
        record |= {"text": sentence.text, "offsets": sentence.offsets}
    if style.nbest:
        found = prediction.nbest(style.nbest)
        record["nbest"] = [{"tags": tags, "probability": _short(p)} for tags, p in found]
    if style.ranked:
        record |= {"uncertainty": _short(priority(prediction)), "line": abs(sentence.line)}
    return record


def _place_of(sentence: Sentence, number: int) -> list[Any]:
    return [sentence.source, abs(sentence.line) or None, sentence.id, number]


def _csv_columns(style: Style) -> tuple[str, ...]:
    has_rules = any(task.has_rules for task in style.tasks.values())
    return (*_CSV_COLUMNS, "found_by") if has_rules else _CSV_COLUMNS


def _rows_of(prediction: Prediction, number: int, style: Style) -> list[list[Any]]:
    sentence = prediction.sentence
    where = _place_of(sentence, number)
    rows: list[list[Any]] = []
    for name, own in style.tasks.items():
        task, shown = prediction.tasks[name], name if len(style.tasks) > 1 else None
        for s in task.spans:
            found = [s.type, s.text, s.start, s.end, s.start_char, s.end_char]
            rows.append([*where, *found, _short(s.probability), s.depth, shown])
            rows[-1] += [s.found_by] if own.has_rules else []
        if own.layers:
            continue
        for i, (token, tag, p) in enumerate(
            zip(task.tokens, task.tags, task.confidences, strict=True)
        ):
            offsets = sentence.offsets[i] if sentence.offsets else (None, None)
            rows.append([*where, tag, token, i, i + 1, *offsets, _short(p), None, shown])
            rows[-1] += [BY_MODEL] if own.has_rules else []
    return rows


def as_csv(prediction: Prediction, number: int, style: Style) -> str:
    """Write a row for each span or, if the tags mark no spans, for each token."""
    return _csv_rows(_rows_of(prediction, number, style))


def as_ranked_csv(prediction: Prediction, number: int, style: Style) -> str:
    """Write `as_csv`'s rows with the sentence's text. A sentence with no span has a row too."""
    sentence = prediction.sentence
    rows = _rows_of(prediction, number, style) or [_place_of(sentence, number)]
    more = [_short(priority(prediction)), sentence.text or " ".join(sentence.tokens)]
    return _csv_rows([*row, *[None] * (len(_csv_columns(style)) - len(row)), *more] for row in rows)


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
    """Give a line for each token, with its extra columns and tags, and then a blank line."""
    columns = [prediction.tokens, *prediction.sentence.features]
    _require_cells(prediction.sentence, prediction.tokens)
    for name, own in style.tasks.items():
        _require_cells(prediction.sentence, prediction.tasks[name].tags)
        columns += _tag_columns(prediction.tasks[name], own)
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)) + "\n"


def as_conllu(prediction: Prediction, number: int, style: Style) -> str:
    """Fill in each task's column. Inner layers of spans go into MISC, as in NER=O|NER2=B-LOC."""
    sentence, filled = prediction.sentence, []
    for name, own in style.tasks.items():
        tags, *inner = _tag_columns(prediction.tasks[name], own)
        _require_cells(sentence, tags)
        filled.append((conllu.resolve(own.label), iter(tags)))
        filled += [(f"{own.label}{depth}", iter(layer)) for depth, layer in enumerate(inner, 2)]
    lines = []
    for line in sentence.conllu or _bare_conllu(sentence, number, style):
        body = line.rstrip("\r\n")
        cells = body.split("\t")
        if cells[0].isdecimal():
            for target, values in filled:
                if isinstance(target, int):
                    cells[target] = next(values)
                else:
                    cells[-1] = _with_key(cells[-1], target, next(values), sentence)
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
        "text": written_text(sentence),
    }
    lines = [
        f"# {key} = {' '.join(str(value).split())}\n"
        for key, value in comments.items()
        if value is not None
    ]
    lines += conllu.word_lines(sentence)
    return [*map(normalise, lines), "\n"]


def as_pretty(prediction: Prediction, number: int, style: Style) -> str:
    """Give a prediction for a person to read, with spans in brackets and tags beside words."""

    def paint(text: str, tag: str) -> str:
        code = _COLOURS[zlib.crc32(tag.encode()) % len(_COLOURS)]
        return f"\x1b[{code}m{text}\x1b[0m" if style.colour else text

    def show(main_tags: list[str]) -> str:
        words, gaps = _as_written(prediction.sentence, has_word_tags)
        spans = []
        for name, own in style.tasks.items():
            task = prediction.tasks[name]
            tags = main_tags if task.tags is prediction.tags else task.tags
            if own.layers:
                spans += task.bare_spans if tags is task.tags else find_spans(tags)
            else:
                words = [w + paint(f"/{plain(t)}", t) for w, t in zip(words, tags, strict=True)]
        spans = [span._replace(type=plain(span.type)) for span in spans]
        if len(style.tasks) > 1 or len(in_layers(spans)) > 1:
            words = bracketed(words, spans, paint)
        else:
            for kind, start, end in spans:  # a span that holds no other is painted whole
                inside = words[start] + "".join(gaps[i] + words[i] for i in range(start + 1, end))
                words[start:end] = [paint(f"[{inside}]{kind}", kind), *[""] * (end - start - 1)]
                gaps[start + 1 : end] = [""] * (end - start - 1)
        shown = "".join(map(add, gaps, [*words, ""]))
        return shown if shown.endswith("\n") else f"{shown}\n"

    has_word_tags = not all(own.layers for own in style.tasks.values())
    rank = f"{priority(prediction):.3f}  " if style.ranked else ""
    lines = [rank + show(prediction.tags)]
    if style.nbest:
        lines += [f"  {p:6.1%}  {show(tags)}" for tags, p in prediction.nbest(style.nbest)]
    return "".join(lines)


def _as_written(sentence: Sentence, apart: bool) -> tuple[list[str], list[str]]:
    """Give the words as the text spells them, and what stands before each and after the last.

    With `apart`, words that touch get a space between them, as a tag after each needs.
    """
    text, tokens = sentence.text, sentence.tokens
    if text is None or sentence.offsets is None:
        return list(map(plain, tokens)), ["", *[" "] * (len(tokens) - 1), ""][: len(tokens) + 1]
    words, gaps, done = [], list[str](), 0
    ranges = word_ranges(sentence)
    for i, (start, end) in enumerate(ranges):
        start, end = max(start - sentence.text_start, done), end - sentence.text_start
        is_shared = ranges[max(i - 1, 0) : i + 2].count(ranges[i]) > 1  # as "au" is by "à le"
        words.append(plain(tokens[i]) if apart and is_shared else plain_columns(text[start:end]))
        gaps.append(plain_columns(text[done:start]) or (" " if apart and i else ""))
        done = end
    return words, [*gaps, plain_columns(text[done:])]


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
    "csv": Writer(as_csv),  # `writer_for` adds its header
    "columns": Writer(as_columns),
    "conllu": Writer(as_conllu),
    "pretty": Writer(as_pretty),
}


def writer_for(form: str, style: Style) -> Writer:
    """Give the writer of a format. The columns of CSV depend on the style."""
    if form != "csv":
        return WRITERS[form]
    if style.ranked:
        header = (*_csv_columns(style), "uncertainty", "sentence_text")
        return Writer(as_ranked_csv, start=_csv_rows([header]))
    return Writer(as_csv, start=_csv_rows([_csv_columns(style)]))
