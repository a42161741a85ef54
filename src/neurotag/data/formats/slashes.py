"""A sentence a line, with each tag joined to its word: word/TAG, word_TAG or word|POS|tag."""

from collections.abc import Iterator
from dataclasses import replace

from neurotag.data.formats.tables.layout import guess_layout
from neurotag.data.formats.tables.rows import DELIMITERS, Row, data_lines
from neurotag.data.options import ReadOptions
from neurotag.data.shape import are_codes
from neurotag.data.source import TextSource
from neurotag.system.terminal import quoted
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize, split_at_spaces

_SAMPLE_LINES = 200
_FEW_ITEMS = 10


def is_slashed(source: TextSource, options: ReadOptions) -> bool:
    """Say whether one mark joins the file's words to their tags."""
    return _find_mark(source, options) is not None


def read_slashes(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield a sentence for each line.

    The last marks count, so 1/2/NUM is the word 1/2, unless nearly all items have as many.
    """
    mark = options.delimiter or _find_mark(source, options) or "/"
    items = [item for line in _sample(source) for item in line]
    counts = sorted(item.count(mark) for item in items)
    width = max(counts[len(counts) // 10], 1) + 1 if len(counts) > 1 else 2
    is_guessed = options.label is None and options.token is None and not options.features
    if width > 2 and mark == "/" and is_guessed and _are_inside_words(items, width):
        width = 2
    token, label, features, shape = 0, width - 1, [], None
    if width > 2:
        rows: list[Row] = [(1, item.rsplit(mark, width - 1)) for item in items]
        layout = guess_layout(source, rows, replace(options, header=False))
        token, features = layout.token, layout.features
        label = label if layout.label is None else layout.label
        shape = replace(layout.shape, format="slash")
        source.decisions += [f"split at {mark!r}", str(layout)]
    for number, line in enumerate(source.lines(), 1):
        cells = [item.rsplit(mark, width - 1) for item in _items(line)]
        odd = [
            parts for parts in cells if len(parts) < width or not (parts[token] and parts[label])
        ]
        if odd:
            form = mark.join(["word", *["TAG"] * (width - 1)])
            source.reject(
                number,
                f"{quoted(mark.join(odd[0]))} is not of the form {form}. "
                "Mend it, or set data.format if this is another format.",
            )
        elif cells and cells[0][0] == "-DOCSTART-":
            source.document_marks.append((number, None))
        elif cells:
            columns = [list(column) for column in zip(*cells, strict=True)]
            extra = [columns[i] for i in features]
            yield Sentence(columns[token], columns[label], extra, line=number, shape=shape)


def _are_inside_words(items: list[str], width: int) -> bool:
    """Say whether the further slashes only happen to be in every word, as in 1/2 and and/or."""
    rows = [item.rsplit("/", width - 1) for item in items if item.count("/") >= width - 1]
    if 10 * sum(not all(row) for row in rows) > len(rows):
        return True
    are_lemmas = 2 * sum(row[0][:1].lower() == row[1][:1].lower() for row in rows) >= len(rows)
    return len(rows) < _FEW_ITEMS and not (are_lemmas or are_codes([row[1] for row in rows]))


def _items(line: str) -> list[str]:
    return [line[start:end] for start, end in split_at_spaces(line)]


def _sample(source: TextSource) -> list[list[str]]:
    return list(map(_items, data_lines(source.head)[:_SAMPLE_LINES]))


def _find_mark(source: TextSource, options: ReadOptions) -> str | None:
    lines = _sample(source)
    items = [item for line in lines for item in line]
    # With one item in each line, a mark other than the slash stands between a table's columns.
    several = 2 * sum(len(line) > 1 for line in lines) >= len(lines)
    marks = ["|", "/"] if several else ["/"]
    if several and options.delimiter and options.delimiter not in (*DELIMITERS, ",", ";"):
        marks.insert(0, options.delimiter)
    for mark in marks:
        joined = [all(item.rpartition(mark)) for item in items]
        if items and sum(joined) >= (0.7 if mark == "/" else 0.9) * len(items):
            return mark
    return None
