"""Skims: what a trip takes and pays between every two zones, whether or not any is made.

A pair with trips has its means from the equilibrium. Any other gets what its first traveller would:
an all-or-nothing assignment at the equilibrium's link times. That is an equilibrium too, of a
network whose times are constant, so the usual solvers find it, with turns, prices per trip and
spreads.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.comparison import Comparison, members
from tollwise.equilibrium.interface import DEFAULT_GAP, TIGHT_GAP
from tollwise.equilibrium.pair_means import pair_means
from tollwise.equilibrium.solvers import new_solver
from tollwise.model.arrays import Floats, Ints
from tollwise.model.demand import TravelClass
from tollwise.model.network import Network
from tollwise.model.routing import stranded_pairs

_MOST_PAIRS = 250_000  # in one assignment. By route, each takes about a kilobyte


class Skims(NamedTuple):
    """Matrices by name, with origins as rows. They are infinite where there is no route."""

    zones: list[str]
    matrices: dict[str, Floats]


def skims(both: Comparison) -> Skims:
    """Of one period, for each class. `fixed_toll` is among them only if there are such tolls."""
    period, network = both.period, _at_fixed_times(both)
    zones = len(network.zone_ids)
    kinds = ["time", "distance", "toll", "cost", "fixed_toll"]
    if not any(period.fixed_tolls_of(travellers).any() for travellers in period.classes):
        kinds.remove("fixed_toll")
    order = sorted(range(zones), key=lambda zone: _rank(network.zone_ids[zone]))
    place = np.argsort(order)
    matrices: dict[str, Floats] = {}
    assignments = _Assignments(both, network)
    for travellers, _, pairs, _ in members(both.layout):
        found = np.full((len(kinds), zones, zones), np.inf)
        found[:, np.arange(zones), np.arange(zones)] = 0
        means = both.after.means.of_class(pairs, travellers.value_of_time)
        found[:, place[travellers.origin], place[travellers.destination]] = [
            means[k] for k in kinds
        ]
        origin, destination = np.nonzero(np.isinf(found[0])[np.ix_(place, place)])
        for start in range(0, len(origin), _MOST_PAIRS):
            some = slice(start, start + _MOST_PAIRS)
            probe = _with_pairs(travellers, origin[some], destination[some])
            routable = ~stranded_pairs(network, probe)
            if routable.any():
                probe = _with_pairs(travellers, probe.origin[routable], probe.destination[routable])
                means = assignments.means(probe)
                found[:, place[probe.origin], place[probe.destination]] = [means[k] for k in kinds]
        matrices |= {
            f"{travellers.name}_{kind}": own for kind, own in zip(kinds, found, strict=True)
        }
    return Skims([network.zone_ids[zone] for zone in order], matrices)


class _Assignments:
    """All-or-nothing, one after another on the same contraction hierarchy."""

    def __init__(self, both: Comparison, network: Network) -> None:
        self._both, self._network, self._layout = both, network, both.layout

    def means(self, travellers: TravelClass) -> dict[str, Floats]:
        snapshot = self._both.snapshot
        # No link is counted, so that no link's total is held when equal routes are shared.
        period = self._both.period.changed(
            network=self._network, classes=(travellers,), targets=(), counted=np.zeros(0, np.int64)
        )
        self._layout = type(self._layout)(period, like=self._layout)
        solver = new_solver(self._layout, snapshot.threads)
        solver.solve(snapshot.prices[None], TIGHT_GAP)
        if self._both.period.by_route:  # each of the equally cheap routes gets an equal part
            solver.share_routes(min(snapshot.asked_gap, DEFAULT_GAP), True, 0)
        return pair_means(solver).of_class(slice(None), travellers.value_of_time)


def _at_fixed_times(both: Comparison) -> Network:
    """The network as the equilibrium leaves it. Zones with no trips come after the rest."""
    network = both.period.network
    return dataclasses.replace(
        network,
        free_flow_time=np.where(network.closed, 0.0, both.layout.link_times(both.snapshot.time)),
        delay=np.zeros(len(network.tail)),
        curves=(),
        preload=None,
        zone_ids=(*network.zone_ids, *network.idle_zones),
        zone_nodes=(*network.zone_nodes, *network.idle_zones.values()),
    )


def _with_pairs(travellers: TravelClass, origin: Ints, destination: Ints) -> TravelClass:
    """The class with one sure trip for each of these pairs."""
    pairs = {"origin": origin, "destination": destination, "trips": np.ones(len(origin))}
    return dataclasses.replace(travellers, **pairs, slope=None, elasticity=None)  # type: ignore[arg-type]


def _rank(zone: str) -> tuple[bool, int, str]:
    """Numbers in rising order, and then names in that of the alphabet."""
    numbered = zone.isascii() and zone.isdigit()
    return not numbered, len(zone) * numbered, zone
