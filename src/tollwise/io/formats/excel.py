"""Read Excel and OpenDocument workbooks, with a table for each sheet.

The library Calamine reads the cells. But it returns a formula's error as a blank, and for a formula
that was never calculated it returns whatever value was saved. So the file is also searched for such
cells: the XML inside an `.xlsx` or `.ods` directly, and an old `.xls` through xlrd. Each such cell
becomes a `Fault`, which is an error only if its column is read.
"""

import html
import io
import posixpath
import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from tollwise.core.errors import Notice
from tollwise.core.formatting import counted
from tollwise.core.limits import check_memory, check_size
from tollwise.io.sources.files import File, Format, Sheet
from tollwise.io.sources.foreign import refuse_foreign
from tollwise.io.sources.paths import ZIP, Archive, reporting_damage
from tollwise.io.tabular.grid import Fault, Grid
from tollwise.io.tabular.numbers import Style

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # An `.xls` file starts with these bytes. The others are zips.
# Even an empty cell takes this much memory: 32 bytes in Calamine, and a pointer in two lists.
_BYTES_PER_CELL = 48

# Each of these complaints follows the name of a cell, as in "cell B7 holds ...".
_ERROR = "holds a formula's error, which would be read as a blank. Correct or clear it."
_UNCALCULATED = (
    "holds a formula with no saved value. Open the workbook in a spreadsheet, and save it."
)
_MERGED = "is merged with the cell to its left, and would be read as a blank. Unmerge them."

# In the XML of an `.xlsx`, a cell is `<c r="B7">`, with its formula in `<f>` and its value in
# `<v>`. These patterns capture the letters of a cell's column and the number of its row.
_CELL = re.compile(rb'<c [^>]*?r="([A-Z]{1,9})(\d{1,18})"[^>/]*>')
_PREFIX = re.compile(rb"(</?)\w+:")  # some programs write `<x:c>` for `<c>`, and so on
_ERROR_CELL = re.compile(rb'<c (?=[^>]*?t="e")[^>]*?r="([A-Z]+)(\d+)"')
_FORMULA_CELL = re.compile(
    rb'<c (?P<kind>[^>]*?r="([A-Z]+)(\d+)"[^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)'
    rb"(?:<v ?/>|<v>(?P<value>[^<]*)</v>)?</c>"
)
# In the XML of an `.ods`, this captures the name and the attributes of a sheet, a row or a cell.
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)((?: [^>]*)?)>")

# Each item has a sheet's name, a row counted from 1, a column counted from 0, and a complaint.
_Faults = Iterator[tuple[str, int, int, str]]


def _sheets(file: File) -> dict[str, Sheet] | Grid:
    """Return the sheet that the scenario names, or else every sheet that holds something."""
    data, where, sheet = file.data, file.where, file.options.sheet
    refuse_foreign(data, where, file.name)  # other programs use the same containers
    from python_calamine import CalamineWorkbook

    with reporting_damage(where, "not a readable workbook", "Save it again."):
        archive = Archive(data, where) if data.startswith(ZIP) else None
        faults = list(_zipped_faults(archive, where) if archive else _xls_faults(data))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        # `File.grid` refuses a name that no sheet has, and lists the sheets that there are.
        names = [sheet] if sheet and sheet in book.sheet_names else book.sheet_names
        grids = {name: _grid(book.get_sheet_by_name(name), where) for name in names}
    for name, row, column, complaint in faults:
        if name in grids:
            grids[name].faults.append(_fault(grids[name].where, row, column, complaint))
    if archive and PurePosixPath("xl/workbook.bin") in archive.members:
        for grid in (grid for grid in grids.values() if any("" in row for row in grid.rows[1:])):
            message = "in an .xlsb file, blanks cannot be told from errors. Save it as .xlsx."
            grid.notices.append(Notice("blank_field", f"{grid.where}: {message}"))
    return {name: Sheet(grid) for name, grid in grids.items() if grid.rows} or Grid(where, [], [])


def _grid(sheet: Any, workbook: str) -> Grid:
    """Return the cells of one of Calamine's sheets.

    A cell that is merged down a column gives its value to each of those rows that is not empty,
    with a warning. A cell that is merged across a row makes a fault of each cell that it hides.
    """
    where = f"{workbook}, sheet {sheet.name!r}"
    rows = sheet.to_python(skip_empty_area=False)
    faults, filled = [], []
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if top >= len(rows) or left >= len(rows[top]) or rows[top][left] == "":
            continue
        for row in range(top + 1, min(bottom + 1, len(rows))):
            if rows[row].count("") < len(rows[row]):
                rows[row][left] = rows[top][left]
                filled.append(_cell_name(row + 1, left))
        hidden = range(left + 1, min(right + 1, len(rows[top])))
        faults += [_fault(where, top + 1, column, _MERGED) for column in hidden]
    grid = Grid.of(where, rows)
    grid.style, grid.faults = Style(typed_by_hand=True), faults
    if filled:
        cells = f"{counted(len(filled), 'merged cell')}, such as {filled[0]}"
        message = f"the value above is repeated in {cells}"
        remedy = 'If that is wrong, unmerge the cells; if not, set quiet = ["merged_cells"].'
        grid.notices.append(Notice("merged_cells", f"{where}: {message}. {remedy}"))
    return grid


def _fault(where: str, row: int, column: int, complaint: str) -> Fault:
    return Fault(row, column, f"{where}: cell {_cell_name(row, column)} {complaint}")


def _cell_name(row: int, column: int) -> str:
    """Return a cell's name, such as "B7", from its row (from 1) and its column (from 0)."""
    letters = ""
    while column >= 0:
        letters, column = chr(65 + column % 26) + letters, column // 26 - 1
    return f"{letters}{row}"


def _column(letters: bytes) -> int:
    """Return the index, from 0, of the column with these letters."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _attribute(tag: bytes, name: bytes) -> str:
    """Return the value of an attribute in an XML tag, or "" if the tag lacks it."""
    match = re.search(rb"[ :]" + name + rb'="([^"]*)"', tag)
    return html.unescape(match[1].decode()) if match else ""


def _check_extent(where: str, cells: int) -> None:
    """Refuse a sheet that spans too many cells, before Calamine tries to read it.

    Calamine holds every cell from a sheet's first to its last, and cannot report a lack of memory.
    """
    check_size(where, cells, "spreadsheet cells")
    check_memory(where, f"a sheet of {cells:,} cells", _BYTES_PER_CELL * cells)


def _zipped_faults(archive: Archive, where: str) -> _Faults:
    """Yield the faults of an `.xlsx` or an `.ods`. Each search finds nothing in the other kind."""
    members = [member for member in archive.members if member.suffix in (".xml", ".rels")]
    parts = {str(member): archive.read(member, where) for member in members}
    yield from _xlsx_faults(parts, where)
    yield from _ods_faults(parts.get("content.xml", b""), where)


def _xlsx_faults(parts: dict[str, bytes], where: str) -> _Faults:
    """Yield the errors and uncalculated formulas of an `.xlsx`, given its XML files by path.

    A sheet that is too large to hold is refused.
    """
    book = parts.get("xl/workbook.xml", b"")
    relations = re.findall(rb"<[^<>]*Target=[^<>]*>", parts.get("xl/_rels/workbook.xml.rels", b""))
    targets = {_attribute(tag, b"Id"): _attribute(tag, b"Target") for tag in relations}
    # A library that writes formulas without calculating them sets this flag, and may save zeros.
    pending = _attribute(book, b"fullCalcOnLoad") in ("1", "true")
    for tag in re.findall(rb"<(?:\w+:)?sheet [^<>]*>", book):
        name, target = _attribute(tag, b"name"), targets.get(_attribute(tag, b"id"), "")
        xml = parts.get(posixpath.join("/xl", target).lstrip("/"), b"")
        xml = _PREFIX.sub(rb"\1", xml) if b":sheetData" in xml else xml
        cells = _CELL.findall(xml)
        rows = max((int(row) for _, row in cells), default=0)
        width = max(map(_column, {letters for letters, _ in cells}), default=0) + 1
        _check_extent(where, rows * width)
        for letters, row in _ERROR_CELL.findall(xml) if b't="e"' in xml else ():
            yield name, int(row), _column(letters), _ERROR
        formulas = list(_FORMULA_CELL.finditer(xml)) if b"<f" in xml else []
        placeholders = pending and all(cell["value"] in (None, b"", b"0") for cell in formulas)
        for cell in formulas:
            if placeholders or not (cell["value"] or b't="str"' in cell["kind"]):
                yield name, int(cell[3]), _column(cell[2]), _UNCALCULATED


def _xls_faults(data: bytes) -> _Faults:
    """Yield the cells of an `.xls` that hold a formula's error."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    yield sheet.name, row + 1, column, _ERROR


def _ods_faults(xml: bytes, where: str) -> _Faults:
    """Yield the cells of an `.ods` that hold a formula's error.

    A sheet that is too large to hold is refused. A small file can describe such a sheet, since one
    tag may stand for any number of repeated rows or cells.
    """
    name, row, row_repeats, column, width, height = "", 0, 1, 0, 0, 0
    for element, tag in _ODS_PART.findall(xml):
        if element == b"table":
            _check_extent(where, width * height)
            name, row, row_repeats, width, height = _attribute(tag, b"name"), 0, 1, 0, 0
        elif element == b"table-row":
            row, row_repeats, column = row + row_repeats, _repeats(tag, b"number-rows-repeated"), 0
        else:
            if b'value-type="error"' in tag:
                yield name, row, column, _ERROR
            column += _repeats(tag, b"number-columns-repeated")
            if b"value-type=" in tag:
                width, height = max(width, column), row + row_repeats - 1
    _check_extent(where, width * height)


def _repeats(tag: bytes, attribute: bytes) -> int:
    """Return how many rows or cells a tag of an `.ods` stands for."""
    return int(_attribute(tag, attribute) or 1) if attribute in tag else 1


FORMAT = Format(signatures=(ZIP, _OLD_EXCEL), tables=_sheets)
