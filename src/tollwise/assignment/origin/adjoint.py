"""The origin-based solver's adjoint: how equilibrium flows respond to a rise in link costs.

`OriginSolver.adjoint` calls this to get gradients. Arrays are by *group* (a set of classes that
behave alike) and link, or by origin-destination *pair*. To *skim* is to add up link values along
each pair's routes, and to *load* is to put trips on those routes.

With fixed demand, flow only shifts between the routes in use, which one linear solve describes.
With elastic demand trips also leave, and an outer solve by conjugate gradients finds how many.
"""

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.origin.kernels.flow_response import respond
from tollwise.assignment.origin.pool import StagePool
from tollwise.core.arrays import Floats

# The outer solve may take this many iterations. The public networks need a few dozen.
_ELASTIC_ITERATIONS = 500


def flow_response(
    layout: Layout, pool: StagePool, rise: Floats, tolerance: float
) -> tuple[Floats, bool]:
    """Return the change of flow for a `rise` of cost, by group and link.

    The second result says whether the linear solves converged.
    """
    traffic, demand, pas = pool.state.traffic, pool.state.demand, pool.gather()
    # Rounding keeps a residual from falling much below 1e-7, which is far more than anyone needs.
    allowed, converged = max(100 * tolerance, 1e-5), True

    def reroute(rise: Floats) -> Floats:
        """Return the change of flow for a rise of cost, with the trips held fixed."""
        nonlocal converged
        change = np.empty_like(rise)
        converged &= respond(traffic, pas, rise, tolerance, change) <= allowed
        return change

    if not layout.period.elastic:
        return reroute(rise), converged
    from scipy.sparse.linalg import LinearOperator, cg

    # A pair's trips fall by the slope of its demand curve times the rise in its cost, and their
    # leaving eases that rise. With `root` the square root of that slope, the linear system for
    # `scaled`, which is the change of trips over `root`, is symmetric and positive definite.
    counts = [pairs.stop - pairs.start for pairs in layout.pairs]
    travelling = demand.slope * demand.cost < demand.intercept
    weight = np.where(np.repeat(demand.exponential, counts), demand.trips, travelling)
    root = np.sqrt(demand.slope * weight)

    def pair_rise(rise: Floats) -> Floats:
        """Return the rise in each pair's cost once routes have adjusted, times `root`."""
        return root * pool.skim(rise + traffic.slope * reroute(rise).sum(axis=0))

    def crowding(added: Floats) -> Floats:
        """Return the rise in link costs that some added flows cause."""
        return np.tile(traffic.slope * added.sum(axis=0), (len(rise), 1))

    system = LinearOperator(
        (len(root), len(root)),
        lambda scaled: scaled + pair_rise(crowding(pool.load(root * scaled)[0])),
        dtype=np.float64,
    )
    scaled, unfinished = cg(
        system, -pair_rise(rise), rtol=10 * tolerance, maxiter=_ELASTIC_ITERATIONS
    )
    added = pool.load(root * scaled)[0]
    change = added + reroute(rise + crowding(added))
    return change, converged and not unfinished
