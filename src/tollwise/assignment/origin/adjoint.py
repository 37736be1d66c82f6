"""The origin-based solver's adjoint: how equilibrium flows respond to a rise in link costs.

`OriginSolver.adjoint` calls this to get gradients. Arrays are by *group* (a set of classes that
behave alike) and link, or by origin-destination *pair*. To *skim* is to add up link values along
each pair's routes, and to *load* is to put trips on those routes.

With fixed demand, flow only shifts between the routes in use, which one linear solve describes.
With elastic demand trips also leave, and `trips_response` finds how many.
"""

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.origin.kernels.flow_response import respond
from tollwise.assignment.origin.pool import StagePool
from tollwise.assignment.shared.elastic_response import Routing, crowding, trips_response
from tollwise.core.arrays import Floats


def flow_response(
    layout: Layout, pool: StagePool, rise: Floats, by_trips: Floats | float, tolerance: float
) -> tuple[Floats, bool]:
    """Return the change of flow for a `rise` of cost, by group and link.

    `by_trips` is a further rise in each pair's cost. The second result says whether the linear
    solves converged.
    """
    traffic, pas = pool.state.traffic, pool.gather()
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
    state, routing = pool.state, Routing(reroute, pool.skim, lambda trips: pool.load(trips)[0])
    pair_rise = by_trips + pool.skim(rise + crowding(state, reroute(rise)))
    trips, finished = trips_response(state, layout.cells, routing, pair_rise, tolerance)
    added = routing.load(trips)
    change = added + reroute(rise + crowding(state, added))
    return change, converged and finished
