"""From a table of turns, each named by three nodes, to pairs of links."""

import numpy as np

from tollwise.io.tabular.table import Table
from tollwise.io.tabular.units import split_unit
from tollwise.model.arrays import Floats
from tollwise.model.network import Network
from tollwise.model.turns import Turns, successions
from tollwise.model.units import SECONDS, seconds_in

_BANNED = {"banned", "ban", "prohibited", "forbidden"}


def read_turns(table: Table, network: Network) -> Turns | None:
    """A row applies to every link between its nodes. With no cost or ban, turns change nothing."""
    if len(table) == 0:
        message = "it lists no turns. If that is right, remove turns from [network]."
        table.warn("count_mismatch", message)
    nodes = []
    for role in ("from_node", "via_node", "to_node"):
        nodes.append(table.labels(role).places(network.node_index))
        table.refuse(nodes[-1] < 0, role, "The links have no such node. Correct it.")
    start, via, end = nodes
    ends = network.tail << 32 | network.head
    for role, wanted in (("from_node", start << 32 | via), ("to_node", via << 32 | end)):
        way = "from it to via_node" if role == "from_node" else "to it from via_node"
        table.refuse(~np.isin(wanted, ends), role, f"No link runs {way}. Correct the row.")
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(np.column_stack(nodes), axis=0, return_index=True)[1]] = False
    table.refuse(repeated, "via_node", "An earlier row has the same turn. List it once.")

    penalty = _penalties(table, network.time_unit)
    if not penalty.any():
        return None
    row, arriving = successions(start << 32 | via, ends)
    entry, leaving = successions((via << 32 | end)[row], ends)
    order = np.lexsort([leaving, arriving[entry]])
    return Turns(arriving[entry][order], leaving[order], penalty[row[entry]][order])


def _penalties(table: Table, time_unit: str | None) -> Floats:
    banned = table.values("penalty").among(_BANNED)
    remedy = 'Give a time of 0 or more, or "banned".'
    table.refuse(~banned & ~(table.glance("penalty") >= 0), "penalty", remedy)
    penalty = np.full(len(table), np.inf)
    penalty[~banned] = table.take(np.flatnonzero(~banned)).numbers("penalty", infinite=True)
    title = table.title("penalty")
    stated, wanted = seconds_in(split_unit(title, SECONDS)[1].strip(". ")), seconds_in(time_unit)
    if stated and not wanted:
        remedy = "Set time_unit under [network]."
        table.warn("unit_mismatch", f"{title!r} is read in the unit of the links' times. {remedy}")
    return penalty * stated / wanted if stated and wanted else penalty
