"""Read the coordinates of nodes and the shapes of links, for `build_network`.

These are used only to draw maps and to export them, and never affect a result. So faults in them
are worked around or warned of: a node with no usable place gets NaN.
"""

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.limits import LARGEST_NUMBER
from tollwise.io.network.centroids import describe_nodes
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular import shapes
from tollwise.io.tabular.table import Table
from tollwise.model.network.geometry import Geometry
from tollwise.model.network.network import Network

# If most lines end farther from their nodes than this fraction of the network's width, then the
# lines and the nodes are taken to be in different coordinate systems.
_FARTHEST_END = 0.1


def read_places(
    network: Network, source: NetworkSource
) -> tuple[Floats | None, Geometry | None, str | None]:
    """Return the nodes' coordinates, the links' lines, and the coordinate system of both.

    Coordinates come from the last node table that has any. The ends of the lines are used instead
    if there is no such table, or if it is in another system. Lines are turned to run tail to head.
    """
    coordinates, crs, lines = None, source.crs, source.links.shapes
    for table in source.nodes:
        if (in_table := _coordinates(network, table)) is not None:
            coordinates, crs = in_table, table.crs or source.crs
    drawn = np.diff(lines.first if lines else []) > 1  # a line needs two points
    if lines is None or not (drawn.any() and (np.abs(lines.points) <= LARGEST_NUMBER).all()):
        return coordinates, None, crs
    first, last = lines.ends()
    from_lines = np.full((len(network.node_ids), 2), np.nan)
    from_lines[network.tail[drawn]], from_lines[network.head[drawn]] = first[drawn], last[drawn]
    if coordinates is None:
        coordinates = from_lines
    # Measure how far each line's ends are from its link's nodes, as drawn and if it is reversed.
    nodes = np.hstack([coordinates[network.tail], coordinates[network.head]])
    as_drawn = np.abs(np.hstack([first, last]) - nodes).sum(axis=1)
    if_reversed = np.abs(np.hstack([last, first]) - nodes).sum(axis=1)
    distance = np.minimum(as_drawn, if_reversed)
    width = np.nanmax(np.nanmax(coordinates, axis=0) - np.nanmin(coordinates, axis=0))
    links = np.where(drawn, np.arange(len(drawn)), -1)
    if (distance > _FARTHEST_END * width).sum() > np.isfinite(distance).sum() / 2:
        return from_lines, lines.take(links), source.crs
    return coordinates, lines.take(links, if_reversed < as_drawn), crs


def _coordinates(network: Network, table: Table) -> Floats | None:
    """Return each node's x and y from one node table, or None if the table places no node."""
    if table.shapes is not None and len(table.shapes.points) > 0:
        points = table.shapes.ends()[0]
    elif "x" in table and "y" in table:
        points = np.column_stack([table.numbers(axis, blank=np.nan, signed=True) for axis in "xy"])
    elif "geometry" in table:
        points = shapes.decode(table.texts("geometry")).ends()[0]
    else:
        return None
    places = table.labels("node_id").places(network.node_index)
    coordinates = np.full((len(network.node_ids), 2), np.nan)
    coordinates[places[places >= 0]] = points[places >= 0]
    coordinates[~(np.abs(coordinates) <= LARGEST_NUMBER).all(axis=1)] = np.nan
    lost = np.flatnonzero(np.isnan(coordinates[:, 0]))
    if len(lost):
        message = f"it does not place {describe_nodes(network, lost)}. Maps leave out their links."
        table.warn("missing_coordinates", message)
    return coordinates if len(lost) < len(coordinates) else None
