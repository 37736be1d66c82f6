"""GMNS, the General Modeling Network Specification: `link.csv`, `node.csv` and `config.csv`."""

import dataclasses
import re
from collections import Counter

import numpy as np

from tollwise.io.columns import GMNS_CONFIG, GMNS_LINKS, NODES, key
from tollwise.io.links import NetworkFile, read_links
from tollwise.io.nodes import place_nodes
from tollwise.io.schema import NetworkSpec
from tollwise.io.table import HEADER_SEARCH, Grid, Table
from tollwise.model.arrays import Flags, Floats
from tollwise.model.errors import InputError, Notice, suggest
from tollwise.model.network import Network, label


def _spelled(units: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in units.items() for name in names.split()}


_METRES = _spelled(
    {
        "mile miles mi": 1609.344,
        "km kilometer kilometers kilometre kilometres": 1000.0,
        "m meter meters metre metres": 1.0,
        "foot feet ft": 0.3048,
    }
)
_METRES_AN_HOUR = _spelled({"mph mih": 1609.344, "kph kmh kmph kmhr": 1000.0, "ms mps": 3600.0})
_CAR_USES = {"all", "auto", "car", "cars", "sov", "hov", "hov2", "hov3", "drive", "vehicle", "c"}
_YES, _NO = {"", "true", "1", "t", "yes", "y"}, {"false", "0", "f", "no", "n"}


def is_gmns(grid: Grid) -> bool:
    """Whether a table of links has GMNS's columns."""
    for row in grid.rows[:HEADER_SEARCH]:
        names = set(map(key, row))
        if {"fromnodeid", "tonodeid"} <= names:
            return bool(names & {"freespeed", "directed", "vdffftt", "vdffftt1", "dirflag"})
    return False


def read_network(
    links: Grid, nodes: Grid | None, config: Grid | None, spec: NetworkSpec
) -> NetworkFile:
    """Read the three tables. Times come out in minutes."""
    table = links.table(GMNS_LINKS, spec.columns)
    uses = [set(re.split(r"[\s,;|]+", text.lower())) - {""} for text in table.texts("allowed_uses")]
    barred = np.array([bool(use) and not use & _CAR_USES for use in uses], dtype=bool)
    notices: list[Notice] = []
    capacity = table.numbers("total_capacity", blank=np.nan)
    by_lane = table.numbers("capacity", blank=np.nan) * table.numbers("lanes", blank=1)
    capacity = np.where(np.isnan(capacity), by_lane, capacity)
    derived = {
        "free_flow_time": _minutes(table, barred, config, spec, notices),
        "capacity": capacity * table.numbers("peak_load_factor", blank=1),
    }
    found = read_links(table, derived, barred)
    if barred.any():
        message = f"{barred.sum():,} link(s) whose allowed_uses leave out cars carry no traffic."
        notices.append(Notice("closed_links", f"{table.describe_rows(barred)}: {message}"))
    found.notices += notices
    found.network = dataclasses.replace(_both_ways(found.network, table), time_unit="minute")
    if nodes is not None:
        _read_nodes(nodes.table(NODES), found)
    return found


def _minutes(
    table: Table, barred: Flags, config: Grid | None, spec: NetworkSpec, notices: list[Notice]
) -> Floats:
    time = table.numbers("free_flow_time", blank=np.nan, infinite=True)
    missing = np.isnan(time) & ~barred
    if not missing.any():
        return time
    length, speed = (table.numbers(name, blank=np.nan) for name in ("length", "free_speed"))
    remedy = "A link with no vdf_fftt needs its length and free_speed."
    table.refuse(missing & np.isnan(length), "length", remedy)
    table.refuse(missing & np.isnan(speed), "free_speed", remedy)
    stated = config.table(GMNS_CONFIG) if config and len(config.rows) > 1 else None
    length_unit = spec.length_unit or (stated.texts("long_length")[0] if stated else "")
    speed_unit = spec.speed_unit or (stated.texts("speed")[0] if stated else "")
    if not (length_unit and speed_unit):
        metric = key(length_unit or speed_unit).startswith(("k", "me")) or length_unit == "m"
        length_unit = length_unit or ("km" if metric else "mile")
        speed_unit = speed_unit or ("kph" if metric else "mph")
        message = (
            f"{table.where}: no config.csv gives the units, so lengths are taken as {length_unit} "
            f"and speeds as {speed_unit}. Set length_unit and speed_unit under [network]."
        )
        notices.append(Notice("units_assumed", message))
    ratio = _unit(length_unit, _METRES) / _unit(speed_unit, _METRES_AN_HOUR)
    driven = np.full(len(table), np.inf)
    np.divide(60 * ratio * length, speed, out=driven, where=speed > 1e-30)
    typical = float(np.median(driven[missing]))
    if typical > 120 or 0 < typical < 1e-3:
        message = (
            f"{table.where}: with lengths in {length_unit} and speeds in {speed_unit}, the median "
            f"link takes {typical:,.4g} minutes, which is absurd. The lengths are probably in "
            'another unit: set length_unit = "foot", "m", "km" or "mile" under [network].'
        )
        notices.append(Notice("absurd_link_times", message))
    return np.where(missing, driven, time)


def _unit(name: str, sizes: dict[str, float]) -> float:
    if key(name) not in sizes:
        raise InputError(
            f"unknown unit {name!r}, in config.csv or as length_unit or speed_unit. "
            + suggest(name, sizes)
        )
    return sizes[key(name)]


def _both_ways(network: Network, table: Table) -> Network:
    """Add the way back for each undirected link, after the file's own links."""
    words = [label(text).lower() for text in table.texts("directed")]
    table.refuse(
        np.array([word not in _YES | _NO for word in words]), "directed", "Use true or false."
    )
    back = np.flatnonzero([word in _NO for word in words])
    rows = np.concatenate([np.arange(len(words)), back])
    shared = ("free_flow_time", "delay", "capacity", "power", "length", "toll", "closed")
    return dataclasses.replace(
        network,
        link_ids=tuple(network.link_ids[row] for row in rows),
        tail=np.concatenate([network.tail, network.head[back]]),
        head=np.concatenate([network.head, network.tail[back]]),
        columns={name: values[rows] for name, values in network.columns.items()},
        **{name: getattr(network, name)[rows] for name in shared},
    )


def _read_nodes(table: Table, found: NetworkFile) -> None:
    """Add coordinates and zones. Centroids are not passed through, unless every node is one."""
    network = found.network
    if "x" in table and "y" in table:
        network = place_nodes(network, table, found.notices)
    ids = table.labels("node_id")
    owners = [
        (label(zone), ids.names[code])
        for zone, code in zip(table.texts("zone_id"), ids.codes, strict=True)
        if zone and ids.names[code] in network.node_index
    ]
    sizes = Counter(zone for zone, _ in owners)
    through = np.ones(len(network.node_ids), dtype=bool)
    for zone, node in dict.fromkeys(owners):
        if zone == "0" and (node != "0" or sizes[zone] > 1):  # many files write 0 for "none"
            continue
        found.zones.setdefault(zone, []).append(network.node_index[node])
        through[network.node_index[node]] = sizes[zone] > 1 and zone != node
    found.network = dataclasses.replace(network, through=through if through.any() else ~through)
