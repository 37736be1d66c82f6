"""Select-link analysis: whose trips cross some links, and which other links those trips use.

`Flows.select_link` calls this for each period. A trip counts once for each selected link that it
crosses, so that the trips add up to the flows of those links.

A `Snapshot` holds the period's solved equilibrium. The solver orders links in its own way, and
`layout.inward` and `layout.outward` convert values to that order and back.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.protocol import Solver
from tollwise.core.arrays import Floats, Ints
from tollwise.core.tables import Table, joined, texts
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.results.attribution import members


class Selection(NamedTuple):
    """Two tables with `trips` in vehicles and `flow` in passenger-car units, and no zero rows."""

    by_pair: Table  # a row for each selected link, class and origin-destination pair
    by_link: Table  # a row for each link of the network that those trips use
    flow: Floats  # [link] their flow on every link; in the first period, if there are several


def select_link(snapshot: Snapshot, solver: Solver, links: Ints) -> Selection:
    """Return the analysis of one period's equilibrium, for some of the network's links.

    `solver` must hold the snapshot's flows, with equally cheap routes shared as `attributed` does.
    """
    layout, network = snapshot.layout, snapshot.period.network
    groups, trips = len(layout.pairs), solver.by_pair()[0]
    zones, parts = texts(network.zone_ids), []
    for link in links:
        # A skim of 1 on this link and 0 elsewhere gives the share of each pair that crosses it.
        marked = layout.inward(1.0 * (np.arange(len(network.tail)) == link))
        flow = trips * solver.skim(np.tile(marked, (groups, 1)))
        # Sharing the routes may have moved the link's total, by as much as the gap allows.
        flow *= snapshot.flow.sum(axis=0) @ marked / (flow.sum() or 1.0)
        for travellers, _, pairs, vehicles in members(layout):
            users = np.flatnonzero(flow[pairs] > 0)
            class_trips = vehicles * flow[pairs][users]
            part = network.name_columns(np.full(len(users), link)) | {
                "class": np.repeat(texts([travellers.name]), len(users)),
                "origin": zones[travellers.origin[users]],
                "destination": zones[travellers.destination[users]],
                "trips": class_trips,
                "flow": travellers.pce * class_trips,
            }
            parts.append(part)
    marked = layout.inward(np.isin(np.arange(len(network.tail)), links).astype(np.float64))
    volume = layout.outward(solver.load_users(marked))
    used = np.flatnonzero(volume.any(axis=0))
    vehicle_flow, flow = layout.period.rates.vehicles @ volume, volume.sum(axis=0)
    by_link = network.name_columns(used) | {"trips": vehicle_flow[used], "flow": flow[used]}
    return Selection(joined(parts), by_link, flow)
