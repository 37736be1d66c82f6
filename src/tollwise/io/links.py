"""From a table of links to a network: the checks that every format shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tollwise.io.columns import TRIPS
from tollwise.io.table import Grid, Labels, Table
from tollwise.model.arrays import Flags, Floats
from tollwise.model.errors import InputError, Notice
from tollwise.model.limits import check_size
from tollwise.model.network import Network


@dataclass
class NetworkFile:
    """A network, and what else its file said."""

    network: Network
    notices: list[Notice]
    zones: dict[str, list[int]] = field(default_factory=dict)  # the nodes of each named zone
    stated_zones: int | None = None


def refuse_trip_table(grid: Grid) -> None:
    """Say so if what was given as the network is a trip table."""
    at = grid.find_header(TRIPS, {})
    matrix = len(grid.rows) > 2 and [row[0] for row in grid.rows[1:]] == list(grid.rows[0][1:])
    if at is not None or matrix:
        raise looks_like_trips(grid.where)


def looks_like_trips(where: str) -> InputError:
    """The error for trips given in place of links."""
    return InputError(
        f"{where} looks like a trip table, not a network. Give it as trips under [[demand]], "
        "and the links under [network]."
    )


def read_links(
    table: Table, derived: Mapping[str, Floats] | None = None, barred: Flags | None = None
) -> NetworkFile:
    """Check a table of links.

    A format may supply `derived` columns, worked out from its own, and links that are `barred` to
    all traffic.
    """
    if len(table) == 0:
        raise InputError(f"{table.where} holds no links. Add a row for each link.")
    check_size(table.where, len(table), "links")
    derived = derived or {}
    tails, heads = table.labels("from_node"), table.labels("to_node")
    nodes = Labels.of(tails.names + heads.names)
    check_size(table.where, len(nodes.names), "nodes")
    notices: list[Notice] = []
    length = table.numbers("length", blank=np.nan)
    if 0 < np.isnan(length).sum() < len(length):
        message = f"{table.describe_rows(np.isnan(length))}: length is blank, and is taken as 0."
        notices.append(Notice("blank_field", message))
    network = Network(
        link_ids=_link_ids(table),
        node_ids=tuple(nodes.names),
        tail=nodes.codes[tails.codes],
        head=nodes.codes[len(tails.names) + heads.codes],
        length=np.nan_to_num(length),
        toll=table.numbers("toll", blank=0, signed=True),
        through=np.ones(len(nodes.names), dtype=bool),
        **_curves(
            table, derived, np.zeros(len(table), bool) if barred is None else barred, notices
        ),
    )
    return NetworkFile(network, notices)


def _link_ids(table: Table) -> tuple[str, ...]:
    if "link_id" not in table:
        return tuple(str(row) for row in range(1, len(table) + 1))
    ids = table.labels("link_id")
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(ids.codes, return_index=True)[1]] = False
    table.refuse(repeated, "link_id", "An earlier link has that id. Give each its own.")
    return tuple(ids.names)


def _curves(
    table: Table, derived: Mapping[str, Floats], barred: Flags, notices: list[Notice]
) -> dict[str, Any]:
    """The fields of `Network` that set each link's time."""
    given = {*table.columns, *derived}
    if "free_flow_time" not in given or not given & {"capacity", "coefficient"}:
        refuse_trip_table(table.grid)
        missing = "free_flow_time" if "free_flow_time" not in given else "capacity"
        raise InputError(
            f"{table.where}: no column gives {missing}. Links need free_flow_time (length over "
            "speed), and capacity "
            f'or coefficient. To map another name: columns = {{ {missing} = "its name" }}.'
        )
    time, capacity = (
        derived[name] if name in derived else table.numbers(name, blank=np.nan, infinite=True)
        for name in ("free_flow_time", "capacity")
    )
    coefficient = table.numbers("coefficient", blank=np.nan)
    b, power = table.numbers("b", blank=0.15), table.numbers("power", blank=np.nan)
    direct = ~np.isnan(coefficient)
    table.refuse((coefficient > 0) & np.isnan(power), "power", "A coefficient needs its power.")
    power = np.where(np.isnan(power), 4.0, power)
    table.refuse(power > 100, "power", "It cannot be above 100.")
    congestible = ~direct & (b > 0) & (power > 0)
    table.refuse(
        congestible & np.isnan(capacity) & ~barred,
        "capacity" if "capacity" in given else "coefficient",
        "Fill it in.",
    )
    shut = ~barred & ((congestible & (capacity == 0)) | np.isinf(time))
    closed = shut | barred
    table.refuse(np.isnan(time) & ~closed, "free_flow_time", "Fill it in.")
    if (blank := np.isnan(time) & shut).any():
        message = "free_flow_time is blank. The link has no capacity, so it is closed anyway."
        notices.append(Notice("blank_field", f"{table.describe_rows(blank)}: {message}"))
    if shut.any():
        message = f"{shut.sum():,} link(s) with no capacity or an infinite time are closed."
        notices.append(Notice("closed_links", f"{table.describe_rows(shut)}: {message}"))

    time = np.where(np.isfinite(time), time, 0.0)
    delay = np.where(direct, coefficient, time * b)
    constant = power == 0
    varies = ~closed & ~constant & (delay > 0) & (direct | np.isfinite(capacity))
    return {
        "free_flow_time": time + np.where(constant, delay, 0),
        "delay": np.where(varies, delay, 0.0),
        "capacity": np.where(varies & ~direct, np.maximum(capacity, 1e-30), 1.0),
        "power": np.where(varies, power, 1.0),
        "closed": closed,
        "columns": {"free_flow_time": time, "capacity": capacity},
    }
