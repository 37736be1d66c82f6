"""Where nodes are, and how links run between them."""

import dataclasses

import numpy as np

from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular import shapes
from tollwise.io.tabular.table import Table
from tollwise.model.arrays import Floats
from tollwise.model.errors import first_few
from tollwise.model.limits import LARGEST_NUMBER
from tollwise.model.network import Network

# Of the network's width. Lines that mostly end farther from their nodes are in another system.
_ASTRAY = 0.1


def with_places(network: Network, source: NetworkSource, crs: str | None) -> Network:
    """Add coordinates, from the last node table that has any, or else from the links' lines."""
    coordinates, system, lines = None, source.crs, source.links.shapes
    for table in source.nodes:
        if (found := _coordinates(network, table)) is not None:
            coordinates, system = found, table.crs or source.crs
    network = dataclasses.replace(network, coordinates=coordinates, crs=crs or system)
    if lines is None or not (np.abs(lines.points) <= LARGEST_NUMBER).all():
        return network
    if not (drawn := np.diff(lines.first) > 1).any():
        return network
    first, last = lines.ends()
    from_lines = np.full((len(network.node_ids), 2), np.nan)
    from_lines[network.tail[drawn]], from_lines[network.head[drawn]] = first[drawn], last[drawn]
    if coordinates is None:
        coordinates = from_lines
    nodes = np.hstack([coordinates[network.tail], coordinates[network.head]])
    ahead = np.abs(np.hstack([first, last]) - nodes).sum(axis=1)
    reversed_ = np.abs(np.hstack([last, first]) - nodes).sum(axis=1)
    apart = np.minimum(ahead, reversed_)
    width = np.nanmax(np.nanmax(coordinates, axis=0) - np.nanmin(coordinates, axis=0))
    if (apart > _ASTRAY * width).sum() > np.isfinite(apart).sum() / 2:
        coordinates, system, reversed_ = from_lines, source.crs, ahead
    lines = lines.take(np.where(drawn, np.arange(len(drawn)), -1), reversed_ < ahead)
    return dataclasses.replace(network, coordinates=coordinates, geometry=lines, crs=crs or system)


def _coordinates(network: Network, table: Table) -> Floats | None:
    """By node, from a table's own geometry or else from its columns."""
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
        names = first_few((network.node_ids[node] for node in lost), len(lost))
        message = f"it does not place node(s) {names}. Maps leave out their links."
        table.warn("missing_coordinates", message)
    return coordinates if len(lost) < len(coordinates) else None
