"""Node coordinates, from a table or from GeoJSON points."""

import dataclasses
import json

import numpy as np

from tollwise.io.columns import NODES
from tollwise.io.table import Grid, Table
from tollwise.model.errors import InputError, Notice, first_few
from tollwise.model.network import Network


def geojson_grid(text: str, where: str) -> Grid:
    """GeoJSON points as a table, with a row for each feature."""
    rows: list[list[object]] = [["node_id", "x", "y"]]
    try:
        for feature in json.loads(text)["features"]:
            properties = feature.get("properties") or {}
            found = NODES.match(list(properties), {}).get("node_id")
            name = list(properties.values())[found[0]] if found else feature["id"]
            x, y, *_ = feature["geometry"]["coordinates"]
            rows.append([name, float(x), float(y)])
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, row {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise InputError(
            f"{where}, feature {len(rows)}: expected a FeatureCollection of points, each with an "
            "id or node_id property."
        ) from None
    return Grid.of(where, rows, first_row=0)


def place_nodes(network: Network, table: Table, notices: list[Notice]) -> Network:
    """Give the network's nodes their coordinates."""
    if "x" not in table or "y" not in table:
        raise InputError(f"{table.where}: nodes need the columns node_id, x and y.")
    ids = table.labels("node_id")
    places = np.array([network.node_index.get(name, -1) for name in ids.names], dtype=int)[
        ids.codes
    ]
    points = np.column_stack([table.numbers(axis, blank=np.nan, signed=True) for axis in "xy"])
    coordinates = np.full((len(network.node_ids), 2), np.nan)
    coordinates[places[places >= 0]] = points[places >= 0]
    lost = np.flatnonzero(np.isnan(coordinates).any(axis=1))
    if len(lost):
        names = first_few((network.node_ids[node] for node in lost), len(lost))
        message = f"{table.where} does not place node(s) {names}. Maps leave out their links."
        notices.append(Notice("missing_coordinates", message))
    placed = len(lost) < len(coordinates)
    return dataclasses.replace(network, coordinates=coordinates if placed else None)
