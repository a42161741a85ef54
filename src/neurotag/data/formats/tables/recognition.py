"""Tell a table from running text."""

from neurotag.data.formats.tables.columns import sample_rows
from neurotag.data.formats.tables.header import find_header
from neurotag.data.formats.tables.rows import common_width, data_lines
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.tags.schemes import is_span_tag

_SUFFIXES = (".conll", ".csv", ".tsv", ".bio", ".iob", ".iob2", ".bmes")


def is_table(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the settings, the file's name or its lines point to a table."""
    if options.characters:
        return _has_columns(source, options)
    named = options.token or options.label or options.delimiter or options.features
    if named or source.suffix in _SUFFIXES or _has_columns(source, options):
        return True
    share = common_width(map(str.split, data_lines(source.head)))[1]
    return options.tags is Tags.REQUIRED and share >= 0.5


def _has_columns(source: TextSource, options: ReadOptions) -> bool:
    """Tell columns from prose, by a header, tabs, single words or a column that reads as tags."""
    try:
        dialect, rows = sample_rows(source, options)
    except NeurotagError:
        return False
    filled = [cells for _, cells in rows if cells]
    width, share = common_width(filled)
    if find_header(rows[:1], options) and share >= 0.9:
        return True
    header = find_header(rows, options) if dialect.delimiter != " " and share >= 0.9 else None
    if header and width > 1 and not any(" " in name for name in header[1]):
        return True
    if 2 * sum(cells[0].count(" ") >= 2 for cells in filled) > len(filled):
        return options.tags is Tags.REQUIRED  # prose, with a comma or a tab in each line
    if dialect.delimiter == "\t":
        return True
    if width == 1:  # a token a line; but unspaced scripts write whole sentences so
        short = sum(len(cells[0]) for cells in filled) < 9 * len(filled)
        stops = sum(len(cells[0]) > 1 and cells[0][-1] in ".!?。！？" for cells in filled)
        return share == 1 and len(filled) > 1 and short and 4 * stops < len(filled)
    if share < 0.6:
        return False
    for column in zip(*(cells for cells in filled if len(cells) == width), strict=True):
        marked = [tag for tag in column if is_span_tag(tag) and (tag == "O" or tag[1:])]
        coded = all(tag == tag.upper() for tag in column) and any(t[1:].isupper() for t in column)
        coded = coded and (width <= 3 or len(column) >= 5)
        few = len(column) >= 50 and 5 * len(set(column)) < len(column) and width <= 4
        if 2 * len(marked) > len(column) or (len(column) > 1 and (coded or few)):
            return True
    return False
