"""Measure a zipped workbook before it is loaded.

calamine sets memory aside for every cell up to the last one that is filled, so a stray cell far
from the table can take gigabytes, or end the process. An .xls sheet is too small for that.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from neurotag.data.source import Source

STRAY_ADVICE = "Delete any stray cell far from the table, which Ctrl+End finds."
_MOST_EMPTY = 500_000  # cells, in a sheet of which less than one in twenty is filled
_MOST_BYTES, _MOST_GROWTH = 256_000_000, 200  # unpacked: in all, or for each byte of the file
_EXCEL_CELL = re.compile(rb'<(?:\w+:)?c\b[^<>]*?\br="([A-Z]{1,3})(\d{1,7})"[^<>]*+(?<!/)>(?!</)')
_OPEN_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(?=[\s/>])([^<>]*+)>")
_REPEATS = re.compile(rb'-repeated="(\d{1,15})"')

Cell = tuple[int, int]  # its row and its column, from 1


def require_compact(path: Path, source: Source) -> None:
    """Refuse a workbook that has a large sheet of nearly nothing but empty cells."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
            if size > max(_MOST_BYTES, _MOST_GROWTH * path.stat().st_size):
                raise source.error(0, f"it unpacks to {size:,} bytes. Save its table as CSV.")
            for name in archive.namelist():
                if name == "content.xml":
                    for table in re.split(rb"</table:table>", archive.read(name)):
                        _check(_open_document_cells(table), source)
                elif name.startswith("xl/worksheets/") and name.endswith(".xml"):
                    found = _EXCEL_CELL.finditer(archive.read(name))
                    _check(((int(cell[2]), _column(cell[1])) for cell in found), source)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError):
        return  # it is an old workbook, or else calamine says what is wrong


def _check(cells: Iterator[Cell], source: Source) -> None:
    filled = height = width = 0
    for row, column in cells:
        filled, height, width = filled + 1, max(height, row), max(width, column)
    require_filled(height, width, filled, source)


def require_filled(height: int, width: int, filled: int, source: Source) -> None:
    """Refuse a sheet of this size if it is large, and nearly all of its cells are empty."""
    if height * width > max(_MOST_EMPTY, 20 * filled):
        raise source.error(
            0,
            f"a sheet reaches to row {height:,} and column {width:,}, but is nearly empty. "
            + STRAY_ADVICE,
        )


@lru_cache(maxsize=1024)
def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _open_document_cells(table: bytes) -> Iterator[Cell]:
    """Give the filled cells. Rows and cells that are alike are written once, with a count."""
    row = column = 0
    for tag in _OPEN_TAG.finditer(table):
        repeats = int(found[1]) if (found := _REPEATS.search(tag[2])) else 1
        if tag[1] == b"-row":
            row, column = row + repeats, 0
        elif tag[1] == b"-cell":
            column += repeats
            if b"value-type" in tag[2]:
                yield row, column
