"""Derivatives for the route-based solver, from equilibria at slightly other costs.

Second derivatives of Beckmann's least value are symmetric. So the response of any flow to a price
is that of the price's usage to a cost on that flow, and one nudge of link costs gives the gradient
by all prices. Costs are only ever raised, since a link may have none to lower.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tollwise.equilibrium.interface import DEFAULT_GAP, Derivative
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.model.arrays import Floats
from tollwise.model.objectives.base import Partials

if TYPE_CHECKING:
    from tollwise.equilibrium.route_solver import RouteSolver

# A nudge, as a part of a trip's cost, and the gap of its solves: for a search, and for a result.
# The gap is a millionth of the nudge or less, and that is the noise in the derivative.
_ROUGH, _FINE = (3e-5, 3e-11), (1e-6, 1e-13)


def by_price(layout: Layout) -> bool:
    """Whether the objective's gradient needs a nudge of each price.

    It does for welfare, if what one more trip adds to it depends on that traveller's value of time.
    """
    problem = layout.problem
    file_tolls = problem.network.toll_weight and problem.network.toll.any()
    personal = (c.sigma and (c.elastic or file_tolls) for c in problem.classes)
    return problem.goal.needs_base_case and any(personal)


def solves_needed(layout: Layout) -> int:
    """The most that a gradient takes."""
    if not layout.problem.by_route:
        return 0
    return max(len(layout.problem.prices) + 1, 2) if by_price(layout) else 2


def gradient(solver: "RouteSolver", partials: Partials, tolerance: float) -> Derivative:
    """The derivative by each price of something with these partial derivatives."""
    assert solver.prices is not None
    (size, gap), prices, by_flow = (
        _ROUGH if tolerance > 1e-6 else _FINE,
        solver.prices,
        partials.by_flow,
    )
    along_routes = max(solver.skim(np.abs(by_flow)).max(), np.abs(by_flow).max())
    values = 0 * prices if partials.by_price is None else partials.by_price
    if along_routes == 0:
        return Derivative(values, True)
    step = size * _trip_cost(solver) / along_routes
    with solver.nudged() as solve:
        more, less = (solve(prices, step * np.maximum(sign * by_flow, 0), gap) for sign in (1, -1))
    change = (more.totals - less.totals)[0, totals.USAGE :]
    return Derivative(values + change / step, _converged(gap, more, less))


def price_differences(
    solver: "RouteSolver",
    measure: Callable[[Batch], Floats],
    tolerance: float,
    chosen: Sequence[int] | None = None,
) -> Derivative:
    """The derivative of a measure of the one row of a batch, by each price or by some."""
    assert solver.prices is not None
    (size, gap), prices, layout = (
        _ROUGH if tolerance > 1e-6 else _FINE,
        solver.prices,
        solver.layout,
    )
    nudge, rises, batches = size * _trip_cost(solver), [], []
    with solver.nudged() as solve:
        batches.append(solve(prices, 0.0, gap))
        here = measure(batches[0])[0]
        for unit in np.eye(len(prices))[slice(None) if chosen is None else chosen]:
            step = nudge / (layout.charges(unit, layout.problem.rates.sensitivity).max() or 1.0)
            batches.append(solve(prices + step * unit, 0.0, gap))
            rises.append((measure(batches[-1])[0] - here) / step)
    return Derivative(np.array(rises), _converged(gap, *batches))


def _trip_cost(solver: "RouteSolver") -> float:
    """The mean, by the files' trips, since none may now travel."""
    return float(np.average(solver.state.demand.cost, weights=solver.layout.demand.trips)) or 1.0


def _converged(gap: float, *batches: Batch) -> bool:
    return all(batch.totals[0, totals.GAP] <= min(30 * gap, DEFAULT_GAP) for batch in batches)
