"""Where nodes are, and how links run between them."""

import dataclasses

import numpy as np

from tollwise.io import shapes
from tollwise.io.source import NetworkSource
from tollwise.io.table import Table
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
    if (
        lines is not None
        and (np.abs(lines.points) <= LARGEST_NUMBER).all()
        and np.diff(lines.first).max() > 1
    ):
        first, last = lines.ends()
        drawn = np.diff(lines.first) > 1
        from_lines = np.full((len(network.node_ids), 2), np.nan)
        from_lines[network.tail[drawn]], from_lines[network.head[drawn]] = first[drawn], last[drawn]
        if coordinates is None:
            coordinates = from_lines
        tail, head = coordinates[network.tail], coordinates[network.head]
        ahead, reversed_ = (
            np.abs(np.hstack([start - tail, end - head])).sum(axis=1)
            for start, end in ((first, last), (last, first))
        )
        apart = np.minimum(ahead, reversed_)
        width = np.nanmax(np.nanmax(coordinates, axis=0) - np.nanmin(coordinates, axis=0))
        if (apart > _ASTRAY * width).sum() > np.isfinite(apart).sum() / 2:
            coordinates, system, reversed_ = from_lines, source.crs, ahead
        lines = lines.take(np.where(drawn, np.arange(len(drawn)), -1), reversed_ < ahead)
    else:
        lines = None
    return dataclasses.replace(network, coordinates=coordinates, geometry=lines, crs=crs or system)


def _coordinates(network: Network, table: Table) -> Floats | None:
    """By node, from a table's own geometry or else from its columns."""
    drawn = table.shapes is not None and len(table.shapes.points) > 0
    if "x" in table and "y" in table and not drawn:
        points = np.column_stack([table.numbers(axis, blank=np.nan, signed=True) for axis in "xy"])
    elif drawn or "geometry" in table:
        points = (
            table.shapes if drawn and table.shapes else shapes.decode(table.texts("geometry"))
        ).ends()[0]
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
