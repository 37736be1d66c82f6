"""The equilibrium at `current` prices: elastic demand pivots there, and welfare counts from it."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.sharing import share_routes
from tollwise.equilibrium.solver import Solver
from tollwise.equilibrium.solvers import AnySolver
from tollwise.model.arrays import Floats
from tollwise.model.problem import Problem


class BaseCase(NamedTuple):
    """What later solves need of it."""

    asked_gap: float
    reached_gap: float
    intercept: Floats  # [pair] of the demand curves, as in `kernels.state.Demand`
    slope: Floats  # [pair]
    surplus: float


def needs_base_case(problem: Problem) -> bool:
    """Whether it must be solved before any other prices."""
    return problem.goal.needs_base_case or any(c.elasticity for c in problem.classes)


def solve_base_case(solver: AnySolver, gap: float, tied: bool) -> BaseCase:
    """Solve it, and leave the solver with demand curves that pass through it."""
    layout = solver.layout
    solver.set_demand_curves(layout.demand.intercept, layout.demand.slope)
    if solver.prices is not None:
        solver.reset()
    reached = solver.run(layout.problem.current[None], gap).totals[0, totals.GAP]
    if tied and isinstance(solver, Solver):
        reached = share_routes(solver, gap, fit=True).totals[0, totals.GAP]
    intercept, slope = layout.demand.intercept.copy(), layout.demand.slope.copy()
    for pairs, group in zip(layout.cells, layout.problem.groups, strict=True):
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
