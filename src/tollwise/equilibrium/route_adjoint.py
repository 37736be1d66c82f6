"""The route solver's adjoint, from two equilibria at slightly higher link costs.

The second derivatives of Beckmann's least value are symmetric. So the response of a weighted flow
to a price equals the response of that price's usage to link costs that rise by those weights. One
change of link costs therefore gives the derivative by every price. A link may have no cost to
lower, so the positive and the negative weights are applied in turn, each as a rise.
"""

from collections.abc import Callable

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.protocol import Adjoint, Solver
from tollwise.model.arrays import Floats

# Each pair is the rise in cost, as a part of a trip's cost, and the gap of the two solves. The gap
# is a millionth of the rise or less, and that ratio is the noise in the derivative. Searches need
# only the rough pair.
_ROUGH, _FINE = (3e-5, 3e-11), (1e-6, 1e-13)
_FINE_BELOW = 1e-6  # a tolerance up to this gets the fine pair
_LOOSEST_GAP = 1e-10  # a solve that stalls above this, or at 30 times its gap, has not converged


def adjoint_by_solves(
    solver: Solver, solve_with: Callable[[Floats, float], Batch], weights: Floats, tolerance: float
) -> Adjoint:
    """Implement `Solver.adjoint`. `solve_with` solves with added link costs, to a gap."""
    size, gap = _ROUGH if tolerance > _FINE_BELOW else _FINE
    along_routes = max(solver.skim(np.abs(weights)).max(), np.abs(weights).max())
    if along_routes == 0:
        return Adjoint(0 * weights, np.zeros(len(solver.layout.period.prices)), True)
    step = size * solver.trip_cost() / along_routes
    more, less = (solve_with(step * np.maximum(sign * weights, 0), gap) for sign in (1, -1))
    reached = max(more.totals[0, totals.GAP], less.totals[0, totals.GAP])
    return Adjoint(
        by_cost=(more.volume - less.volume)[0] / step,
        by_price=(more.totals - less.totals)[0, totals.USAGE :] / step,
        converged=bool(reached <= min(30 * gap, _LOOSEST_GAP)),
    )
