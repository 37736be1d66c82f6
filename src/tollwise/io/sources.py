"""Work out what a source is, from its contents, and hand it to the right reader."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.io import ciudadsim, gmns, tntp
from tollwise.io.columns import LINKS, NODES, TRIPS, Layout, key
from tollwise.io.frames import frame_grid
from tollwise.io.headers import check_link_header
from tollwise.io.links import NetworkFile, looks_like_trips, read_links, refuse_trip_table
from tollwise.io.nodes import geojson_grid, place_nodes
from tollwise.io.schema import DemandSpec, FileOptions, NetworkSpec
from tollwise.io.table import Grid, split_text
from tollwise.io.text import decode, read_bytes
from tollwise.io.trips import TripFile, find_matrix, from_array, read_trips
from tollwise.model.errors import InputError

_DATA_SETTING = "TOLLWISE_DATA"  # an environment variable, with which a path may begin
_HDF5 = b"\x89HDF"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Sources:
    """Opens the files and in-memory tables of one scenario, and remembers each file's digest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.digests: dict[str, str] = {}

    def network(self, spec: NetworkSpec) -> NetworkFile:
        """The links, with coordinates if the scenario names nodes."""
        found = self._links(spec)
        if spec.nodes is not None:
            table = self._nodes(spec).table(NODES, spec.node_columns)
            found.network = place_nodes(found.network, table, found.notices)
        return found

    def trips(self, spec: DemandSpec) -> TripFile:
        """One class's trips."""
        path = self._path(spec.trips)
        if path is None:
            if isinstance(spec.trips, np.ndarray) and spec.trips.dtype.names is None:
                return from_array("the trips array", spec.trips)
            return read_trips(frame_grid(spec.trips, TRIPS, spec), spec.columns)
        if path.is_dir():
            path = _beside(path, "demand.csv") or path / "demand.csv"
        data, where = self._read(path), str(path)
        if data.startswith(_HDF5):
            from tollwise.io import omx

            return omx.read_trips(data, where, spec.matrix, spec.lookup)
        if ciudadsim.is_ciudadsim(data):
            return ciudadsim.read_trips(data, where)
        if not data.startswith(_WORKBOOKS):
            text = decode(data, where, spec.encoding)
            if tntp.is_tntp(text) or path.suffix.lower() == ".tntp":
                return tntp.read_trips(text, where)
        return read_trips(_grid(data, where, TRIPS, spec), spec.columns)

    def _links(self, spec: NetworkSpec) -> NetworkFile:
        path = self._path(spec.links)
        folder = None
        if path is None:
            grid = frame_grid(spec.links, LINKS, spec)
        else:
            if path.is_dir():
                folder, path = path, _beside(path, "link.csv") or path / "link.csv"
            data, where = self._read(path), str(path)
            if data.startswith(_HDF5):
                raise looks_like_trips(where)
            if ciudadsim.is_ciudadsim(data):
                return ciudadsim.read_network(data, where)
            if not data.startswith(_WORKBOOKS):
                text = decode(data, where, spec.encoding)
                if tntp.is_tntp(text) or path.suffix.lower() == ".tntp":
                    return tntp.read_network(text, where, spec.columns)
            grid = _grid(data, where, LINKS, spec)
        if folder is not None or gmns.is_gmns(grid):
            nodes, config = (self._companion(path, name, spec) for name in ("node", "config"))
            if nodes is None and spec.nodes is not None:
                nodes = self._nodes(spec)
            return gmns.read_network(grid, nodes, config, spec)
        if grid.find_header(LINKS, spec.columns) is None:
            refuse_trip_table(grid)
        table = grid.table(LINKS, spec.columns)
        found = read_links(table)
        found.notices += check_link_header(table, spec.time_unit)
        return found

    def _nodes(self, spec: NetworkSpec) -> Grid:
        options = spec.model_copy(update={"sheet": spec.nodes_sheet, "columns": spec.node_columns})
        path = self._path(spec.nodes)
        if path is None:
            return frame_grid(spec.nodes, NODES, options)
        data, where = self._read(path), str(path)
        if not data.startswith(_WORKBOOKS):
            text = decode(data, where, spec.encoding)
            if text.lstrip().startswith("{") or path.suffix.lower().endswith("json"):
                return geojson_grid(text, where)
            first = text.lstrip().partition("\n")[0].rstrip()
            if path.suffix.lower() == ".tntp" or (first.endswith(";") and first.count(";") == 1):
                return tntp.node_grid(text, where)
        return _grid(data, where, NODES, options)

    def _companion(self, links: Path | None, name: str, spec: NetworkSpec) -> Grid | None:
        path = links and _beside(links.parent, f"{name}.csv")
        return None if path is None else _grid(self._read(path), str(path), NODES, spec)

    def _path(self, source: Any) -> Path | None:
        if not isinstance(source, str | os.PathLike):
            return None
        if "\0" in str(source) or len(str(source)) > 4000:
            raise InputError(f"{str(source)[:60]!r} is not a file name.")
        if str(source).startswith(f"${_DATA_SETTING}/"):
            if not (data := os.environ.get(_DATA_SETTING)):
                raise InputError(f"{source}: set {_DATA_SETTING} to the folder of public data.")
            source = Path(data).absolute() / str(source).partition("/")[2]
        path = self._folder / source
        return path if os.path.lexists(path) else self._folder / str(source).replace("\\", "/")

    def _read(self, path: Path) -> bytes:
        data = read_bytes(path)
        self.digests[str(path.resolve())] = hashlib.sha256(data).hexdigest()
        return data


def _beside(folder: Path, name: str) -> Path | None:
    return next((file for file in sorted(folder.glob("*")) if file.name.lower() == name), None)


def _grid(data: bytes, where: str, layout: Layout, options: FileOptions) -> Grid:
    if data.startswith(_WORKBOOKS):
        from tollwise.io.excel import read_sheets

        grid = _pick_sheet(read_sheets(data, where, options.sheet), layout, options)
    else:
        grid = split_text(decode(data, where, options.encoding), where)
    grid.decimal = options.decimal
    return grid


def _pick_sheet(sheets: list[Grid], layout: Layout, options: FileOptions) -> Grid:
    """The one sheet that holds this kind of table."""

    def holds(grid: Grid) -> bool:
        at = grid.find_header(layout, options.columns)
        if at is None:
            return layout is TRIPS and find_matrix(grid) is not None
        found = layout.match(list(grid.rows[at]), options.columns)
        timed = "free_flow_time" in LINKS.match(list(grid.rows[at]), {})
        if layout is LINKS:
            return "free_flow_time" in found or gmns.is_gmns(grid)
        return "x" in found if layout is NODES else not timed

    fitting = [grid for grid in sheets if holds(grid)]
    if len(fitting) > 1:
        setting = "nodes_sheet" if layout is NODES else "sheet"
        raise InputError(
            f"{' and '.join(grid.where for grid in fitting)} could each hold the {layout.kind}. "
            f'Choose in the scenario: {setting} = "its name".'
        )
    named = [grid for grid in sheets if key(grid.where).endswith(f"sheet{layout.kind}")]
    return (fitting or named or sheets)[0]
