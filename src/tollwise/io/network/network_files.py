"""Open the files of a network's links, nodes and turns, and return their tables.

The scenario's reader calls this module with the `[network]` section. Nothing here depends on a
particular format. Each `Format` says what is special about its files, such as a node file that lies
beside the links. The `Store` finds files, a `Grid` holds a table's raw cells, and the `Audit`
records what became of each column and table, so that the user is warned of any that was not read.
"""

from tollwise.core.errors import InputError
from tollwise.io.network.links import read_links
from tollwise.io.schema import NetworkSpec
from tollwise.io.sources.files import File, Format, open_file, side_options
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.sources.paths import Store
from tollwise.io.sources.trips import refuse_trip_table
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import JOINED, LINKS, NODES, TURNS
from tollwise.io.tabular.grid import Grid
from tollwise.io.tabular.table import Table


def read_network_source(store: Store, spec: NetworkSpec, audit: Audit) -> NetworkSource:
    """Return the links, with the nodes and the conventions that come with them."""
    file = open_file(store, spec.links, LINKS, spec, "link", "links")
    grid = file.grid()
    # A table may follow the conventions of a second format, as when GMNS links are in Parquet.
    formats = [file.format, *file.claimed_by(grid)]
    layout = next((format_.link_layout for format_ in formats if format_.link_layout), LINKS)
    if layout is LINKS and not spec.columns:
        refuse_trip_table(grid)
    joins = [
        open_file(store, more, JOINED, side_options(spec), "table").grid() for more in spec.join
    ]
    blanks = {word for format_ in formats for word in format_.blanks}
    source = read_links(grid.blank_out(blanks), layout, spec, audit, joins)
    # The scenario's `node_columns` applies only to the last table of nodes.
    grids = [nodes.blank_out(blanks) for nodes in _node_grids(store, file, formats, spec, audit)]
    for nodes in grids:
        renamed = spec.node_columns if nodes is grids[-1] else {}
        source.nodes.append(audit.open(nodes, NODES, renamed))
    if spec.nodes is not None:
        _check_nodes(source.nodes[-1], spec)
    for format_ in formats:
        if format_.add_conventions:
            format_.add_conventions(source, file, spec, audit)
    _account_for_sheets(file, source, spec, audit)
    return source


def _node_grids(
    store: Store, file: File, formats: list[Format], spec: NetworkSpec, audit: Audit
) -> list[Grid]:
    """Return any nodes that come with the links' file, and then any that the scenario names."""
    options = side_options(spec, spec.nodes_sheet, spec.node_columns)
    if file.format.is_database and spec.nodes is None:
        return [file.grid(NODES, options)] if options.sheet or file.choose(NODES, options) else []
    offered = (format_.nodes(file, audit) for format_ in formats if format_.nodes)
    grids = [grid for grid in offered if grid]
    if spec.nodes is None:
        return grids
    named = open_file(store, spec.nodes, NODES, options, "node", "nodes").grid()
    return [*(grid for grid in grids if grid.where != named.where), named]


def read_turn_table(store: Store, spec: NetworkSpec, audit: Audit) -> Table:
    """Return the table of turns."""
    options = side_options(spec, spec.turns_sheet, spec.turn_columns)
    grid = open_file(store, spec.turns, TURNS, options, "turns").grid()
    return audit.open(grid, TURNS, spec.turn_columns)


def _check_nodes(table: Table, spec: NetworkSpec) -> None:
    """Refuse a table of nodes that gives neither coordinates nor zones, since it has no use."""
    placed = table.shapes is not None or "geometry" in table or ("x" in table and "y" in table)
    zoned = spec.centroids or table.roles.keys() & {"zone_id", "is_centroid", "node_type"}
    if not (placed or zoned):
        raise InputError(
            f"{table.where}: nodes need the columns node_id, x and y; or zone_id or is_centroid."
        )


def _account_for_sheets(file: File, source: NetworkSource, spec: NetworkSpec, audit: Audit) -> None:
    """Record the tables in the links' file that are not read, such as a workbook's other sheets.

    Only zones and turns could change the network, so only those tables are warned of.
    """
    read = {table.where for table in (source.links, *source.nodes)}
    settled = {account.name for account in audit.accounts if account.file == file.where}
    for name, (top, _) in file.sheets.items():
        if top.where in read or name in settled:
            continue
        if spec.turns is None and top.find_header(TURNS, {}) is not None:
            audit.unread(file.where, name, "turns", "Name the file as turns under [network]")
        elif spec.nodes is None and (top.has(NODES, "zone_id") or top.has(NODES, "is_centroid")):
            audit.unread(file.where, name, "zones", "Name the file as nodes under [network]")
        else:
            audit.record(file.where, name, "harmless", "another table, read only if it is named")
