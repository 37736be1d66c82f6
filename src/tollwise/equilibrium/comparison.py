"""An equilibrium beside the one at the current prices, as the arrays from which tables are made."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.attribution import TABLE_FIT_WORK, attributed
from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.interface import DEFAULT_GAP
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.pair_means import PairMeans, pair_means
from tollwise.equilibrium.sharing import TOLERABLE_MISFIT, share_routes
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.solver import Solver
from tollwise.equilibrium.solvers import AnySolver
from tollwise.model.arrays import Floats
from tollwise.model.demand import TravelClass
from tollwise.model.errors import Notice

BANDS = 5  # of a spread of values of time: fifths, as studies of equity have them


class Usage(NamedTuple):
    """What some traffic amounts to, in passenger-car units. `...` is a group, or a band and one."""

    volume: Floats  # [..., network's link]
    trips: Floats  # [...]
    time: Floats  # [...] on links, and in turning
    paying: Floats  # [..., price] the traffic that pays it, times the weights of its links


class Side(NamedTuple):
    """What the tables need from one equilibrium."""

    groups: Usage
    bands: Usage | None  # if any class has a spread
    link_time: Floats  # [network's link]; 0 where closed
    trips: Floats  # [pair]
    means: PairMeans
    spread_surplus: Floats  # [group] as `RouteSolver.spread_surplus`


class Member(NamedTuple):
    """A class, as a part of its group."""

    travellers: TravelClass
    group: int
    pairs: slice
    vehicles: float  # in one passenger-car unit of the group


def members(layout: Layout) -> Iterator[Member]:
    """Each class, in the scenario's order. One with no trips is in no group, and has no pairs."""
    found = {
        travellers.name: Member(travellers, number, layout.pairs[number], float(vehicles))
        for number, group in enumerate(layout.problem.groups)
        for travellers, vehicles in zip(group.classes, group.vehicles, strict=True)
    }
    for travellers in layout.problem.classes:
        yield found.get(travellers.name, Member(travellers, 0, slice(0), 0.0))


class Comparison:
    """Works on an engine of its own, and keeps only arrays.

    Attributes:
        lost: [group, network's link] the flow, before, of the trips that no longer travel.
        value_before: The objective at the current prices.
        notices: What did not converge.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        layout, (engine, misfit) = snapshot.layout, attributed(snapshot)
        self.snapshot, self.layout, self.problem = snapshot, layout, layout.problem
        self.demand_slope = engine.solver.state.demand.slope
        self.notices: list[Notice] = []
        self.value_before = float(snapshot.totals[totals.VALUE])
        self.after = self.before = _side(engine.solver, only_time=False)
        if (snapshot.prices != self.problem.current).any():
            misfit = max(misfit, self._solve_base_case(engine))
            self.before = _side(engine.solver, only_time=True)
        self.lost = layout.outward(engine.solver.spread(self.before.trips - self.after.trips))
        if misfit > TOLERABLE_MISFIT:
            message = (
                f"in the tables by class and by pair, about {misfit:.2%} of the flow is not shared "
                "between equal routes by the usual rule, since that fit was cut short. Totals by "
                "link are not affected."
            )
            self.notices.append(Notice("sharing_inexact", message))

    def _solve_base_case(self, engine: Engine) -> float:
        """Returns the misfit."""
        # On a large network the last two digits can take longer than all the rest.
        gap = max(self.snapshot.asked_gap, DEFAULT_GAP * engine.solver.large)
        outcome = engine.solve(self.problem.current[None], gap)[0]
        if outcome.gap <= gap and not engine.shares_routes and isinstance(engine.solver, Solver):
            several = len(self.problem.groups) > 1
            batch = share_routes(engine.solver, gap, several, TABLE_FIT_WORK)
            outcome = engine.evaluate(batch, gap)[0]
        if not outcome.gap <= max(gap, DEFAULT_GAP):
            message = (
                f"the equilibrium at the current prices stalled at a relative gap of "
                f"{outcome.gap:.1e}. The tables' figures for before are only so exact."
            )
            self.notices.append(Notice("equilibrium_stalled", message))
        self.value_before = float(outcome.value)
        return float(outcome.misfit)


def _side(solver: AnySolver, only_time: bool) -> Side:
    layout, time, trips = solver.layout, solver.state.traffic.time, solver.by_pair()[0]
    ones = np.ones((1, len(layout.problem.prices)))

    def usage(trips: Floats, volume: Floats) -> Usage:
        paying = [layout.by_price(own[None], ones) for own in volume.reshape(trips.size, -1)]
        by_price = np.reshape(paying, (*trips.shape, ones.size))
        return Usage(layout.outward(volume), trips, volume @ time, by_price)

    groups = usage(np.array([trips[own].sum() for own in layout.pairs]), solver.spread(trips))
    bands, surplus = None, np.zeros(len(layout.pairs))
    if not isinstance(solver, Solver) and layout.routes.has_spread.any():
        from tollwise.equilibrium.route_readings import by_band

        bands, surplus = usage(*by_band(layout, solver.pack(), BANDS)), solver.spread_surplus()
    return Side(groups, bands, layout.outward(time), trips, pair_means(solver, only_time), surplus)
