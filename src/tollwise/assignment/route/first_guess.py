"""Guess the link flows before the route solver has any routes.

Routes that are found on an empty network are mostly abandoned once it is congested, and on a large
network each round that mends that is slow. So the much quicker solver by origin first solves a
simpler model roughly, in which every traveller of a class has that class's median value of time.
The first routes are then found at its link times. The guess affects speed alone.
"""

import numpy as np

from tollwise.assignment.origin.solver import OriginSolver
from tollwise.assignment.route.kernels.state import Costs, Travellers
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Floats

# Below this `Layout.size`, a whole solve takes too little time to repay compiling a second solver.
_LEAST_SIZE = 10_000

# The simpler model is solved to this relative gap. It differs from the real one by more than that.
_GAP = 2e-3


def is_worth_guessing(layout: RouteLayout) -> bool:
    """Return whether the network is large, and the solver by origin can take its model."""
    return layout.size >= _LEAST_SIZE and not (layout.period.elastic or len(layout.pay_links))


def guess_flows(
    layout: RouteLayout, state: State, costs: Costs, people: Travellers, threads: int
) -> Floats:
    """Return rough flows by group and link, at a solver's curves and costs."""
    solver = OriginSolver(layout, threads)
    fixed_cost = state.traffic.fixed_cost + np.exp(people.mu)[:, None] * costs.money
    solver.set_costs(state.curves, state.tolls._replace(unpriced=fixed_cost))
    no_prices = np.zeros((1, len(layout.period.prices)))  # they are already in the costs
    return np.asarray(solver.solve(no_prices, _GAP).volume[0])


def prepare_guess(layout: RouteLayout) -> None:
    """Compile or load the kernels of `guess_flows`."""
    OriginSolver(layout, 1).prepare_kernels(gradients=False, sharing=False)
