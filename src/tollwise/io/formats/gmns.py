"""Read networks in GMNS, the General Modeling Network Specification, and in TAPLite's variant.

TAPLite is an assignment program, which adds columns and side files of its own to GMNS.

A GMNS network is a folder of tables: `link.csv`, `node.csv`, and optional side files such as
`config.csv`. Other formats read the tables themselves. This module recognises GMNS's links, sets
its units and defaults, and reads the side files that Tollwise understands. It reports the other
side files to the `Audit`, which warns of those that could change the answer.
"""

import re

from tollwise.core.errors import InputError
from tollwise.io.schema import NetworkSpec
from tollwise.io.sources.files import File, Format, side_options
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular import shapes
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import GMNS_LINKS, NODES, Layout, key
from tollwise.io.tabular.grid import HEADER_SEARCH, Grid
from tollwise.io.tabular.table import Table

_BLANKS = ("NaN", "nan")  # The specification declares these to be missing values.
# Any of these columns marks a table of links as GMNS. They are spelled as `key` gives them.
_DISTINCTIVE = {"freespeed", "directed", "vdffftt", "vdffftt1", "dirflag"}
_NODE_FILES = ("node.csv", "node.parquet", "node.geojson", "node.shp")

_UNITS = ("long_length", "speed", "crs")  # These columns of config.csv are read, and are optional.
_HOURS = ("demand_period_starting_hours", "demand_period_ending_hours")  # columns of settings.csv

# These are pieces of advice that several side files share.
_BY_TIME = "Write the period's values into link.csv, or join them to it"
_AT_JUNCTIONS = "Give penalties and bans as turns under [network]"
_ALONG_LINKS = "Where they change a link's capacity or access, write that into link.csv"
# These side files could change the answer. The warning says what each holds, and what to do.
_UNREAD = {
    "link_tod.csv": ("values by time of day", _BY_TIME),
    "segment_tod.csv": ("values by time of day", _BY_TIME),
    "lane_tod.csv": ("values by time of day", _BY_TIME),
    "segment_lane_tod.csv": ("values by time of day", _BY_TIME),
    "segment.csv": ("values for parts of links", _ALONG_LINKS),
    "lane.csv": ("values for single lanes", _ALONG_LINKS),
    "segment_lane.csv": ("values for single lanes", _ALONG_LINKS),
    "movement.csv": ("the turns that are allowed", _AT_JUNCTIONS),
    "movement_tod.csv": ("turns by time of day", _AT_JUNCTIONS),
    "signal_timing_plan.csv": ("signal timings", _AT_JUNCTIONS),
    "mode_type.csv": ("classes", "Give each a [[demand]], with its value_of_time and pce"),
    "settings.yml": ("the demand's periods", "Set capacity_factor to the period's hours"),
    "demand_period.csv": ("the demand's periods", "Set capacity_factor to the period's hours"),
    "link_type.csv": ("defaults by type of link", _ALONG_LINKS),
}
# These side files cannot change the answer. Each is listed with what it holds.
_HARMLESS = {
    "zone.csv": "the zones' names and boundaries",
    "location.csv": "places along links",
    "time_set_definitions.csv": "the names of periods",
    "link_performance.csv": "another model's results",
}


def _is_gmns(file: File, links: Grid) -> bool:
    """Return whether a table of links has GMNS's columns, or lies where GMNS keeps its links."""
    if file.format.add_conventions:  # the file's format, such as TNTP, has other conventions
        return False
    in_place = file.name.startswith("link.")
    if in_place and file.found_in_folder:
        return True
    for row in links.rows[:HEADER_SEARCH]:
        names = set(map(key, row))
        if {"fromnodeid", "tonodeid"} <= names:
            return bool(names & _DISTINCTIVE or (in_place and file.beside.keys() & _NODE_FILES))
    return False


def _side_grid(file: File, name: str, layout: Layout) -> Grid:
    """Return the cells of the file called `name` in the folder of the links."""
    return File(file.beside[name], layout, side_options(file.options)).grid().blank_out(_BLANKS)


def _nodes(file: File, audit: Audit) -> Grid | None:
    """Return the table of nodes beside the links, if there is one that is not ignored."""
    name = next((name for name in _NODE_FILES if name in file.beside), None)
    return _side_grid(file, name, NODES) if name and not audit.ignores(file.folder, name) else None


def _add_conventions(source: NetworkSource, file: File, spec: NetworkSpec, audit: Audit) -> None:
    """Set GMNS's defaults, and read or account for each side file."""
    source.time_unit, source.capacity_per_lane, source.trips_name_zones = "minute", True, True
    files, where = file.beside, file.folder

    def table(name: str, purpose: str, *columns: str) -> Table | None:
        """Account for a side file, and return its table if it is there and can be used."""
        if name not in files or audit.ignores(where, name):
            return None
        layout = Layout(name, () if name == "config.csv" else columns, dict.fromkeys(columns, ""))
        grid = _side_grid(file, name, layout)
        if len(grid.rows) < 2:
            audit.record(where, name, "harmless", "it has no rows")
        elif grid.find_header(layout, {}) is not None:
            audit.record(where, name, "read", f"for {purpose}")
            return grid.table(layout)
        elif name == "config.csv":
            audit.record(where, name, "harmless", "it gives no units")
        else:
            audit.unread(where, name, "columns that are not known here", "Check its header")
        return None

    if config := table("config.csv", "units", *_UNITS):
        source.length_unit, source.speed_unit, crs = (config.texts(role)[0] for role in _UNITS)
        source.crs = source.crs or (f"EPSG:{crs}" if crs.isdigit() else crs or None)
    groups: dict[str, list[str]] = {}
    purpose = "the names of uses; set each class's pce yourself"
    if uses := table("use_definition.csv", purpose, "use"):
        groups |= {name.lower(): [] for name in uses.texts("use")}
    if listed := table("use_group.csv", "groups of uses", "use_group", "uses"):
        for name, members in zip(listed.texts("use_group"), listed.texts("uses"), strict=True):
            groups[name.lower()] = re.findall(r"[^\s,;|]+", members.lower())
        groups = {member: [] for members in groups.values() for member in members} | groups
    source.use_groups = groups
    if spec.capacity_factor is not None and "settings.csv" in files:
        audit.record(where, "settings.csv", "harmless", "the scenario sets capacity_factor")
    elif settings := table("settings.csv", "the hours that multiply capacity", *_HOURS):
        source.capacity_factor = _hours(settings)
    links = source.links
    drawn = links.shapes is not None and len(links.shapes.points) > 0
    needs_lines = "geometry_id" in links and not drawn
    if needs_lines and (lines := table("geometry.csv", "maps", "geometry_id", "geometry")):
        names, codes = lines.values("geometry_id")
        rows = {names[code]: row for row, code in enumerate(codes.tolist())}
        wanted = links.values("geometry_id").places(rows)
        links.shapes = shapes.decode(lines.texts("geometry")).take(wanted)

    for name, place in files.items():
        if name in _HARMLESS:
            audit.record(where, name, "harmless", _HARMLESS[name])
        elif name in _UNREAD and b"\n" not in place.read().strip(b"\0\r\n\t ,;"):
            audit.record(where, name, "harmless", "it has no rows")
        elif name in _UNREAD:
            audit.unread(where, name, *_UNREAD[name])


def _hours(settings: Table) -> float:
    """Return the length in hours of the demand's period, from TAPLite's `settings.csv`.

    TAPLite divides volume by these hours, which is the same as multiplying capacity by them.
    """
    start, end = (settings.numbers(role) for role in _HOURS)
    if len(set(end - start)) > 1 or not 0 < end[0] - start[0] <= 24:
        raise InputError(
            f"{settings.where}: expected one demand period, of up to 24 hours. Set capacity_factor "
            "under [network] to the hours that the trips cover."
        )
    return float(end[0] - start[0])


FORMAT = Format(
    claims=_is_gmns,
    link_layout=GMNS_LINKS,
    blanks=_BLANKS,
    nodes=_nodes,
    add_conventions=_add_conventions,
)
