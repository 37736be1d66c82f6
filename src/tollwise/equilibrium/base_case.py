"""Solve the base case, which is the equilibrium at the scenario's `current` prices.

A class with an elasticity has demand curves that pass through its input trips at the base case's
costs, and welfare is counted from the base case. `PeriodModel` solves it first if it needs either.

A *pair* is an origin and a destination of one *group*, which is a set of classes that are solved
together. The group's *lead* class stands for them all.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.protocol import Solver
from tollwise.assignment.shared import totals
from tollwise.assignment.sharing import FIT_WORK
from tollwise.core.arrays import Floats


class BaseCase(NamedTuple):
    """What later solves need to know about the base case."""

    asked_gap: float
    reached_gap: float
    intercept: Floats  # [pair] the trips that each demand curve gives at a cost of zero
    slope: Floats  # [pair] how fast trips (or, if exponential, their logarithm) fall with cost
    surplus: float  # consumer surplus plus tolls, in money, less a constant


def solve_base_case(solver: Solver, gap: float, share: bool) -> BaseCase:
    """Solve the base case, and leave the solver with demand curves that pass through it.

    With `share`, classes are also made to use equally cheap routes in the same proportions.
    """
    layout = solver.layout
    solver.set_demand_curves(layout.demand.intercept, layout.demand.slope)
    if solver.prices is not None:
        solver.reset()
    reached = solver.solve(layout.period.current[None], gap).totals[0, totals.GAP]
    if share:
        reached = solver.share_routes(gap, True, FIT_WORK).totals[0, totals.GAP]
    intercept, slope = layout.demand.intercept.copy(), layout.demand.slope.copy()
    # Give each pair the curve that has the stated elasticity at its trips and cost in this solve.
    for pairs, group in zip(layout.cells, layout.period.groups, strict=True):
        if group.lead.elasticity:
            trips, cost = layout.demand.trips[pairs], solver.state.demand.cost[pairs]
            costless = cost <= 0  # an elasticity says nothing about a trip that costs nothing
            fall = np.where(costless, 0.0, -group.lead.elasticity)
            cost = np.where(costless, 1.0, cost)
            if group.lead.curve == "exponential":
                intercept[pairs], slope[pairs] = trips * np.exp(fall), fall / cost
            else:
                intercept[pairs], slope[pairs] = trips * (1 + fall), fall * trips / cost
    solver.set_demand_curves(intercept, slope)
    surplus = solver.record(reached).totals[0, totals.SURPLUS]
    return BaseCase(gap, float(reached), intercept, slope, float(surplus))
