"""Select-link analysis: whose trips cross some links, and which other links those trips use.

A trip counts once for each of the links that it crosses, so that the trips add up to their flows.
"""

import warnings
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.attribution import attributed, misfit_notices
from tollwise.equilibrium.comparison import members
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import ConvergenceWarning
from tollwise.model.tables import Table, joined, texts


class Selection(NamedTuple):
    """Both have `trips`, in vehicles, and `flow`, in passenger-car units; and no row of zeros."""

    by_pair: Table  # for each selected link, class and pair
    by_link: Table  # for each link of the network
    flow: Floats  # [link] the same as an array; of the first period, if there are several


def select_link(snapshot: Snapshot, links: Ints) -> Selection:
    """Of one period, for some of the network's links."""
    model, misfit = attributed(snapshot)
    for notice in misfit_notices(misfit):
        warnings.warn(ConvergenceWarning(*notice), stacklevel=2)
    layout, solver = snapshot.layout, model.solver
    network, groups, trips = layout.period.network, len(layout.pairs), solver.by_pair()[0]
    zones, parts = texts(network.zone_ids), []
    for link in links:
        marked = layout.inward(1.0 * (np.arange(len(network.tail)) == link))
        flow = trips * solver.skim(np.tile(marked, (groups, 1)))
        # Sharing the routes may have moved the link's total, by as much as the gap allows.
        flow *= snapshot.volume.sum(axis=0) @ marked / (flow.sum() or 1.0)
        for travellers, _, pairs, vehicles in members(layout):
            users = np.flatnonzero(flow[pairs] > 0)
            parts.append(
                {
                    **network.name_columns(np.full(len(users), link)),
                    "class": np.repeat(texts([travellers.name]), len(users)),
                    "origin": zones[travellers.origin[users]],
                    "destination": zones[travellers.destination[users]],
                    "trips": vehicles * flow[pairs][users],
                    "flow": travellers.pce * vehicles * flow[pairs][users],
                }
            )
    marked = layout.inward(np.isin(np.arange(len(network.tail)), links).astype(np.float64))
    volume = layout.outward(solver.load_users(marked))
    used = np.flatnonzero(volume.any(axis=0))
    amounts = {"trips": layout.period.rates.vehicles @ volume, "flow": volume.sum(axis=0)}
    by_link = network.name_columns(used) | {name: own[used] for name, own in amounts.items()}
    return Selection(joined(parts), by_link, amounts["flow"])
