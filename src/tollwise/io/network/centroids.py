"""Find from the network's files which nodes belong to each zone, and which are centroids.

A *centroid* is a node that stands for a whole zone, so no route may pass through it. A *junction*
is a real node of the road network. The column `zone_id` alone says only that a node lies in a zone.
Centroids are known from any of these:

- the scenario's `centroids`, or else the nodes' columns `is_centroid` and `node_type`;
- a node that has the same id as its zone, unless it is marked as a junction;
- where nothing marks centroids, a node that is alone in its zone and shows no sign of being a
  junction, which is only a guess;
- where the nodes say nothing of zones, a node whose links are all centroid connectors.

`build_network` calls `read_zones`. The class `Zones` later matches the trips' ids to the result.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tollwise.core.arrays import Flags, Ints
from tollwise.core.errors import InputError, first_few
from tollwise.io.schema import NetworkSpec, within
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular.columns import key, words
from tollwise.io.tabular.selection import select_rows
from tollwise.io.tabular.table import NO, YES, Column, Table
from tollwise.io.tabular.vocabulary import DESCRIPTIVE
from tollwise.model.network.network import Network, label

# This matches a title or a cell of the link table that speaks of connectors.
_CONNECTOR = re.compile(r"(?i)centroid|connector")

# A node whose type has one of these words is a centroid.
_CENTROIDS = {"centroid", "centroids", "zone", "taz"}

# A node whose type has one of these words is a junction.
_JUNCTIONS = {"intersection", "junction", "signal", "merge", "diverge", "roundabout", "regular"}

# A node with a value in a column of one of these titles is a real place, and so a junction.
_OF_REAL_PLACES = {"osmnodeid", "osmhighway", "activitytype", "ctrltype"}


@dataclass
class ZoneNodes:
    """What a network's files say of its zones."""

    centroid: Flags  # [node]
    guessed: Flags  # [node] whether it is a centroid only because it is alone in its zone
    # By the id of a zone, the nodes at which its trips start and end.
    members: dict[str, list[int]] = field(default_factory=dict)
    numbered: bool = False  # whether zones take their ids from `zone_id`, and not from centroids
    where: str = ""  # the table that says all this, as messages name it


def read_zones(network: Network, source: NetworkSource, spec: NetworkSpec) -> ZoneNodes:
    """Return the zones from the last node table that gives any, or else from the connectors."""
    none = np.zeros(len(network.node_ids), dtype=bool)
    zones = ZoneNodes(none, none)
    tables = source.nodes
    # The scenario's `centroids` chooses from the last table. Unless it needs a file's columns, or a
    # file gives zone ids, it chooses from a table of all the network's nodes.
    by_id = isinstance(spec.centroids, list) or (spec.centroids is not None and not tables)
    if by_id and not any("zone_id" in table for table in tables):
        ids = {"node_id": list(network.node_ids)}
        all_nodes = Table.of("the network's nodes", ids, range(len(none)), source.links.style)
        tables = [*tables, all_nodes]
    for table in tables:
        in_table = _zones_in(network, table, spec.centroids if table is tables[-1] else None)
        zones = in_table if in_table.members else zones
    if not zones.members and (column := connector_column(source.links)):
        centroid = _only_on_connectors(network, column)
        if centroid.any() and not centroid.all():
            column.settle("read", "for the centroids")
            members = {network.node_ids[node]: [node] for node in np.flatnonzero(centroid).tolist()}
            zones = ZoneNodes(centroid, none, members, where=source.links.where)
    if spec.through_zones is not None or zones.members:
        for table in source.nodes:
            for column in table.columns:
                if "type" in words(column.title) or column is table.roles.get("node_type"):
                    column.settle("harmless", "the zones are known without it")
    return zones


def describe_nodes(network: Network, nodes: Ints) -> str:
    """Name the first few of some nodes for a message, as in "node 3" or "nodes 3, 7"."""
    names = first_few((network.node_ids[node] for node in nodes), len(nodes))
    return f"node {names}" if len(nodes) == 1 else f"nodes {names}"


def connector_column(links: Table) -> Column | None:
    """Return a column that calls some links connectors, in its title or as a type of link."""
    for column in links.columns:
        listed = not isinstance(column.cells, np.ndarray) and set(words(column.name)) <= DESCRIPTIVE
        kinds = column.labels.names if listed and column not in links.roles.values() else []
        if not column.ignored and _CONNECTOR.search(" ".join([column.title, *kinds])):
            return column
    return None


def _only_on_connectors(network: Network, column: Column) -> Flags:
    """Return the nodes whose links are all centroid connectors, according to a column.

    The word "centroid" must appear, since a link that is just a "connector" may join two freeways.
    """
    names, codes = column.labels
    connects = np.array(["centroid" in name.lower() for name in names])[codes]
    if "centroid" in column.title.lower():
        connects = column.labels.among(YES)
    on_roads = [network.tail[~connects], network.head[~connects]]
    return ~np.isin(np.arange(len(network.node_ids)), on_roads)


def _zones_in(network: Network, table: Table, chosen: Any) -> ZoneNodes:
    """Return the zones that one node table gives. `chosen` is the scenario's `centroids`."""
    ids = network.node_ids
    nodes = table.labels("node_id").places(network.node_index)
    centroid, junction = _marked_rows(table, chosen)
    marked = centroid.any()
    zone_ids = table.values("zone_id")
    # This has the row for each pair of a zone and a node. A centroid with no zone id is a zone.
    rows = {
        (zone_ids.names[zone_ids.codes[row]] or ids[nodes[row]], int(nodes[row])): row
        for row in np.flatnonzero((nodes >= 0) & (centroid | ~zone_ids.among({""}))).tolist()
    }
    sizes = Counter(zone for zone, _ in rows)
    has_centroid = {zone for (zone, _), row in rows.items() if centroid[row]}
    # If the node that has a zone's id shares that zone with other nodes, then the table gives zones
    # to junctions. A node that is alone in some other zone is then a junction too.
    on_road = junction | any(sizes[zone] > 1 and zone == ids[node] != "0" for zone, node in rows)
    for column in table.columns:
        if key(column.title) in _OF_REAL_PLACES:
            on_road |= ~column.labels.among({"", "0", "none"})
    none = np.zeros(len(ids), dtype=bool)
    zones = ZoneNodes(none, none.copy(), {}, zone_ids.names != [""], table.where)
    for (zone, node), row in rows.items():
        name = ids[node]
        no_zone = zone == "0" and (name != "0" or sizes[zone] > 1)  # many files write 0 for none
        if not centroid[row] and (no_zone or zone in has_centroid):
            continue
        if no_zone:
            zone = name
        zones.members.setdefault(zone, []).append(node)
        guessed = sizes[zone] == 1 and zone != name and not (marked or on_road[row])
        zones.guessed[node] = guessed
        zones.centroid[node] = centroid[row] or guessed or (zone == name and not junction[row])
    return zones


def _marked_rows(table: Table, chosen: Any) -> tuple[Flags, Flags]:
    """Return the rows that are marked as centroids, and the rows that are marked as junctions."""
    if chosen is not None:
        for role in ("is_centroid", "node_type"):
            table.excuse(role, "the scenario names the centroids")
        with within("[network]: centroids"):
            centroid = _chosen_rows(table, chosen)
        return centroid, ~centroid
    if "is_centroid" not in table.renamed and (table.glance("is_centroid") > 1).any():
        del table.roles["is_centroid"]  # it holds zone numbers; a warning will say how to map it
    flags = table.values("is_centroid")
    table.refuse(~flags.among(YES | NO | {""}), "is_centroid", "Use 1 or 0.")
    centroid, junction = flags.among(YES), flags.among(NO)
    names = table.roles["node_type"].labels.names if "node_type" in table else []
    types = [set(words(name)) for name in names]
    if any(type_ & (_CENTROIDS | _JUNCTIONS) for type_ in types):
        codes = table.values("node_type").codes
        centroid |= np.array([bool(t & _CENTROIDS) and "non" not in t for t in types])[codes]
        junction |= np.array([bool(t & _JUNCTIONS) for t in types])[codes]
    return centroid, junction & ~centroid


def _chosen_rows(table: Table, centroids: Any) -> Flags:
    """Return the rows that `centroids` chooses, as a list of ids or as conditions on columns."""
    if not isinstance(centroids, list):
        return select_rows(table, centroids)
    names, codes = table.labels("node_id")
    wanted = {label(node) for node in centroids}
    if unknown := sorted(wanted.difference(names)):
        raise InputError(f"there is no node {first_few(unknown, len(unknown))}.")
    return np.array([name in wanted for name in names])[codes]
