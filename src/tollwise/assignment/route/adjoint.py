"""The route solver's adjoint, by finite differences between two equilibria.

The *adjoint* says how a weighted sum of the equilibrium link flows responds to each price, and to
each link's cost. A price's *usage* is the flow that pays it, weighted by the cost in time of a unit
of that price to each payer.

Usage and link flows are both first derivatives of the least value of Beckmann's objective, whose
second derivatives are symmetric. So the response of the weighted flow to a price equals the
response of that price's usage to link costs that rise by those weights. One change of link costs
therefore gives the derivative by every price. A link may have no cost to lower, so the positive and
the negative weights are applied in turn, each as a rise.
"""

from collections.abc import Callable

import numpy as np

from tollwise.assignment.protocol import Adjoint, Solver
from tollwise.assignment.shared import totals
from tollwise.assignment.shared.totals import Batch
from tollwise.core.arrays import Floats

# Each of these two settings is a rise in cost, as a part of a trip's cost, and the relative gap to
# which the two equilibria are solved. The gap is a millionth of the rise or less, and that ratio is
# the noise in the derivative. Searches for prices need only the rough setting.
_ROUGH = (3e-5, 3e-11)
_FINE = (1e-6, 1e-13)

# A caller who asks for this tolerance or less gets the fine setting.
_FINE_BELOW = 1e-6

# A solve has not converged if it stalls above this gap, or above 30 times the gap asked for.
_LOOSEST_GAP = 1e-10


def adjoint_by_solves(
    solver: Solver, solve_with: Callable[[Floats, float], Batch], weights: Floats, tolerance: float
) -> Adjoint:
    """Return the adjoint of the flows times `weights`, which are by group and link.

    `solve_with` takes link costs to add and a gap, and returns the equilibrium with those costs.
    """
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
