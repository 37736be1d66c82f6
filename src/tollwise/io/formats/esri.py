"""Shapefiles, and dBASE tables (DBF) with or without one."""

import codecs
import io
import logging
import warnings

from tollwise.io.formats import shapes
from tollwise.io.grid import Grid, typed_cells
from tollwise.io.places import Place
from tollwise.io.text import decode
from tollwise.model.errors import InputError
from tollwise.model.geometry import Geometry

SIDECARS = (".dbf", ".shx", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".xml")

_SHP = b"\0\0\x27\x0a"
_DBF_VERSIONS = b"\x03\x30\x31\x83\x8b\xf5"


def is_esri(data: bytes) -> bool:
    """Whether this is a shapefile's main file, or a DBF: a version, and then a date."""
    dated = len(data) > 32 and data[2] <= 12 and data[3] <= 31 and b"\0" in data[4:32]
    return data.startswith(_SHP) or (dated and data[0] in _DBF_VERSIONS)


def read_grid(place: Place, data: bytes, encoding: str | None) -> Grid:
    """Given either file, read the table, and the shapes and coordinate system beside it."""
    import shapefile

    def beside(suffix: str) -> bytes | None:
        found = place.parent.child(place.name.removesuffix(place.suffix) + suffix)
        return None if found is None else found.read()

    shp, dbf = (data, beside(".dbf")) if data.startswith(_SHP) else (beside(".shp"), data)
    if dbf is None:
        raise InputError(f"{place}: its table, the .dbf file, is not beside it. Copy that too.")
    logging.getLogger(shapefile.__name__).setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of what is checked here
            # Latin-1 takes any bytes, so that text can be decoded later as in any other file.
            table = shapefile.Reader(dbf=io.BytesIO(dbf), encoding="latin-1")
            records = list(table.iterRecords())
            header = [field[0] for field in table.fields[1:]]
            geometry = None
            if shp is not None:
                lines = [own.points for own in shapefile.Reader(shp=io.BytesIO(shp)).iterShapes()]
                if len(lines) != len(table):
                    raise ValueError(f"{len(lines):,} shapes for {len(table):,} records")
                geometry = shapes.from_points([lines[record.oid] for record in records])
    except Exception as error:  # damage is reported with many types
        raise InputError(
            f"{place}: not a whole shapefile or DBF ({error}). Export it again."
        ) from None
    return _grid(
        place, header, records, geometry, encoding or _code_page(beside(".cpg")), beside(".prj")
    )


def _grid(
    place: Place,
    header: list[str],
    records: list[list[object]],
    geometry: Geometry | None,
    encoding: str | None,
    projection: bytes | None,
) -> Grid:
    def text(cell: object) -> object:
        plain = not isinstance(cell, str) or cell.isascii()
        return cell if plain else decode(str(cell).encode("latin-1"), str(place), encoding)

    columns = [typed_cells([text(record[at]) for record in records]) for at in range(len(header))]
    grid = Grid.of_columns(str(place), [str(text(name)) for name in header], columns, geometry)
    grid.crs = (projection or b"").decode("latin-1").strip() or None
    return grid


def _code_page(declared: bytes | None) -> str | None:
    try:
        return codecs.lookup((declared or b"").decode("ascii").strip()).name
    except (LookupError, ValueError):
        return None
