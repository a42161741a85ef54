"""Decide which column of a table holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from neurotag.data.formats.rows import Row, common_width
from neurotag.data.options import Column, ReadOptions, Tags, column_number
from neurotag.data.sentence import quoted
from neurotag.data.source import Source
from neurotag.data.tags.schemes import OUTSIDE, is_span_tag, split_tag

TOKEN_NAMES = ("tokens", "token", "words", "word", "form", "text")
TAG_NAMES = ("tags", "tag", "labels", "label")
TASK_NAMES = (
    "ner_tags",
    "ner_tag",
    "ner",
    "entity",
    "pos_tags",
    "pos",
    "upos",
    "chunk_tags",
    "chunk",
)
_SENTENCE_NAME = re.compile(r"(sentence|sent)_?(id|idx|index|no|nr|num|number)?")
_DOCUMENT_NAME = re.compile(r"(doc|document|article)_?(id|idx|index|no|nr|num|number)?")
_TITLE_ROWS = 10


@dataclass(frozen=True)
class Layout:
    names: list[str]  # the header's, or "column 1", "column 2", ...
    header_line: int  # 0 if there is no header
    token: int
    label: int | None
    sentence: int | None
    document: int | None
    features: list[int]

    def __str__(self) -> str:
        roles = {"tokens": self.token, "tags": self.label, "sentence ids": self.sentence}
        found = [f"{role} from {self.names[i]}" for role, i in roles.items() if i is not None]
        return ", ".join(found + [f"a feature from {self.names[i]}" for i in self.features])


def plain_name(name: object) -> str:
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


def find_header(rows: Sequence[Row], options: ReadOptions) -> Row | None:
    """A row of column names, perhaps under a title."""
    filled = [row for row in rows if row[1]][:_TITLE_ROWS]
    if options.header is False or not filled:
        return None
    named = [c for c in (options.token, options.label) if c and column_number(c) is None]
    known = {*TOKEN_NAMES, *TAG_NAMES, *TASK_NAMES, "id", *map(plain_name, named)}
    known |= {
        plain_name(c) for c in (options.usual_token, options.usual_label) if isinstance(c, str)
    }
    for number, cells in filled:
        names = {plain_name(cell) for cell in cells if cell.strip()}
        hits = {name for name in names if name in known or _SENTENCE_NAME.fullmatch(name)}
        # "word POS" could be a word with the Penn tag POS, but then that tag is no stranger.
        repeated = any(other and other[-1] == cells[-1] and other != cells for _, other in rows)
        if len(hits) >= 2 and not (repeated and cells[-1].strip()):
            return number, cells
        if len(names) > 1 and any(is_span_tag(cell) for cell in cells):
            break
    titles = {plain_name(cell) for cell in filled[0][1]}
    hinted = titles & {*known, "sentence"} and (_stands_out(rows) or titles <= {"text", "sentence"})
    return filled[0] if options.header or hinted else None


def _stands_out(rows: Sequence[Row]) -> bool:
    """Whether the first row ends in a word, above a column that holds only tags."""
    title, *tags = (cells[-1].strip() for _, cells in rows if cells)
    if len(title) < 3 or len(tags) < 2 or is_span_tag(title) or title in tags:
        return False
    coded = all(tag == tag.upper() for tag in tags) and title != title.upper()
    return all(map(is_span_tag, tags)) or (coded and any(map(str.isupper, tags)))


def guess_layout(source: Source, rows: Sequence[Row], options: ReadOptions) -> Layout:
    header = find_header(rows, options)
    line = header[0] if header else 0
    body = [cells for number, cells in rows if cells and number > line]
    width = len(header[1]) if header else common_width(body)[0]
    body = [cells for cells in body if len(cells) == width]
    columns = [[cells[i].strip(" ") for cells in body] for i in range(width)]
    titles = [cell.strip() for cell in header[1]] if header else [""] * width
    while columns and not any(columns[-1]) and not titles[len(columns) - 1]:
        columns.pop()
    plain = [plain_name(title) for title in titles[: len(columns)]]
    names = [quoted(titles[i]) if titles[i] else f"column {i + 1}" for i in range(len(columns))]
    first = line or next(number for number, cells in rows if cells)
    if header is None and options.header is None and width > 1 and _stands_out(rows):
        raise source.error(
            first,
            f"{quoted(dict(rows)[first])} may be a header, or a token with an odd tag. "
            "Say which with data.header=true or data.header=false.",
        )

    def find(column: Column | None) -> int | None:
        if column is None:
            return None
        if (number := column_number(column)) is None:
            return plain.index(plain_name(column)) if plain_name(column) in plain else None
        return (number - (number > 0)) % len(plain) if 1 <= abs(number) <= len(plain) else None

    def require(column: Column, key: str) -> int:
        if (index := find(column)) is None:
            raise source.error(
                first,
                f"data.{key}={column} is not among its columns: {', '.join(names)}. "
                "Give a name from the header, or a number from 1.",
            )
        return index

    def given(key: str) -> int | None:
        column = getattr(options, key)
        return None if column is None else require(column, key)

    features = [require(column, "features") for column in options.features]
    token, sentence = given("token"), given("sentence")
    label = find(options.label) if options.tags is Tags.IGNORED else given("label")
    if sentence is None:
        sentence = _sentence_column(plain, columns, has_breaks=_has_breaks(rows, line))
    document = next((i for i, name in enumerate(plain) if _DOCUMENT_NAME.fullmatch(name)), None)
    free = [
        i
        for i, values in enumerate(columns)
        if i not in (token, label, sentence, document, *features) and any(values)
    ]
    free = [i for i in free if not _counts_up(columns[i])] or free
    if token is None:
        titled = (plain_name(options.usual_token), *TOKEN_NAMES, "sentence")
        token = next((plain.index(name) for name in titled if name in plain), None)
    if token is None and not free:
        raise source.error(first, "no column is left for the tokens. Name one with data.token.")
    if token is None:
        token = _token_column(free, columns)
    free = [i for i in free if i != token]
    if label is None and options.tags is not Tags.IGNORED:
        usual = find(options.usual_label)
        label = usual if usual in free else _tag_column(source, first, free, columns, plain, names)
    if label is None and options.tags is Tags.REQUIRED:
        raise source.error(
            first,
            f"there is no tag beside {quoted(columns[token][:1])}. Put a tab between each token "
            "and its tag, or set data.delimiter or data.format.",
        )
    if label is not None and label in (token, *features):
        raise source.error(first, f"{names[label]} holds the tags, so it cannot be an input too.")
    label = None if options.tags is Tags.IGNORED else label
    return Layout(names, line, token, label, sentence, document, features)


def _has_breaks(rows: Sequence[Row], header_line: int) -> bool:
    filled = [bool(cells) for number, cells in rows if number > header_line]
    return any(
        not a and b for a, b in pairwise(filled[filled.index(True) :] if any(filled) else [])
    )


def _counts_up(values: list[str]) -> bool:
    """An index column: numbers that mostly go up by one."""
    if not all(value.isdecimal() and len(value) < 16 for value in values):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(values)]
    return all(step == 1 or int(b) <= 1 for step, b in zip(steps, values[1:], strict=True))


def _sentence_column(names: list[str], columns: list[list[str]], has_breaks: bool) -> int | None:
    for i, name in enumerate(names):
        if _SENTENCE_NAME.fullmatch(name) and any(n in TOKEN_NAMES for n in names):
            return i
    if has_breaks or len(columns) < 3:
        return None
    ids = columns[0]  # with no name: numbers that stay the same for a while and then go up
    if all(value.isdecimal() and len(value) < 16 for value in ids):
        steps = [int(b) - int(a) for a, b in pairwise(ids)]
        return 0 if steps and min(steps) == 0 else None
    return None


def _spans_in(values: list[str]) -> bool:
    """Mostly span tags: a stray one is reported later, with its line."""
    marked = [value for value in values if is_span_tag(value) and (value == OUTSIDE or value[1:])]
    return 2 * len(marked) > len(values) or set(values) <= set("BIMESO")


def _is_coded(values: list[str]) -> bool:
    return not any(map(str.islower, values)) and any(map(str.isupper, values))


def _token_column(free: list[int], columns: list[list[str]]) -> int:
    first, last = columns[free[0]], columns[free[-1]]
    if len(free) == 1 or _spans_in(last):
        return free[0]
    shouting = all(value == value.upper() for value in first) and last != list(map(str.upper, last))
    if len(free) == 2 and (shouting or 2 * len(set(first)) < len(set(last))):
        return free[1]
    return free[1] if _spans_in(first) else free[0]


def _tag_column(
    source: Source,
    line: int,
    free: list[int],
    columns: list[list[str]],
    plain: list[str],
    names: list[str],
) -> int | None:
    varied = [i for i in free if len(set(columns[i])) > 1] or free
    spans = [i for i in free if _spans_in(columns[i])]
    spans = [i for i in spans if i in varied] or spans
    # Chunks and entities stand side by side with the entities last; two layers of one kind do not.
    types = {i: {split_tag(tag)[1] for tag in columns[i]} - {""} for i in spans}
    # Neither lemmas nor confidences are tags.
    coded = [i for i in varied if _is_coded(columns[i])] or varied
    for candidates in (
        [i for i in free if plain[i] in TAG_NAMES],
        [i for i in spans if i == spans[-1] or types[i] & types[spans[-1]]],
        [i for i in free if plain[i] in TASK_NAMES],
        varied if any(plain) else coded[-1:],
    ):
        if len(candidates) > 1:
            listed = " or ".join(names[i] for i in candidates)
            raise source.error(line, f"the tags could be {listed}. Choose with data.label.")
        if candidates:
            return candidates[0]
    return None
