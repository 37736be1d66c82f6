"""What node tables say of zones: each zone's nodes, and which nodes are centroids.

A centroid stands for a whole zone, so no route passes through it. `zone_id` alone says only that a
node lies in a zone. Where nothing marks centroids, a node counts as one if it has its zone's id, or
is its zone's only node and shows no sign of being a junction.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tollwise.io.schema import NetworkSpec, within
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular.columns import key, words
from tollwise.io.tabular.selection import select_rows
from tollwise.io.tabular.table import NO, YES, Column, Table
from tollwise.io.tabular.vocabulary import DESCRIPTIVE
from tollwise.model.arrays import Flags
from tollwise.model.errors import InputError, first_few
from tollwise.model.network import Network, label

_CONNECTOR = re.compile(r"(?i)centroid|connector")
_CENTROIDS = {"centroid", "centroids", "zone", "taz"}  # words of a node's type
_JUNCTIONS = {"intersection", "junction", "signal", "merge", "diverge", "roundabout", "regular"}
_OF_REAL_PLACES = {"osmnodeid", "osmhighway", "activitytype", "ctrltype"}  # columns


@dataclass
class ZoneNodes:
    """Flags are by the network's nodes."""

    centroid: Flags
    guessed: Flags  # centroids only because each is its zone's one node
    members: dict[str, list[int]] = field(default_factory=dict)  # where a zone's trips start
    numbered: bool = False  # a `zone_id` column names them, and not just the centroids' own ids
    where: str = ""


def read_zones(network: Network, source: NetworkSource, spec: NetworkSpec) -> ZoneNodes:
    """From the last node table that says anything of them."""
    none = np.zeros(len(network.node_ids), dtype=bool)
    found, tables = ZoneNodes(none, none), source.nodes
    if spec.centroids is not None and (not tables or isinstance(spec.centroids, list)):
        ids = {"node_id": list(network.node_ids)}
        listed = Table.of("the network's nodes", ids, range(len(none)), source.links.style)
        tables = tables if any("zone_id" in table for table in tables) else [*tables, listed]
    for table in tables:
        own = _read(network, table, spec if table is tables[-1] else None)
        found = own if own.members else found
    if not found.members and (column := connector_column(source.links)):
        found = _by_connectors(network, column, source.links.where)
    if spec.through_zones is not None or found.members:
        for table in source.nodes:
            table.set_aside("node_type", "the zones are known without it")
            for column in table.columns:
                if "type" in words(column.title):
                    column.settle("harmless", "the zones are known without it")
    return found


def connector_column(links: Table) -> Column | None:
    """One that calls some links connectors, in its title or as a kind of link."""
    for column in links.columns:
        listed = not isinstance(column.cells, np.ndarray) and set(words(column.name)) <= DESCRIPTIVE
        kinds = column.labels.names if listed and column not in links.roles.values() else []
        if not column.ignored and _CONNECTOR.search(" ".join([column.title, *kinds])):
            return column
    return None


def _by_connectors(network: Network, column: Column, where: str) -> ZoneNodes:
    """A node whose links are all *centroid* connectors is a centroid. Others may join freeways."""
    names, codes = column.labels
    connects = np.array(["centroid" in name.lower() for name in names])[codes]
    if "centroid" in column.title.lower():
        connects = column.labels.among(YES)
    centroid = np.ones(len(network.node_ids), dtype=bool)
    centroid[network.tail[~connects]] = centroid[network.head[~connects]] = False
    if centroid.all() or not centroid.any():
        return ZoneNodes(centroid & False, centroid & False)
    column.settle("read", "for the centroids")
    members = {network.node_ids[node]: [node] for node in np.flatnonzero(centroid).tolist()}
    return ZoneNodes(centroid, centroid & False, members, where=where)


def _read(network: Network, table: Table, spec: NetworkSpec | None) -> ZoneNodes:
    ids = table.labels("node_id")
    node = ids.places(network.node_index)
    centroid, junction = _marks(table, spec)
    marked = bool(centroid.any())
    zones = table.values("zone_id")
    owners = {
        (zones.names[zone] or ids.names[code], int(node[row])): row
        for row in np.flatnonzero((node >= 0) & (centroid | ~zones.among({""}))).tolist()
        for zone, code in [(zones.codes[row], ids.codes[row])]
    }
    sizes = Counter(zone for zone, _ in owners)
    has_centroid = {zone for (zone, _), row in owners.items() if centroid[row]}
    real = junction | _filled(table, _OF_REAL_PLACES)
    # Where junctions share a zone with the node that has its id, the others are junctions too.
    real |= any(sizes[zone] > 1 and zone == network.node_ids[own] != "0" for zone, own in owners)
    flags = np.zeros((2, len(network.node_ids)), dtype=bool)
    found = ZoneNodes(flags[0], flags[1], {}, zones.names != [""], table.where)
    for (zone, own), row in owners.items():
        name = network.node_ids[own]
        if zone == "0" and (name != "0" or sizes[zone] > 1):  # many files write 0 for "none"
            if not centroid[row]:
                continue
            zone = name
        if zone in has_centroid and not centroid[row]:
            continue
        found.members.setdefault(zone, []).append(own)
        guessed = sizes[zone] == 1 and zone != name and not (marked or real[row])
        found.guessed[own] = guessed
        found.centroid[own] = centroid[row] or guessed or (zone == name and not junction[row])
    return found


def _marks(table: Table, spec: NetworkSpec | None) -> tuple[Flags, Flags]:
    """The rows that are said to be centroids, and those that are said not to be."""
    if spec is not None and spec.centroids is not None:
        for role in ("is_centroid", "node_type"):
            table.excuse(role, "the scenario names the centroids")
        with within("[network]: centroids"):
            centroid = _chosen(table, spec.centroids)
        return centroid, ~centroid
    if "is_centroid" not in table.renamed and (table.glance("is_centroid") > 1).any():
        del table.roles["is_centroid"]  # these are zone numbers, as the audit will suggest
    flags = table.values("is_centroid")
    table.refuse(~flags.among(YES | NO | {""}), "is_centroid", "Use 1 or 0.")
    centroid, junction = flags.among(YES), flags.among(NO)
    types = table.roles["node_type"].labels.names if "node_type" in table else []
    kinds = [set(words(name)) for name in types]
    if any(own & (_CENTROIDS | _JUNCTIONS) for own in kinds):
        codes = table.values("node_type").codes
        centroid |= np.array([bool(own & _CENTROIDS) and "non" not in own for own in kinds])[codes]
        junction |= np.array([bool(own & _JUNCTIONS) for own in kinds])[codes]
    return centroid, junction & ~centroid


def _chosen(table: Table, centroids: Any) -> Flags:
    if not isinstance(centroids, list):
        return select_rows(table, centroids)
    names, codes = table.labels("node_id")
    wanted = {label(node) for node in centroids}
    if unknown := sorted(wanted.difference(names)):
        raise InputError(f"there is no node {first_few(unknown, len(unknown))}.")
    return np.array([name in wanted for name in names])[codes]


def _filled(table: Table, titles: set[str]) -> Flags:
    filled = np.zeros(len(table), dtype=bool)
    for column in table.columns:
        if key(column.title) in titles:
            filled |= ~column.labels.among({"", "0", "none"})
    return filled
