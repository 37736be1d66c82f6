"""Tell what a file is from its contents, and get its tables."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from tollwise.io.columns import LINKS, NODES, TRIPS, TURNS, Layout, key
from tollwise.io.formats import ciudadsim, esri, geojson, gmns, parquet, sqlite, tntp
from tollwise.io.formats.foreign import refuse_foreign
from tollwise.io.grid import Grid, split_text
from tollwise.io.places import ZIP, Place
from tollwise.io.schema import FileOptions
from tollwise.io.text import decode
from tollwise.io.trips import find_matrix
from tollwise.model.errors import InputError, first_few, suggest

_HDF5 = b"\x89HDF"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NOTES = (".md", ".pdf", ".toml", ".log", ".yml", "")  # suffixes of what is no table


class Sheet(NamedTuple):
    """One of a file's tables."""

    top: Grid  # enough of it to tell what it holds
    load: Callable[[], Grid]


class File:
    """An opened file. Its `kind` is "omx", "ciudadsim", "tntp", "database" or "tables"."""

    def __init__(self, place: Place, options: FileOptions) -> None:
        self.place, self.where, self._options = place, str(place), options
        self.data = data = place.read()
        self.kind, self.text = "tables", ""
        if data.startswith(_HDF5):
            self.kind = "omx"
        elif data.startswith(sqlite.MARK):
            self.kind = "database"
        elif ciudadsim.is_ciudadsim(data) and not data.startswith((ZIP, parquet.MARK)):
            self.kind = "ciudadsim"
        elif not (data.startswith(parquet.MARK) or esri.is_esri(data)):
            refuse_foreign(data, self.where, place.suffix or place.name)
            if not data.startswith((ZIP, _OLD_EXCEL)):
                self.text = decode(data, self.where, options.encoding)
                if tntp.is_tntp(self.text) or place.suffix == ".tntp":
                    self.kind = "tntp"
        self._sheets: dict[str, Sheet] | None = None

    @functools.cached_property
    def database(self) -> sqlite.Database:
        """Only of that kind."""
        return sqlite.Database(self.place, self.data)

    def sheets(self, layout: Layout) -> dict[str, Sheet]:
        """Its tables, by name. A file that can hold only one gives it no name."""
        if self._sheets is None:
            self._sheets = self._open(layout)
        return self._sheets

    def grid(self, layout: Layout, options: FileOptions | None = None) -> Grid:
        """The table of some layout: the one that `sheet` names, or the only one that fits."""
        options = options or self._options
        sheets = self.sheets(layout)
        name = options.sheet
        if name not in sheets:
            name = self.choose(layout, options) if len(sheets) > 1 else None
        if options.sheet not in (None, name) and self.kind == "database":
            raise InputError(
                f"{self.where}: no table is named {options.sheet!r}. "
                + suggest(options.sheet or "", sheets)
            )
        named = [own for own in sheets if key(own) == layout.kind]
        grid = sheets[name if name is not None else (named or list(sheets))[0]].load()
        grid.style = grid.style._replace(decimal=options.decimal)
        return grid

    def choose(self, layout: Layout, options: FileOptions) -> str | None:
        """The one table that seems to be of some layout, if there is one."""
        sheets = self.sheets(layout)
        fitting = [name for name, sheet in sheets.items() if _holds(sheet.top, layout, options)]
        if not fitting and layout is LINKS:  # their times may be in paired columns, or in curves
            fitting = [name for name, sheet in sheets.items() if _may_be_links(sheet.top, options)]
        if len(fitting) > 1 and self.kind == "database":
            fitting = [name for name in fitting if key(name) == layout.kind] or fitting
        if len(fitting) > 1 and options.sheet is None:
            setting = {"nodes": "nodes_sheet", "turns": "turns_sheet"}.get(layout.kind, "sheet")
            raise InputError(
                f"{' and '.join(sheets[name].top.where for name in fitting)} could each hold the "
                f'{layout.kind}. Choose in the scenario: {setting} = "its name".'
            )
        return fitting[0] if fitting else None

    def _open(self, layout: Layout) -> dict[str, Sheet]:
        if self.kind == "database":
            database = self.database
            if not database.names:
                raise InputError(f"{self.where} holds no tables. It should hold the {layout.kind}.")
            return {
                name: Sheet(database.header(name), functools.partial(database.grid, name))
                for name in database.names
            }
        grids = self._grids(layout)
        return {
            name: Sheet(grid, functools.partial(grids.__getitem__, name))
            for name, grid in grids.items()
        }

    def _grids(self, layout: Layout) -> dict[str, Grid]:
        data, text, where = self.data, self.text, self.where
        if data.startswith((ZIP, _OLD_EXCEL)):
            from tollwise.io.formats.excel import read_sheets

            return read_sheets(data, where, self._options.sheet)
        if data.startswith(parquet.MARK):
            return {"": parquet.read_grid(data, where, layout, self._options)}
        if self.kind in ("omx", "ciudadsim"):
            raise InputError(f"{where} is not a table of {layout.kind}. Give them as a table.")
        if esri.is_esri(data):
            return {"": esri.read_grid(self.place, data, self._options.encoding)}
        start = text[:5000].lstrip()
        if start.startswith("{") or self.place.suffix.endswith("json"):
            return {"": geojson.read_grid(text, where)}
        first = start.partition("\n")[0].rstrip()
        if layout is NODES and (
            self.kind == "tntp" or (first.endswith(";") and first.count(";") == 1)
        ):
            return {"": tntp.node_grid(text, where)}
        return {"": split_text(text, where)}


def _holds(grid: Grid, layout: Layout, options: FileOptions) -> bool:
    renamed = options.columns
    if grid.find_header(layout, renamed) is None:
        return layout is TRIPS and find_matrix(grid) is not None
    if layout.kind == "links":
        timed = any(grid.has(layout, role, renamed) for role in ("free_flow_time", "free_speed"))
        return timed or gmns.is_gmns(grid) or not layout.required
    if layout is NODES:
        drawn = any(grid.has(NODES, role, renamed) for role in ("x", "geometry", "is_centroid"))
        return drawn and grid.find_header(LINKS, {}) is None
    return layout is not TRIPS or not grid.has(LINKS, "free_flow_time")


def _may_be_links(grid: Grid, options: FileOptions) -> bool:
    other = (grid.find_header(layout, {}) is not None for layout in (TRIPS, TURNS))
    return grid.find_header(LINKS, options.columns) is not None and not any(other)


def file_in(folder: Place, *stems: str) -> Place:
    """The file in a folder that has one of some names, or else the only table in an archive."""
    inside = folder.children()
    if folder.suffix == ".gdb":
        refuse_foreign(b"\0", str(folder), ".gdbtable")
    shapefiles = {place.name.removesuffix(".shp") for place in inside if place.suffix == ".shp"}
    files = [
        place
        for place in inside
        if place.suffix not in _NOTES
        and not place.name.startswith(("readme", "licen"))
        and not (place.suffix in esri.SIDECARS and place.name.split(".")[0] in shapefiles)
    ]
    for stem in stems:
        named = [place for place in files if place.name.removesuffix(place.suffix) == stem]
        if len(named := [place for place in named if place.suffix == ".csv"] or named) == 1:
            return named[0]
    if len(files) == 1 and folder.archive is not None:
        return files[0]
    listed = first_few((place.path.name for place in inside), len(inside), 10) or "nothing"
    raise InputError(
        f"{folder} holds {listed}, and no {stems[0]}.csv. Name a file in it, as in "
        f'"{folder.path.name}/{(files or inside or [folder])[0].path.name}".'
    )
