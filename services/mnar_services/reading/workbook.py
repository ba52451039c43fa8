"""Excel and OpenDocument workbooks."""

import io
import zipfile
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from mnar_services.reading.description import Reading
from mnar_services.reading.formats import require_unpacked_size
from mnar_services.reading.header import SAMPLE_ROWS, header_index
from mnar_services.reading.options import ReadOptions
from mnar_services.reading.raw import RawColumn, RawTable, array_of, choose_table, require_size, spelled, unreadable
from mnar_services.settings import Settings


def read_workbook(data: bytes, options: ReadOptions, settings: Settings) -> RawTable:
    if data.startswith(b"PK"):
        require_unpacked_size(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()), settings)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except CalamineError:
        cause = "The file is not a workbook that can be opened: it is damaged, has a password, or is another archive."
        raise unreadable(cause, "Upload the data file itself, unpacked and without a password.") from None
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is None:
        names = [name for name in names if book.get_sheet_by_name(name).height]
    sheet = book.get_sheet_by_name(choose_table(names, options.sheet))
    require_size(sheet.height, sheet.width, settings)
    rows = _cells(sheet)
    header = header_index([[*map(spelled, row)] for row in rows[:SAMPLE_ROWS]], options.header_row)
    columns = [
        RawColumn(spelled(name), array_of(cells, options.decimal)) for name, *cells in zip(*rows[header:], strict=True)
    ]
    return RawTable(columns, Reading(format="excel", header_row=header + 1, sheet=sheet.name))


def _cells(sheet: CalamineSheet) -> list[list[Any]]:
    """A cell that is merged downwards, as a subject's id often is, holds for all its rows."""
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if column < len(row):
                row[column] = rows[top][column]
    return rows
