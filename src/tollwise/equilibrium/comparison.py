"""An equilibrium beside the one at the current prices, as the arrays from which tables are made."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.attribution import attributed, misfit_notices
from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.interface import DEFAULT_GAP
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.pair_means import PairMeans, pair_means
from tollwise.equilibrium.protocol import Solver
from tollwise.equilibrium.sharing import TABLE_FIT_WORK
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.arrays import Floats
from tollwise.model.demand import TravelClass
from tollwise.model.errors import Notice

BANDS = 5  # of a spread of values of time: fifths, as studies of equity have them


class Usage(NamedTuple):
    """What some traffic amounts to, in passenger-car units. `...` is a group, or a band and one.

    Traffic is counted at *points*. These are the network's links, and after them one point for each
    price per trip, which a trip passes once if it uses any of that price's links.
    """

    counts: Floats  # [..., point]
    trips: Floats  # [...]
    time: Floats  # [...] on links, and in turning


class Side(NamedTuple):
    """What the tables need from one equilibrium."""

    groups: Usage
    bands: Usage | None  # if any class has a spread
    link_time: Floats  # [network's link]; 0 where closed
    trips: Floats  # [pair]
    means: PairMeans
    spread_surplus: Floats  # [group] as `Solver.spread_surplus`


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
        for number, group in enumerate(layout.period.groups)
        for travellers, vehicles in zip(group.classes, group.vehicles, strict=True)
    }
    for travellers in layout.period.classes:
        yield found.get(travellers.name, Member(travellers, 0, slice(0), 0.0))


class Comparison:
    """Works on a model of its own, and keeps only arrays.

    Attributes:
        volume: [group, solver's link] the result's flows, with equal routes shared by the rule.
        lost: [group, point] the flow, before, of the trips that no longer travel.
        value_before: The objective at the current prices.
        notices: What did not converge.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        layout, (model, misfit) = snapshot.layout, attributed(snapshot)
        self.snapshot, self.layout, self.period = snapshot, layout, layout.period
        self.demand_slope = model.solver.state.demand.slope
        self.volume = model.solver.load(model.solver.by_pair()[0])
        self.first_entries = model.solver.first_entries()
        self.notices: list[Notice] = []
        self.value_before = float(snapshot.totals[totals.VALUE])
        self.after = self.before = _side(model.solver, only_time=False)
        if (snapshot.prices != self.period.current).any():
            misfit = max(misfit, self._solve_base_case(model))
            self.before = _side(model.solver, only_time=True)
        self.lost = _at_points(layout, model.solver.load(self.before.trips - self.after.trips))
        self.notices += misfit_notices(misfit)

    def _solve_base_case(self, model: PeriodModel) -> float:
        """Returns the misfit."""
        # On a large network the last two digits can take longer than all the rest.
        gap = max(self.snapshot.asked_gap, DEFAULT_GAP * model.solver.large)
        outcome = model.solve(self.period.current[None], gap)[0]
        if outcome.gap <= max(gap, DEFAULT_GAP) and not model.shares_routes:
            gap = max(gap, float(outcome.gap))
            several = len(self.period.groups) > 1
            batch = model.solver.share_routes(gap, several, TABLE_FIT_WORK)
            outcome = model.evaluate(batch, gap)[0]
        if not outcome.gap <= max(gap, DEFAULT_GAP):
            message = (
                f"the equilibrium at the current prices stalled at a relative gap of "
                f"{outcome.gap:.1e}. The tables' figures for before are only so exact."
            )
            self.notices.append(Notice("equilibrium_stalled", message))
        self.value_before = float(outcome.value)
        return float(outcome.misfit)


def _at_points(layout: Layout, volume: Floats) -> Floats:
    """Return flows by the solver's links, on the last axis, as flows by point."""
    return np.concatenate([layout.outward(volume), volume[..., layout.pay_links]], axis=-1)


def _side(solver: Solver, only_time: bool) -> Side:
    layout, time, trips = solver.layout, solver.state.traffic.time, solver.by_pair()[0]

    def usage(trips: Floats, volume: Floats) -> Usage:
        return Usage(_at_points(layout, volume), trips, volume @ time)

    groups = usage(np.array([trips[own].sum() for own in layout.pairs]), solver.load(trips))
    by_band, surplus = solver.by_band(BANDS), solver.spread_surplus()
    bands = None if by_band is None else usage(*by_band)
    return Side(groups, bands, layout.outward(time), trips, pair_means(solver, only_time), surplus)
