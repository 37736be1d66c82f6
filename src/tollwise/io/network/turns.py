"""Read the table of turn penalties and bans into the model's `Turns`.

A row names a turn by three nodes: `from_node`, `via_node` and `to_node`. The model holds a turn as
a pair of links, one arriving and one leaving, with a penalty in time that is infinite for a ban.
The scenario's reader calls `read_turns` once it has built the network.

`table.refuse` raises an error that names the first marked row, if there is one. `table.glance`
gives a column's numbers, with NaN for any other cell.
"""

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.units import SECONDS, seconds_in
from tollwise.io.tabular.table import Table
from tollwise.io.tabular.units import split_unit
from tollwise.model.network.network import Network
from tollwise.model.network.turns import Turns, successions

# Any of these words in place of a penalty bans the turn.
_BANNED = {"banned", "ban", "prohibited", "forbidden"}


def read_turns(table: Table, network: Network) -> Turns | None:
    """Return the turns, or None if no turn has a penalty or a ban.

    Where parallel links join a row's nodes, the row applies to all of them.
    """
    if len(table) == 0:
        message = "it lists no turns. If that is right, remove turns from [network]."
        table.warn("count_mismatch", message)
    nodes = []
    for role in ("from_node", "via_node", "to_node"):
        nodes.append(table.labels(role).places(network.node_index))
        table.refuse(nodes[-1] < 0, role, "The links have no such node. Correct it.")
    start, via, end = nodes
    # Two nodes are packed into one integer, so that NumPy can match links by their ends.
    ends, inward, outward = network.tail << 32 | network.head, start << 32 | via, via << 32 | end
    complaint = "No link runs {} via_node. Correct the row."
    table.refuse(~np.isin(inward, ends), "from_node", complaint.format("from it to"))
    table.refuse(~np.isin(outward, ends), "to_node", complaint.format("to it from"))
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(np.column_stack(nodes), axis=0, return_index=True)[1]] = False
    table.refuse(repeated, "via_node", "An earlier row has the same turn. List it once.")

    penalty = _penalties(table, network.time_unit)
    if not penalty.any():
        return None
    # `successions(a, b)` lists every pair of positions at which `a` and `b` are equal. The first
    # call pairs rows with arriving links. The second pairs each such `entry` with leaving links.
    row, arriving = successions(inward, ends)
    entry, leaving = successions(outward[row], ends)
    order = np.lexsort([leaving, arriving[entry]])
    return Turns(arriving[entry][order], leaving[order], penalty[row[entry]][order])


def _penalties(table: Table, time_unit: str | None) -> Floats:
    """Return each row's penalty in the unit of the links' times, or infinity for a ban."""
    banned = table.values("penalty").among(_BANNED)
    remedy = 'Give a time of 0 or more, or "banned".'
    table.refuse(~banned & ~(table.glance("penalty") >= 0), "penalty", remedy)
    penalty = np.full(len(table), np.inf)
    penalty[~banned] = table.take(np.flatnonzero(~banned)).numbers("penalty", infinite=True)
    title = table.title("penalty")
    # These are the seconds in the unit of a title like `penalty (s)`, and in the links' unit.
    stated, wanted = seconds_in(split_unit(title, SECONDS)[1].strip(". ")), seconds_in(time_unit)
    if stated and not wanted:
        remedy = "Set time_unit under [network]."
        table.warn("unit_mismatch", f"{title!r} is read in the unit of the links' times. {remedy}")
    return penalty * stated / wanted if stated and wanted else penalty
