"""Find how elastic trips respond to a rise in their costs. Both solvers' adjoints use this.

A *cell* is one entry of `Demand`: the trips of one group of classes between two zones, or a part of
those. To *skim* is to add up link values along each cell's routes, and to *load* is to put trips on
those routes. Values by link are indexed by group and link.

A cell's trips fall by the slope of its demand curve times the rise in its cost. Their leaving eases
congestion, and so takes back part of that rise. Conjugate gradients find the balance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Floats

# The solve may take this many iterations. The public networks need a few dozen.
_ITERATIONS = 500


class Routing(NamedTuple):
    """Three linear maps that describe the routes in use at an equilibrium."""

    reroute: Callable[[Floats], Floats]  # from a rise in link costs to the change of link flows
    skim: Callable[[Floats], Floats]
    load: Callable[[Floats], Floats]


def crowding(state: State, added: Floats) -> Floats:
    """Return the rise in link costs that some added flows cause."""
    return np.tile(state.traffic.slope * added.sum(axis=0), (len(added), 1))


def trips_response(
    state: State, cells: list[slice], routing: Routing, rise: Floats, tolerance: float
) -> tuple[Floats, bool]:
    """Return the change in each cell's trips, and whether the solve converged.

    `rise` is the rise in each cell's cost if routes adjust but trips do not. `cells` has each
    group's slice of the cells.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    # With `root` the square root of each demand curve's slope, the linear system for `scaled`,
    # which is the change of trips over `root`, is symmetric and positive definite.
    demand, counts = state.demand, [group.stop - group.start for group in cells]
    travelling = demand.slope * demand.cost < demand.intercept
    weight = np.where(np.repeat(demand.exponential, counts), demand.trips, travelling)
    root = np.sqrt(demand.slope * weight)

    def times_matrix(scaled: Floats) -> Floats:
        at_first = crowding(state, routing.load(root * scaled))
        return scaled + root * routing.skim(at_first + crowding(state, routing.reroute(at_first)))

    system = LinearOperator((len(root), len(root)), times_matrix, dtype=np.float64)
    scaled, unfinished = cg(system, -root * rise, rtol=10 * tolerance, maxiter=_ITERATIONS)
    return root * scaled, not unfinished
