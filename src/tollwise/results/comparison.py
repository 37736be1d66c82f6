"""Compare an equilibrium (*after*) with the one at the current prices (*before*).

`PeriodFlows` makes one `Comparison` on first use, and the tables and skims are read from it.

A *group* is a set of classes that always choose the same routes. A *spread* is a distribution of
values of time within a class, and a *band* is a part of it with an equal share of the travellers.
Traffic is counted at *points*. These are the network's links, followed by one point for each price
per trip, which a trip passes once if it uses any of that price's links.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.protocol import Solver
from tollwise.assignment.shared import totals
from tollwise.assignment.sharing import TABLE_FIT_WORK
from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice
from tollwise.equilibrium.lower_level import DEFAULT_GAP
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.results.attribution import attributed, misfit_notices, pair_means

# A spread is divided into this many bands by value of time, since studies of equity use fifths.
BANDS = 5


class Usage(NamedTuple):
    """Traffic in passenger-car units. `...` stands for [group], or for [band, group]."""

    counts: Floats  # [..., point]
    trips: Floats  # [...]
    time: Floats  # [...] on links, and in turning


class Side(NamedTuple):
    """What the tables need from one equilibrium."""

    groups: Usage
    bands: Usage | None  # None unless some class has a spread
    link_time: Floats  # [network's link]; 0 where closed
    trips: Floats  # [pair]
    means: dict[str, Floats]  # [pair] from `pair_means`
    spread_surplus: Floats  # [group] the consumer surplus of a group with a spread, in money


class Comparison:
    """The equilibria before and after. It solves on a temporary model, and keeps only arrays.

    Attributes:
        before: The equilibrium at the current prices. Its pair means have only time and cost.
        after: The equilibrium of the snapshot.
        volume: [group, solver's link] the flows after, with equally cheap routes shared evenly.
        lost: [group, point] the flow, before, of the trips that no longer travel.
        demand_slope: [pair] the slope of each demand curve.
        first_entries: [price per trip, group, solver's link] the flow that pays the price there.
        value_before: The objective at the current prices.
        notices: The warnings about what did not converge.
    """

    def __init__(self, snapshot: Snapshot, start: Snapshot | None = None) -> None:
        """`start` may have flows at the current prices, from which their solve is quicker."""
        layout, (model, misfit) = snapshot.layout, attributed(snapshot)
        self.snapshot, self.layout, self.period = snapshot, layout, layout.period
        self.demand_slope = model.solver.state.demand.slope
        self.volume = model.solver.load(model.solver.by_pair()[0])
        self.first_entries = model.solver.first_entries()
        self.notices: list[Notice] = []
        self.value_before = float(snapshot.table[totals.VALUE])
        self.after = self.before = _side(model.solver, only_time=False)
        if (snapshot.prices != self.period.current).any():
            if start is not None:
                model.restore(start)
            misfit = max(misfit, self._solve_base_case(model))
            self.before = _side(model.solver, only_time=True)
        self.lost = _at_points(layout, model.solver.load(self.before.trips - self.after.trips))
        self.notices += misfit_notices(misfit)

    def _solve_base_case(self, model: PeriodModel) -> float:
        """Move the model to the current prices, and set `value_before`.

        Return the misfit: the fraction of flow that is not shared evenly among equal routes.
        """
        # On a large network the last two digits of a tight gap can take longer than all the rest.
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
        return float(outcome.table[totals.MISFIT])


def _at_points(layout: Layout, volume: Floats) -> Floats:
    """Return flows by the solver's links, on the last axis, as flows by point."""
    return np.concatenate([layout.outward(volume), volume[..., layout.pay_links]], axis=-1)


def _side(solver: Solver, only_time: bool) -> Side:
    """Return what the tables need from the equilibrium that a solver holds."""
    layout, time, trips = solver.layout, solver.state.traffic.time, solver.by_pair()[0]

    def usage(trips: Floats, volume: Floats) -> Usage:
        return Usage(_at_points(layout, volume), trips, volume @ time)

    groups = usage(np.array([trips[pairs].sum() for pairs in layout.pairs]), solver.load(trips))
    by_band, surplus = solver.by_band(BANDS), solver.spread_surplus()
    bands = None if by_band is None else usage(*by_band)
    return Side(groups, bands, layout.outward(time), trips, pair_means(solver, only_time), surplus)
