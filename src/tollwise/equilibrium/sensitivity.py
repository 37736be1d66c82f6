"""Derivatives by price, at the equilibrium that a solver holds.

The response of flows to link costs is a symmetric matrix. So the gradient by all prices takes one
linear solve, as in an adjoint method: the response to the objective's own derivative by flow.
"""

from collections.abc import Callable

import numpy as np

from tollwise.equilibrium.interface import DEFAULT_GAP, Derivative, Outcomes
from tollwise.equilibrium.kernels.flow_response import respond
from tollwise.equilibrium.solver import Solver
from tollwise.model.arrays import Floats
from tollwise.model.objectives.base import Partials
from tollwise.model.prices import PriceSet

_ELASTIC_ITERATIONS = 500  # of conjugate gradients; public networks need a few dozen

# Of a price's range. Differences then have about equal errors from curvature and from the gap.
_DIFFERENCE_STEP = 1e-5


def gradient(solver: Solver, partials: Partials, tolerance: float) -> Derivative:
    """The derivative by each price of something with these partial derivatives."""
    layout, (by_flow, by_price) = solver.layout, partials
    change, converged = _respond(solver, np.ascontiguousarray(by_flow, np.float64), tolerance)
    values = layout.by_price(change, layout.tolls.sensitivity)
    return Derivative(values if by_price is None else values + by_price, converged)


def flow_response(solver: Solver, price: int, tolerance: float) -> Derivative:
    """The derivative of the flow on each of the network's links by one price."""
    layout = solver.layout
    unit = np.zeros(len(layout.problem.prices))
    unit[price] = 1
    change, converged = _respond(solver, layout.charges(unit, layout.tolls.sensitivity), tolerance)
    return Derivative(layout.outward(change.sum(axis=0)), converged)


def central_differences(
    solve: Callable[[Floats, float], Outcomes], price_set: PriceSet, prices: Floats, gap: float
) -> Derivative:
    """The gradient of an objective that depends on how tied classes share routes.

    It takes `2 n + 1` solves, of which the last is at `prices` again.
    """
    step = _DIFFERENCE_STEP * max(gap / DEFAULT_GAP, 1.0) ** 0.5  # errors go with the gap's root
    steps = np.diag(step * np.maximum(np.maximum(np.abs(prices), price_set.span), 1e-3))
    lowest = np.minimum(np.minimum(price_set.low, 0), prices)  # less could make a cost negative
    above, below = prices + steps, np.maximum(prices - steps, lowest)
    outcomes = solve(np.vstack([above, below, prices]), gap)
    rise = outcomes.value[: len(prices)] - outcomes.value[len(prices) : -1]
    converged = bool((outcomes.gap <= max(gap, DEFAULT_GAP)).all())
    return Derivative(rise / np.diag(above - below), converged)


def _respond(solver: Solver, rise: Floats, tolerance: float) -> Derivative:
    """The change of flow for a rise of cost, both by group and link."""
    traffic, demand, pas = solver.state.traffic, solver.state.demand, solver.pool.gather()
    # Rounding keeps a residual from falling much below 1e-7, which is far more than anyone needs.
    allowed, converged = max(100 * tolerance, 1e-5), True

    def reroute(rise: Floats) -> Floats:
        nonlocal converged
        change = np.empty_like(rise)
        converged &= respond(traffic, pas, rise, tolerance, change) <= allowed
        return change

    if not solver.layout.problem.elastic:
        return Derivative(reroute(rise), converged)
    from scipy.sparse.linalg import LinearOperator, cg

    # Trips fall by the demand slope times the rise in their cost, which they also ease. With `root`
    # the square root of that slope, the system for `trips / root` is symmetric and positive.
    counts = [pairs.stop - pairs.start for pairs in solver.layout.pairs]
    travelling = demand.slope * demand.cost < demand.intercept
    weight = np.where(np.repeat(demand.exponential, counts), demand.trips, travelling)
    root = np.sqrt(demand.slope * weight)

    def felt(rise: Floats) -> Floats:
        """The rise in each pair's cost once routes have adjusted, times `root`."""
        return root * solver.skim(rise + traffic.slope * reroute(rise).sum(axis=0))

    def crowding(added: Floats) -> Floats:
        """The rise in link costs that some added flows cause."""
        return np.tile(traffic.slope * added.sum(axis=0), (len(rise), 1))

    system = LinearOperator(
        (len(root), len(root)),
        lambda scaled: scaled + felt(crowding(solver.spread(root * scaled))),
        dtype=np.float64,
    )
    scaled, unfinished = cg(system, -felt(rise), rtol=10 * tolerance, maxiter=_ELASTIC_ITERATIONS)
    added = solver.spread(root * scaled)
    change = added + reroute(rise + crowding(added))
    return Derivative(change, converged and not unfinished)
