"""Open what a scenario names, in a file or in memory, and hand it to the reader of its format."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.io.audit import Audit
from tollwise.io.columns import GMNS_LINKS, JOINED, LINKS, NODES, TRIPS, TURNS, Layout
from tollwise.io.containers import File, file_in
from tollwise.io.formats import aequilibrae, ciudadsim, gmns, tntp
from tollwise.io.formats.frames import frame_grid
from tollwise.io.grid import Grid
from tollwise.io.links import looks_like_trips, read_links, refuse_trip_table
from tollwise.io.places import Place, Store
from tollwise.io.schema import DemandSpec, FileOptions, NetworkSpec
from tollwise.io.source import NetworkSource
from tollwise.io.table import Table
from tollwise.io.trips import TripFile, from_array, read_trips
from tollwise.model.errors import InputError


class Inputs:
    """The files and tables of one scenario, whose paths start from some folder."""

    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)

    def network(self, spec: NetworkSpec, audit: Audit) -> NetworkSource:
        """The links, with the nodes and conventions that come with them."""
        spec = spec.model_copy(update={"columns": GMNS_LINKS.own_names(spec.columns)})
        place = named = self.store.find(spec.links)
        if named is not None and named.is_folder:
            place = named.child(aequilibrae.DATABASE) or file_in(named, "link", "links")
        file = None if place is None else File(place, spec)
        kind = "tables" if file is None else file.kind
        grid, own_nodes = _link_grid(file, spec)
        folder = None if place is None else place.parent
        node_file = None if folder is None else gmns.node_file(folder)
        in_gmns_folder = place is not None and place.name.startswith("link.")
        is_gmns = kind in ("tables", "database") and (
            gmns.is_gmns(grid, beside_nodes=in_gmns_folder and node_file is not None)
            or (in_gmns_folder and named is not place)
        )
        if is_gmns:
            grid = gmns.without_nan(grid)
        elif not spec.columns:
            refuse_trip_table(grid)
        joins = [self._grid(more, JOINED, _options(spec)) for more in spec.join]
        source = read_links(grid, GMNS_LINKS if is_gmns else LINKS, spec, audit, joins)

        options = _options(spec, spec.nodes_sheet, spec.node_columns)
        if file is not None and kind == "database" and spec.nodes is None:
            if options.sheet or file.choose(NODES, options):
                own_nodes = file.grid(NODES, options)
        elif is_gmns and node_file and not audit.ignores(str(folder), node_file.name):
            own_nodes = _side_grid(spec, node_file, NODES)
        source.nodes = self._node_tables(own_nodes, options, spec, audit, is_gmns)

        if is_gmns:
            gmns.add_conventions(source, folder, functools.partial(_side_grid, spec), spec, audit)
        elif file is not None and kind == "tntp":
            tntp.add_tags(source, file.text, spec, audit)
        if file is not None and kind == "database" and aequilibrae.is_project(file.database):
            aequilibrae.add_conventions(source, file.database, file.where, audit)
        elif file is not None and kind in ("tables", "database"):
            _account_for_sheets(file, source, spec, audit)
        return source

    def _node_tables(
        self, own: Grid | None, options: FileOptions, spec: NetworkSpec, audit: Audit, is_gmns: bool
    ) -> list[Table]:
        """The format's `own`, and then the scenario's. `node_columns` applies to the last."""
        grids = [own] if own else []
        if spec.nodes is not None:
            named = self._grid(spec.nodes, NODES, options, "node", "nodes")
            grids = [*(grid for grid in grids if grid.where != named.where), named]
        tables = [
            audit.open(
                gmns.without_nan(grid) if is_gmns else grid,
                NODES,
                options.columns if grid is grids[-1] else {},
            )
            for grid in grids
        ]
        if spec.nodes is not None:
            _check_nodes(tables[-1], spec)
        return tables

    def turns(self, spec: NetworkSpec, audit: Audit) -> Table:
        """The table of turns."""
        options = _options(spec, spec.turns_sheet, spec.turn_columns)
        return audit.open(self._grid(spec.turns, TURNS, options, "turns"), TURNS, spec.turn_columns)

    def trips(self, spec: DemandSpec, audit: Audit) -> TripFile:
        """One class's trips."""
        place = self.store.find(spec.trips)
        if place is None:
            if isinstance(spec.trips, np.ndarray) and spec.trips.dtype.names is None:
                _refuse_rows(spec, "an array")
                return from_array("the trips array", spec.trips)
            return read_trips(frame_grid(spec.trips, TRIPS, spec), spec, audit)
        project = place.parent if place.name == aequilibrae.DATABASE else place
        if project.is_folder and project.child(aequilibrae.DATABASE) and spec.sheet is None:
            place, matrix = aequilibrae.trips_file(project, spec.matrix)
            spec = spec.model_copy(update={"matrix": matrix})
        elif place.is_folder:
            place = file_in(place, "demand", "trips")
        file = File(place, spec)
        if file.kind in ("omx", "ciudadsim", "tntp"):
            _refuse_rows(spec, file.where)
        if file.kind == "omx":
            from tollwise.io.formats import omx

            return omx.read_trips(file.data, file.where, spec, audit)
        if file.kind == "ciudadsim":
            return ciudadsim.read_trips(file.data, file.where)
        if file.kind == "tntp":
            return tntp.read_trips(file.text, file.where, audit)
        return read_trips(file.grid(TRIPS), spec, audit)

    def _grid(self, source: Any, layout: Layout, options: FileOptions, *stems: str) -> Grid:
        place = self.store.find(source)
        if place is None:
            return frame_grid(source, layout, options)
        if place.is_folder:
            place = place.child(aequilibrae.DATABASE) or file_in(place, *stems or ["table"])
        return File(place, options).grid(layout)


def _options(
    spec: NetworkSpec, sheet: str | None = None, columns: dict[str, str] | None = None
) -> FileOptions:
    """For a file other than the links."""
    return spec.model_copy(update={"sheet": sheet, "columns": columns or {}})


def _link_grid(file: File | None, spec: NetworkSpec) -> tuple[Grid, Grid | None]:
    """And that of the nodes, if the format holds them with the links."""
    if file is None:
        return frame_grid(spec.links, LINKS, spec), None
    if file.kind == "omx":
        raise looks_like_trips(file.where)
    if file.kind == "ciudadsim":
        return ciudadsim.read_network(file.data, file.where)
    if file.kind == "tntp":
        return tntp.link_grid(file.text, file.where, spec.columns), None
    return file.grid(LINKS), None


def _side_grid(spec: NetworkSpec, place: Place, layout: Layout) -> Grid:
    return File(place, _options(spec)).grid(layout)


def _check_nodes(table: Table, spec: NetworkSpec) -> None:
    placed = table.shapes is not None or "geometry" in table or ("x" in table and "y" in table)
    zoned = spec.centroids or table.roles.keys() & {"zone_id", "is_centroid", "node_type"}
    if not (placed or zoned):
        raise InputError(
            f"{table.where}: nodes need the columns node_id, x and y; or zone_id or is_centroid."
        )


def _refuse_rows(spec: DemandSpec, what: str) -> None:
    if spec.rows:
        raise InputError(f"[[demand]]: rows chooses from a table, and not from {what}. Remove it.")


def _account_for_sheets(file: File, source: NetworkSource, spec: NetworkSpec, audit: Audit) -> None:
    """Of the other tables in the links' file, only zones and turns could change the network."""
    read = {table.where for table in (source.links, *source.nodes)}
    for name, (top, _) in file.sheets(LINKS).items():
        if top.where in read:
            continue
        if spec.turns is None and top.find_header(TURNS, {}) is not None:
            audit.unread(file.where, name, "turns", "Name the file as turns under [network]")
        elif spec.nodes is None and (top.has(NODES, "zone_id") or top.has(NODES, "is_centroid")):
            audit.unread(file.where, name, "zones", "Name the file as nodes under [network]")
        elif not audit.ignores(file.where, name):
            audit.record(file.where, name, "harmless", "another table, read only if it is named")
