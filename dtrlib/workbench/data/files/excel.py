"""Reads one sheet of a workbook."""

from io import BytesIO
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from dtrlib.base.errors import InputError, suggest
from dtrlib.base.limits import require_at_most
from dtrlib.cohorts.names import find_column, plain
from dtrlib.workbench.data.files.decimals import as_text
from dtrlib.workbench.data.files.grid import HEADER_ROWS, Grid, Options, find_header, note_title

MAX_CELLS = 100_000_000


def read_excel(raw: bytes, source: str, options: Options) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(BytesIO(raw))
        chosen, notes = _choose_sheet(book, source, options)
        last_row, last_column = chosen.end or (0, 0)
        require_at_most(MAX_CELLS, last_row * last_column, f"The number of cells in {source}", "Save it as CSV.")
        cells = chosen.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"{source} cannot be read as a workbook ({error}). Unpack it, or save it again.") from None

    numbers = [number for number, row in enumerate(cells, 1) if any(str(cell).strip() for cell in row)]
    top = [[as_text(cell) for cell in cells[number - 1]] for number in numbers[:HEADER_ROWS]]
    place = find_header(top, numbers, source)
    rows = numbers[place + 1 :]
    if not rows:
        raise InputError(f"{source} has a header and no rows.")
    columns = [_as_array(column) for column in zip(*(cells[number - 1] for number in rows), strict=True)]
    return Grid(top[place], columns, np.array(rows), (*notes, *note_title(place)))


def _choose_sheet(book: CalamineWorkbook, source: str, options: Options) -> tuple[CalamineSheet, list[str]]:
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if (wanted := options.sheet) is not None:
        if (name := find_column(wanted, names)) is None:
            raise InputError(f"{source} has no sheet '{wanted}'.{suggest(wanted, names)} Its sheets are {names}.")
        return book.get_sheet_by_name(name), []
    used = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    if not used:
        raise InputError(f"{source} is empty.")
    if len(used) == 1:
        return used[0], []
    tables = [sheet for sheet in used if _may_hold_the_table(sheet, options)]
    if len(tables) != 1:
        sheets = [sheet.name for sheet in used]
        remedy = (
            "Save the one to join as a file of its own" if options.joined else f"Name one as {options.section}.sheet"
        )
        raise InputError(f"{source} has the sheets {sheets}. {remedy}.")
    return tables[0], [f"Of {len(used)} sheets, only '{tables[0].name}' can hold the table, so that was read."]


def _may_hold_the_table(sheet: CalamineSheet, options: Options) -> bool:
    """A table has an id, a time, a treatment and an outcome, for which notes and most codebooks are too narrow.

    Records may be just an id and a time.
    """
    if sheet.width < (4 if options.section == "data" else 2):
        return False
    id = options.id
    return id is None or any(plain(cell) == plain(id) for row in sheet.to_python(nrows=HEADER_ROWS) for cell in row)


def _as_array(cells: tuple[Any, ...]) -> pa.Array:
    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array(map(as_text, cells), pa.string())
