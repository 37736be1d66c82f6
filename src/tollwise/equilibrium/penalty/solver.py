"""The penalised equilibrium, and its limit, the system optimum.

An ordinary equilibrium minimises Beckmann's objective. The *penalised* one minimises that plus `s`
times the *loss*, which is the problem's objective with its sign chosen so that less is better. The
continuation search and the proof of optimality both compare the two, through `PeriodModel`.

A `Penalty` writes the loss in terms that the usual solvers can take. A loss of time blends each
link's time with its marginal cost, and any other loss adds to the links' fixed costs. With a loss
of time, all costs are divided by `1 + s * time_weight`, so that link times keep their size. As `s`
grows, only marginal costs remain, and their equilibrium is the system optimum.

A `social` penalty is one on social cost, which also counts distance and the benefit of elastic
trips. It is measured from `surplus_at_base`, the surplus at the current prices.
"""

from functools import lru_cache, partial

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.protocol import Solver
from tollwise.assignment.shared import totals
from tollwise.assignment.shared.state import Curves
from tollwise.assignment.solvers import new_solver
from tollwise.core.arrays import Floats
from tollwise.equilibrium.lower_level import TIGHT_GAP, Outcomes, SystemOptimum
from tollwise.equilibrium.penalty.link_times import PenalisedTimes
from tollwise.model.delay.pieces import Pieces
from tollwise.model.measures.base import Penalty

# Building the link curves takes time, so they are remembered for this many values of `s`.
_MOST_KEPT = 16


class PenalisedSolver:
    """Solves penalised equilibria. It has its own flows, so plain solves keep their warm start."""

    def __init__(self, layout: Layout, penalty: Penalty, threads: int) -> None:
        self._penalty, self._s = penalty, 0.0
        self._by_flow = np.zeros(layout.tolls.unpriced.shape)  # [group, link] loss per unit of flow
        if penalty.flow_weight is not None:
            self._by_flow = np.array([layout.inward(weights) for weights in penalty.flow_weight])
        weights = penalty.price_weight  # [group, price] loss per unit of money charged
        self._by_price = 0 * layout.tolls.payers if weights is None else weights
        self._times = PenalisedTimes(layout.period, blended=penalty.time_weight > 0, walls=True)
        self.solver = new_solver(layout.telling_apart(self._by_flow, self._by_price), threads)
        self._curves = lru_cache(_MOST_KEPT)(partial(_blended, self.solver.layout, self._times))

    def solve(self, prices: Floats, gap: float, s: float, surplus_at_base: float) -> Floats:
        """Return a row of totals for each row of prices, as `LowerLevel.solve_penalised` does."""
        solver, layout, penalty = self.solver, self.solver.layout, self._penalty
        scale = 1 / (1 + s * penalty.time_weight)
        blend = 1 - scale  # the weight of marginal cost in each link's curve
        curves, pieces = self._curves(blend)
        if s != self._s:
            distance = blend * penalty.social * layout.tolls.distance_cost
            tolls = layout.tolls._replace(
                unpriced=scale * (layout.tolls.unpriced + s * self._by_flow) + distance,
                sensitivity=scale * (layout.tolls.sensitivity + s * self._by_price),
            )
            solver.set_costs(curves, tolls, worth_of_money=1 - blend)
            self._s = s
        table, volume, time = solver.solve(prices, gap)
        if blend and len(pieces.start):  # curves in pieces only approximate the marginal cost
            for row in range(len(prices)):
                flow, cost = layout.outward(np.array([volume[row].sum(axis=0), time[row]]))
                table[row, totals.DUAL_BOUND] -= self._times.excess(blend, pieces, flow, cost)
        table[:, totals.TRAVEL_TIME :] *= 1 + s * penalty.time_weight  # undo the scaling
        table[:, [totals.BECKMANN, totals.DUAL_BOUND]] += s * surplus_at_base * penalty.social
        return table


def _blended(layout: Layout, times: PenalisedTimes, blend: float) -> tuple[Curves, Pieces]:
    """Return the solver's curves at a weight of marginal cost, and their pieces by network link."""
    blended = times.at(blend)
    return layout.curves_of(blended), blended.pieces


def solve_system_optimum(solver: Solver, penalty: Penalty, surplus_at_base: float) -> SystemOptimum:
    """Return a bound on a loss that is a multiple of total time or of social cost, with prices.

    It solves the equilibrium under marginal costs and no tolls. Beckmann's objective is then that
    very total, so its dual value is a bound at any gap. The solver is left with no flows.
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

    # Fit prices to the marginal-cost tolls by least squares. Time is converted to money at the rate
    # of the travellers who feel a price most.
    prices, felt = np.zeros(len(period.prices)), tolls.sensitivity.max(initial=0)
    if felt > 0:  # these prices only start a search, so the fit need not converge
        from scipy.sparse.linalg import lsqr

        wanted = delay_to_others / felt - period.fixed_toll
        prices = lsqr(period.charges.T, wanted, atol=1e-14, btol=1e-14)[0]
    return SystemOptimum(least_loss, prices)
