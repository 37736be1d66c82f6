"""Read Esri's shapefiles, and dBASE tables (DBF) with or without a shapefile.

A shapefile is several files with one name: `.shp` holds the shapes, `.dbf` the table, `.prj` the
coordinate system and `.cpg` the encoding. A scenario may name the `.shp` or the `.dbf`.

The library pyshp (`shapefile`) parses the files, and the result is a `Grid` of raw cells. `FORMAT`
tells the code that opens files how to recognise and read this format.
"""

import codecs
import io
import logging
import warnings

from tollwise.core.errors import InputError
from tollwise.io.sources.files import File, Format
from tollwise.io.sources.paths import reporting_damage
from tollwise.io.tabular import shapes
from tollwise.io.tabular.grid import Grid, check_table_size, typed_cells
from tollwise.io.tabular.text import decode

# Files with these suffixes belong to the `.shp` of the same name, and are not separate tables.
_COMPANIONS = (".dbf", ".shx", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".xml", ".shp.xml")
_SHP = b"\0\0\x27\x0a"  # A `.shp` file starts with these bytes.
_DBF_VERSIONS = b"\x03\x30\x31\x83\x8b\xf5"  # A DBF starts with one of these bytes.


def _is_dbf(file: File) -> bool:
    """Return whether a file starts as a DBF does: with a version, and then a date."""
    data = file.data
    # The header has 32 bytes. Byte 2 is a month and byte 3 a day, and text would have no zeros.
    dated = len(data) > 32 and data[2] <= 12 and data[3] <= 31 and b"\0" in data[4:32]
    return dated and data[0] in _DBF_VERSIONS


def _table(file: File) -> Grid:
    """Return the table with its shapes and coordinate system, given the `.shp` or the `.dbf`."""
    import shapefile

    data, where = file.data, file.where

    def beside(suffix: str) -> bytes | None:
        place = file.beside.get(file.name.rsplit(".", 1)[0] + suffix)
        return None if place is None else place.read()

    shp, dbf = (data, beside(".dbf")) if data.startswith(_SHP) else (beside(".shp"), data)
    if dbf is None:
        raise InputError(f"{where}: its table, the .dbf file, is not beside it. Copy that too.")
    logging.getLogger(shapefile.__name__).setLevel(logging.ERROR)
    with (
        reporting_damage(where, "not a whole shapefile or DBF", "Export it again."),
        warnings.catch_warnings(action="ignore"),  # pyshp warns of damage that is checked for here
    ):
        # Latin-1 takes any bytes, so that text can be decoded later as in any other file.
        table = shapefile.Reader(dbf=io.BytesIO(dbf), encoding="latin-1")
        header = [field[0] for field in table.fields[1:]]  # the first is the deletion flag
        # A count of more records than bytes is damage, which reading the records will report.
        if len(table) <= len(dbf):
            check_table_size(where, len(table), len(header), file.layout)
        records = list(table.iterRecords())
        geometry = None
        if shp is not None:
            lines = [shape.points for shape in shapefile.Reader(shp=io.BytesIO(shp)).iterShapes()]
            if len(lines) != len(table):
                raise ValueError(f"{len(lines):,} shapes for {len(table):,} records")
            # Deleted records are skipped, so each record finds its shape by its position, `oid`.
            geometry = shapes.from_points([lines[record.oid] for record in records])
    encoding = file.options.encoding or _code_page(beside(".cpg"))

    def text(cell: object) -> object:
        """Return a cell that was read as Latin-1, decoded again in its true encoding."""
        plain = not isinstance(cell, str) or cell.isascii()
        return cell if plain else decode(str(cell).encode("latin-1"), where, encoding)

    columns = [typed_cells([text(record[i]) for record in records]) for i in range(len(header))]
    grid = Grid.of_columns(where, [str(text(name)) for name in header], columns, geometry)
    grid.crs = (beside(".prj") or b"").decode("latin-1").strip() or None
    return grid


def _code_page(declared: bytes | None) -> str | None:
    """Return the encoding that a `.cpg` file names, or None if Python does not know that name."""
    try:
        return codecs.lookup((declared or b"").decode("ascii").strip()).name
    except (LookupError, ValueError):
        return None


FORMAT = Format(
    signatures=(_SHP,), resembles=_is_dbf, companions={".shp": _COMPANIONS}, tables=_table
)
