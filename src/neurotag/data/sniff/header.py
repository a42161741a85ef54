"""Find the row that names a table's columns."""

from collections.abc import Sequence

from neurotag.data.column_kinds import are_numbers
from neurotag.data.names import (
    SENTENCE_ID,
    TAG_NAMES,
    TASK_NAMES,
    TEXT_NAMES,
    TOKEN_NAMES,
    plain_name,
)
from neurotag.data.options import ReadOptions, column_number
from neurotag.data.readers.cells import is_prose
from neurotag.data.readers.rows import Row
from neurotag.data.sniff.delimiters import common_width
from neurotag.tags.schemes import is_span_tag

_TITLE_ROWS = 10
_ROLES = ("token", "tokens", "word", "words", "tag", "tags", "label", "labels")


def find_header(rows: Sequence[Row], options: ReadOptions) -> Row | None:
    """Give the row of column names, which may stand under a title."""
    filled = [row for row in rows if row[1]]
    if options.header is False or not filled:
        return None
    named = [c for c in (options.token, options.label) if c and column_number(c) is None]
    named += [c for c in (options.trained_token, options.trained_label) if isinstance(c, str)]
    known = {*TOKEN_NAMES, *TAG_NAMES, *TASK_NAMES, "id", *map(plain_name, named)}
    for number, cells in filled[:_TITLE_ROWS]:
        names = {plain_name(cell) for cell in cells if cell.strip()}
        # A name such as gold_token counts by its last word, but a sentence's last word does not.
        endings = {plain_name(cell).rpartition("_")[2] for cell in cells if len(cell.split()) < 3}
        hits = max(names & known, endings & set(_ROLES), key=len)
        hits |= set(filter(SENTENCE_ID.fullmatch, names))
        # "word POS" could be a word with the Penn tag POS, but then that tag is no stranger.
        repeated = any(other and other[-1] == cells[-1] and other != cells for _, other in rows)
        if len(hits) >= 2 and not (repeated and cells[-1].strip()):
            return number, cells
        if len(names) > 1 and any(is_span_tag(cell) for cell in cells):
            break
    titles = {plain_name(cell) for cell in filled[0][1]}
    hinted = titles & {*known, "sentence"} and (stands_out(rows) or titles <= {"text", "sentence"})
    return filled[0] if options.header or hinted else _above_records(filled[:200], known)


def stands_out(rows: Sequence[Row]) -> bool:
    """Say whether the first row ends in a word, above a column that holds only tags."""
    title, *tags = (cells[-1].strip() for _, cells in rows if cells)
    if len(title) < 3 or len(tags) < 2 or is_span_tag(title) or title in tags:
        return False
    coded = all(tag == tag.upper() for tag in tags) and title != title.upper()
    return all(map(is_span_tag, tags)) or (coded and any(map(str.isupper, tags)))


def _above_records(filled: list[Row], known: set[str]) -> Row | None:
    """Give a row of short names that stands above running text, or an "id" above numbers."""
    width = common_width(cells for _, cells in filled)[0]
    rows = [row for row in filled if len(row[1]) == width]
    while len(rows) > 1 and width > 1 and not any(rows[0][1][1:]):  # a title, padded
        rows = rows[1:]
    if len(rows) > 2 and all(map(_may_be_name, rows[1][1])) and "id" in map(plain_name, rows[1][1]):
        rows = rows[1:]  # the row above names groups of columns
    titles = [cell.strip() for cell in rows[0][1]]
    if len(rows) < 2 or rows[0] not in filled[:_TITLE_ROWS] or not all(map(_may_be_name, titles)):
        return None
    columns = [
        [cells[i].strip() for _, cells in rows[1:] if cells[i].strip()] for i in range(width)
    ]
    over_prose = [title for title, cells in zip(titles, columns, strict=True) if is_prose(cells)]
    over_numbers = any(title and are_numbers(c) for title, c in zip(titles, columns, strict=True))
    has_known = any(plain_name(title) in (*known, *TEXT_NAMES) for title in titles)
    short = any(len(title.split()) <= 2 for title in over_prose)
    return rows[0] if short or sum([bool(over_prose), over_numbers, has_known]) >= 2 else None


def _may_be_name(cell: str) -> bool:
    if not cell:
        return True
    is_data = are_numbers([cell]) or (is_span_tag(cell) and cell != "O" and len(cell) > 1)
    return len(cell) <= 80 and cell[-1] not in ".!。" and cell[0] != "[" and not is_data
