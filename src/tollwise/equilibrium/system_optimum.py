"""The system optimum: the equilibrium under marginal social costs, with no tolls."""

import numpy as np

from tollwise.equilibrium.interface import TIGHT_GAP, Outcomes, SystemOptimum
from tollwise.equilibrium.protocol import Solver
from tollwise.model.measures.base import Penalty
from tollwise.model.penalised_times import PenalisedTimes


def solve_system_optimum(solver: Solver, penalty: Penalty, surplus_at_base: float) -> SystemOptimum:
    """Bound a loss that is a multiple of total time, or of social cost.

    Beckmann's objective under marginal costs is that total, so its dual value is a bound at any
    gap.
    """
    layout, traffic = solver.layout, solver.state.traffic
    period, tolls = layout.period, layout.tolls
    times = PenalisedTimes(period, blended=True, walls=False)
    marginal = times.at(1.0)
    unpriced = np.where(np.isfinite(tolls.unpriced), tolls.distance_cost * penalty.social, np.inf)
    solver.set_costs(layout.curves_of(marginal), tolls._replace(unpriced=unpriced))
    try:
        solver.reset()
        batch = solver.solve(np.zeros((1, len(period.prices))), TIGHT_GAP)
    finally:
        solver.set_costs(layout.curves, tolls)
        flow, time = layout.outward(np.array([traffic.total, traffic.time]))
        solver.reset()
    cost, outcome = layout.outward(batch.time[0]), Outcomes(batch.totals[0])
    delay_to_others = cost - time
    least = outcome.dual_bound - outcome.rounding - times.excess(1.0, marginal.pieces, flow, cost)
    least_loss = penalty.time_weight * float(least) + surplus_at_base * penalty.social

    prices, felt = np.zeros(len(period.prices)), tolls.sensitivity.max(initial=0)
    if felt > 0:  # only a place to search from, so it does not matter how well this converges
        from scipy.sparse.linalg import lsqr

        wanted = delay_to_others / felt - period.fixed_toll
        prices = lsqr(period.charges.T, wanted, atol=1e-14, btol=1e-14)[0]
    return SystemOptimum(least_loss, prices)
