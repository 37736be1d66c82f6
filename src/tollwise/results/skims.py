"""Skims: matrices of the time, distance, toll and cost of a trip between every two zones.

`Flows.skims` calls this for each period. For a pair of zones with trips, each value is the mean
over the routes that those trips use at equilibrium. For any other pair, it is what one added trip
would meet, from an all-or-nothing assignment at the equilibrium's link times. That assignment is
the equilibrium of a network whose times are constant, so the usual solvers find it, and it allows
for turns, prices per trip and distributions of values of time.

A `Snapshot` holds one period's solved equilibrium, and a `Comparison` holds its means by pair as
`after`. A `Layout` is a period arranged in the solver's arrays. The skim `toll` is the money paid
in the operator's prices, `fixed_toll` is that paid in given tolls, and `cost` is generalised cost.
"""

import dataclasses

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.solvers import new_solver
from tollwise.core.arrays import Floats, Ints
from tollwise.equilibrium.lower_level import DEFAULT_GAP, TIGHT_GAP
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.network.network import Network
from tollwise.model.network.routing import stranded_pairs
from tollwise.results.attribution import members, of_class, pair_means
from tollwise.results.comparison import Comparison

# One assignment takes at most this many pairs, since keeping routes takes a kilobyte for each.
_MOST_PAIRS = 250_000


def skims(comparison: Comparison) -> tuple[list[str], dict[str, Floats]]:
    """Return the zones in order, and one period's matrices by name, as in "am_cars_time".

    Origins are rows, and a pair with no route is infinite. There are matrices of `fixed_toll` only
    if the period has such tolls.
    """
    snapshot, period, layout = comparison.snapshot, comparison.period, comparison.layout
    network = _at_fixed_times(snapshot)
    count = len(network.zone_ids)
    kinds = ["time", "distance", "toll", "cost"]
    if any(period.fixed_tolls_of(travellers).any() for travellers in period.classes):
        kinds.append("fixed_toll")
    order = sorted(range(count), key=lambda zone: _sort_key(network.zone_ids[zone]))
    prefix = f"{period.name}_" if period.name else ""
    matrices: dict[str, Floats] = {}
    for travellers, _, pairs, _ in members(comparison.layout):
        values = np.full((len(kinds), count, count), np.inf)
        values[:, np.arange(count), np.arange(count)] = 0
        means = of_class(comparison.after.means, pairs, travellers)
        values[:, travellers.origin, travellers.destination] = [means[kind] for kind in kinds]
        missing = np.argwhere(np.isinf(values[0]))
        for start in range(0, len(missing), _MOST_PAIRS):
            batch = missing[start : start + _MOST_PAIRS]
            batch = batch[~stranded_pairs(network, _with_pairs(travellers, batch))]
            if len(batch):
                probe = _with_pairs(travellers, batch)
                layout, means = _all_or_nothing(snapshot, network, probe, layout)
                values[:, probe.origin, probe.destination] = [means[kind] for kind in kinds]
        for kind, matrix in zip(kinds, values, strict=True):
            matrices[f"{prefix}{travellers.name}_{kind}"] = matrix[np.ix_(order, order)]
    return [network.zone_ids[zone] for zone in order], matrices


def _all_or_nothing(
    snapshot: Snapshot, network: Network, travellers: TravelClass, like: Layout
) -> tuple[Layout, dict[str, Floats]]:
    """Assign one class to a network of constant times. Return the layout, and each pair's means.

    Passing that layout as the next call's `like` saves building the contraction hierarchy (the
    index for shortest paths) again.
    """
    # Sharing trips among equally cheap routes keeps the total flow on each `counted` link as the
    # solve left it. Those totals are arbitrary here, so no link is counted.
    period = snapshot.period.changed(
        network=network, classes=(travellers,), targets=(), counted=np.zeros(0, np.int64)
    )
    solver = new_solver(type(like)(period, like=like), snapshot.threads)
    solver.solve(snapshot.prices[None], TIGHT_GAP)
    if snapshot.period.by_route:  # each of the equally cheap routes gets an equal part
        solver.share_routes(min(snapshot.asked_gap, DEFAULT_GAP), True, 0)
    return solver.layout, of_class(pair_means(solver), slice(None), travellers)


def _at_fixed_times(snapshot: Snapshot) -> Network:
    """Return the network with constant times, those of the equilibrium, and with all its zones."""
    network = snapshot.period.network  # its idle zones are those where no trip starts or ends
    return dataclasses.replace(
        network,
        free_flow_time=np.where(network.closed, 0.0, snapshot.link_time),
        delay=np.zeros(len(network.tail)),
        curves=(),
        preload=None,
        zone_ids=(*network.zone_ids, *network.idle_zones),
        zone_nodes=(*network.zone_nodes, *network.idle_zones.values()),
    )


def _with_pairs(travellers: TravelClass, pairs: Ints) -> TravelClass:
    """Return a class with fixed demand of one trip for each row of origin and destination."""
    origin, destination = pairs.T.copy()
    demand = {"origin": origin, "destination": destination, "trips": np.ones(len(pairs))}
    return dataclasses.replace(travellers, **demand, slope=None, elasticity=None)


def _sort_key(zone: str) -> tuple[bool, int, str]:
    """Return a key that puts numbered zones first, in rising order, and the rest alphabetically."""
    numbered = zone.isascii() and zone.isdigit()
    return not numbered, len(zone) if numbered else 0, zone
