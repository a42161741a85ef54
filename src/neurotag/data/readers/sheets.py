"""Excel and OpenDocument workbooks."""

import datetime
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.data.options import ReadOptions, column_number
from neurotag.data.readers.grids import as_text
from neurotag.data.readers.workbook_size import STRAY_ADVICE, require_compact, require_filled
from neurotag.data.source import Opening, Source, TextSource
from neurotag.errors import require_package

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".ods")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path, start: bytes) -> bool:
    """Tell a workbook by its content, since many a file called .xls is text with tabs."""
    if not start.startswith(_ZIP):
        return start.startswith(_OLD_EXCEL)
    if path.suffix.lower() in _SUFFIXES or b"opendocument.spreadsheet" in start:
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/workbook") for name in archive.namelist())
    except zipfile.BadZipFile:
        return False


def sheet_source(path: Path, options: ReadOptions) -> TextSource:
    """Open one sheet of a workbook, as the lines of a CSV file."""
    source = Source(str(path), opening=Opening("sheet"))
    require_package("python_calamine", "A spreadsheet")
    from python_calamine import CalamineError, CalamineWorkbook

    require_compact(path, source)
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            sheet = _choose_sheet(workbook, source, options)
    except (CalamineError, OSError) as error:
        advice = "Save it again, with no password."
        if "Cell limit" in str(error):  # calamine has no class for this error
            advice = STRAY_ADVICE
        raise source.error(0, f"the workbook cannot be opened ({error}). {advice}") from None
    if sheet is None or sheet.start is None:
        return as_text(source, [])
    if not zipfile.is_zipfile(path) or path.suffix.lower() == ".xlsb":  # not yet measured
        filled = sum(len(row) - row.count("") for row in sheet.iter_rows())
        require_filled(sheet.height, sheet.width, filled, source)
    said = (f"sheet {sheet.name!r}",)
    source.opening = replace(source.opening, settings={"sheet": sheet.name}, description=said)
    return as_text(source, _rows(sheet, source))


def _choose_sheet(
    workbook: "CalamineWorkbook", source: Source, options: ReadOptions
) -> "CalamineSheet | None":
    """Give the sheet that `data.sheet` names, or else the only visible one with a table."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    names = workbook.sheet_names
    if options.sheet is None:
        sheets = [
            workbook.get_sheet_by_name(about.name)
            for about in workbook.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
        sheets = [sheet for sheet in sheets if sheet.start is not None]
        tables = [sheet for sheet in sheets if sheet.width > 1 and sheet.height > 1]
        if len(tables) == 1 and len(sheets) > 1:  # the others hold notes
            others = ", ".join(repr(sheet.name) for sheet in sheets if sheet is not tables[0])
            warning = f"only {tables[0].name!r} is read, not {others}; see data.sheet."
            source.opening = replace(source.opening, warnings=(warning,))
            sheets = tables
        if len(sheets) <= 1:
            return sheets[0] if sheets else None
        problem, names = "it has several sheets", [sheet.name for sheet in sheets]
    elif str(options.sheet) in names:
        return workbook.get_sheet_by_name(str(options.sheet))
    elif 1 <= (number := column_number(options.sheet) or 0) <= len(names):
        return workbook.get_sheet_by_index(number - 1)
    else:
        problem = f"it has no sheet {options.sheet}"
    choices = [f"data.sheet={workbook.sheet_names.index(name) + 1} for {name!r}" for name in names]
    raise source.error(0, f"{problem}. Set {', or '.join(choices)}.")


def _rows(sheet: "CalamineSheet", source: Source) -> Iterator[list[Any]]:
    for row in sheet.iter_rows():
        if row.count("") == len(row):  # a stray cell may lie under thousands of these
            yield []
            continue
        source.notes["cells that are dates, times or TRUE and FALSE, read as such"] += sum(
            isinstance(cell, bool | datetime.date | datetime.time | datetime.timedelta)
            for cell in row
        )
        yield row
