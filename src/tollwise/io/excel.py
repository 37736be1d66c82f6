"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile

from python_calamine import CalamineWorkbook

from tollwise.io.table import Grid
from tollwise.model.errors import InputError, suggest
from tollwise.model.limits import check_size

_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,9})(\d{1,18})"[^>/]*>')
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*?t="e")[^>]*?r="(\w+)"')
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?r="(\w+)"[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def read_sheets(data: bytes, where: str, sheet: str | None) -> list[Grid]:
    """The named sheet, or every sheet that holds something."""
    try:
        if data.startswith(b"PK"):
            _inspect(data, where)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(
                f"{where}: no sheet is named {sheet!r}. {suggest(sheet, book.sheet_names)}"
            )
        cells = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's Rust panics are not `Exception`s
        raise InputError(f"{where}: not a readable workbook ({error}). Save it again.") from None
    grids = [Grid.of(f"{where}, sheet {name!r}", rows) for name, rows in cells.items()]
    return [grid for grid in grids if grid.rows] or [Grid(where, [], [])]


def _inspect(data: bytes, where: str) -> None:
    """Refuse what the reader would mishandle: a sheet too vast to hold, and cells like #REF!."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(where, sum(entry.file_size for entry in archive.infolist()), "bytes")
        for name in archive.namelist():
            if "worksheets/" not in name:
                continue
            xml = archive.read(name)
            if b't="e"' in xml and (error := _ERROR_CELL.search(xml)):
                raise InputError(
                    f"{where}: cell {error[1].decode()} holds a formula's error, which would be "
                    "read as a blank. Correct or clear it."
                )
            if b"<f>" in xml and (formula := _UNCALCULATED.search(xml)):
                raise InputError(
                    f"{where}: cell {formula[1].decode()} holds a formula with no saved value. "
                    "Open the workbook in a spreadsheet, and save it."
                )
            cells = _CELL.findall(xml)
            rows = max((int(row) for _, row in cells), default=0)
            widths = (
                sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                for letters in {letters for letters, _ in cells}
            )
            check_size(where, rows * max(widths, default=0), "spreadsheet cells")
