"""Excel and OpenDocument workbooks.

Calamine reads the cells, but returns a formula's error as a blank, and whatever value was saved for
a formula that was never worked out. So each format is also searched for those.
"""

import html
import io
import posixpath
import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from tollwise.io.sources.files import File, Format, Sheet
from tollwise.io.sources.foreign import refuse_foreign
from tollwise.io.sources.paths import ZIP, Archive, reporting_damage
from tollwise.io.tabular.grid import Fault, Grid
from tollwise.io.tabular.numbers import Style
from tollwise.model.errors import InputError, Notice, suggest
from tollwise.model.limits import check_memory, check_size

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 48  # even if it is empty: 32 in Calamine, and a pointer in each of two lists

_ERROR = "holds a formula's error, which would be read as a blank. Correct or clear it."
_UNCALCULATED = (
    "holds a formula with no saved value. Open the workbook in a spreadsheet, and save it."
)
_MERGED = "is merged with the cell to its left, and would be read as a blank. Unmerge them."

_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,9})(\d{1,18})"[^>/]*>')
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*?t="e")[^>]*?r="([A-Z]+)(\d+)"')
_FORMULA_CELL = re.compile(
    rb'<c (?P<kind>[^>]*?r="([A-Z]+)(\d+)"[^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)'
    rb"(?:<v ?/>|<v>(?P<value>[^<]*)</v>)?</c>"
)
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)((?: [^>]*)?)>")

_Faults = Iterator[tuple[str, int, int, str]]  # sheet, row from 1, column from 0, complaint


def _sheets(file: File) -> dict[str, Sheet] | Grid:
    """Return the sheet that the scenario names, or else every sheet that holds something."""
    data, where, sheet = file.data, file.where, file.options.sheet
    refuse_foreign(data, where, file.name)  # other programs use the same containers
    from python_calamine import CalamineWorkbook

    with reporting_damage(where, "not a readable workbook", "Save it again."):
        archive = Archive(data, where) if data.startswith(ZIP) else None
        parts = {
            str(member): archive.read(member, where)
            for member in (archive.members if archive else ())
            if archive and member.suffix in (".xml", ".rels")
        }
        faults = list(_xlsx_faults(parts, where) if archive else _xls_faults(data))
        faults += _ods_faults(parts.get("content.xml", b""), where)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(
                f"{where}: no sheet is named {sheet!r}. {suggest(sheet, book.sheet_names)}"
            )
        grids = {
            name: _grid(book.get_sheet_by_name(name), f"{where}, sheet {name!r}")
            for name in ([sheet] if sheet else book.sheet_names)
        }
    for name, row, column, complaint in faults:
        if name in grids:
            grids[name].faults.append(_fault(grids[name].where, row, column, complaint))
    if archive and PurePosixPath("xl/workbook.bin") in archive.members:
        for grid in (grid for grid in grids.values() if any("" in row for row in grid.rows[1:])):
            message = "in an .xlsb file, blanks cannot be told from errors. Save it as .xlsx."
            grid.notices.append(Notice("blank_field", f"{grid.where}: {message}"))
    return {name: Sheet(grid) for name, grid in grids.items() if grid.rows} or Grid(where, [], [])


def _grid(sheet: Any, where: str) -> Grid:
    """A cell that is merged down a column gives its value to each of those rows."""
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
        message = f"{len(filled):,} merged cell(s), such as {filled[0]}, repeat the value above."
        remedy = 'If they should not, unmerge them; if they should, set quiet = ["merged_cells"].'
        grid.notices.append(Notice("merged_cells", f"{where}: {message} {remedy}"))
    return grid


def _fault(where: str, row: int, column: int, complaint: str) -> Fault:
    return Fault(row, column, f"{where}: cell {_cell_name(row, column)} {complaint}")


def _cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(65 + column % 26) + letters, column // 26 - 1
    return f"{letters}{row}"


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _attribute(tag: bytes, name: bytes) -> str:
    found = re.search(rb"[ :]" + name + rb'="([^"]*)"', tag)
    return html.unescape(found[1].decode()) if found else ""


def _check_extent(where: str, cells: int) -> None:
    """Calamine holds every cell from a sheet's first to its last, and cannot report a failure."""
    check_size(where, cells, "spreadsheet cells")
    check_memory(where, f"a sheet of {cells:,} cells", _BYTES_PER_CELL * cells)


def _xlsx_faults(parts: dict[str, bytes], where: str) -> _Faults:
    """It also refuses a sheet too vast to hold."""
    book = parts.get("xl/workbook.xml", b"")
    relations = re.findall(rb"<[^<>]*Target=[^<>]*>", parts.get("xl/_rels/workbook.xml.rels", b""))
    targets = {_attribute(tag, b"Id"): _attribute(tag, b"Target") for tag in relations}
    # A program that cannot calculate asks the spreadsheet to, and saves zeros meanwhile.
    unopened = _attribute(book, b"fullCalcOnLoad") in ("1", "true")
    for tag in re.findall(rb"<(?:\w+:)?sheet [^<>]*>", book):
        name, target = _attribute(tag, b"name"), targets.get(_attribute(tag, b"id"), "")
        xml = parts.get(posixpath.join("/xl", target).lstrip("/"), b"")
        cells = _CELL.findall(xml)
        rows = max((int(row) for _, row in cells), default=0)
        width = max(map(_column, {letters for letters, _ in cells}), default=0) + 1
        _check_extent(where, rows * width)
        for letters, row in _ERROR_CELL.findall(xml) if b't="e"' in xml else ():
            yield name, int(row), _column(letters), _ERROR
        formulas = list(_FORMULA_CELL.finditer(xml)) if b"<f" in xml else []
        placeholders = unopened and all(cell["value"] in (None, b"", b"0") for cell in formulas)
        for cell in formulas:
            if placeholders or not (cell["value"] or b't="str"' in cell["kind"]):
                yield name, int(cell[3]), _column(cell[2]), _UNCALCULATED


def _xls_faults(data: bytes) -> _Faults:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    yield sheet.name, row + 1, column, _ERROR


def _ods_faults(xml: bytes, where: str) -> _Faults:
    """It also refuses a sheet too vast to hold, which a few repeated cells can make."""
    name, row, rows, column, width, height = "", 0, 1, 0, 0, 0
    for element, tag in _ODS_PART.findall(xml):
        if element == b"table":
            _check_extent(where, width * height)
            name, row, rows, width, height = _attribute(tag, b"name"), 0, 1, 0, 0
        elif element == b"table-row":
            row, rows, column = row + rows, _repeats(tag, b"number-rows-repeated"), 0
        else:
            if b'value-type="error"' in tag:
                yield name, row, column, _ERROR
            column += _repeats(tag, b"number-columns-repeated")
            if b"value-type=" in tag:
                width, height = max(width, column), row + rows - 1
    _check_extent(where, width * height)


def _repeats(tag: bytes, attribute: bytes) -> int:
    return int(_attribute(tag, attribute) or 1) if attribute in tag else 1


FORMAT = Format(signatures=(ZIP, _OLD_EXCEL), tables=_sheets)
