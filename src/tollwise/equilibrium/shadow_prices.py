"""Shadow prices: how much the objective would gain if each target were loosened.

A target sets a *limit* on each of its links, such as a least speed, and a *miss* is the fraction by
which a limit is broken. The search calls this module once, at its final prices.
"""

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.equilibrium.lower_level import DEFAULT_GAP, LowerLevel
from tollwise.equilibrium.sensitivity import perturbed

# A shadow price is given as the gain from loosening a limit by this fraction of itself.
LOOSENING = 0.01

# If every price moves in fixed steps, this relative gap is enough for the differences, since a
# whole step changes the flows by far more than the error that it leaves.
_STEPPED_GAP = 1e-7
# A price without fixed steps moves by this fraction of its range for its finite difference.
_DIFFERENCE = 1e-5
# A price without fixed steps may move by this fraction of its range in the linear program. A limit
# that is still met after any such move does not count as binding.
_REACH = 1e-3


def shadow_prices(model: LowerLevel, prices: Floats) -> Floats:
    """Return, for each limit, the first-order gain in the objective from loosening it.

    The gains are the dual values of a linear program, which finds the best small move of the prices
    with the objective and every miss taken as linear. Their slopes take a solve for each price. A
    price with fixed steps may move by any amount up to one step, so a limit counts as binding if
    the next step would miss it. The gains are NaN if the program fails.
    """
    from scipy.optimize import linprog

    problem = model.problem
    price_set, movable = problem.price_set, problem.price_set.movable
    step = 0 * prices if price_set.step is None else price_set.step
    move = np.where(step > 0, step, _DIFFERENCE * price_set.span)[movable]
    reach = np.where(step > 0, step, _REACH * price_set.span)[movable]
    # Each price moves down if there is room, since it is lower prices that miss a target.
    move = np.where(prices[movable] - move >= price_set.low[movable] - 1e-9 * move, -move, move)
    gap = _STEPPED_GAP if step[movable].all() else DEFAULT_GAP
    # The unmoved prices, in the last row, are solved first, since the model holds their flows.
    outcomes = model.solve(perturbed(prices, movable, move)[::-1].copy(), gap)[::-1]
    values = np.column_stack([problem.sense * outcomes.value, outcomes.misses])

    # The program's variables are the moves of the prices, each in units of its reach.
    slopes = ((values[:-1] - values[-1]) / move[:, None]).T * reach
    gains, miss_rates = slopes[0], slopes[1:]
    if not (np.isfinite(slopes).all() and gains.any()):
        return np.zeros(problem.limit_count)
    ends = [(end - prices)[movable] / reach for end in (price_set.low, price_set.high)]
    # Gains and misses are scaled to a largest slope of 1. The tiny term guards a row of zeros.
    gain_scale, miss_scale = np.abs(gains).max(), np.abs(miss_rates).max(axis=1) + 1e-12
    slack = np.append(-values[-1, 1:] / miss_scale, price_set.limits - price_set.rows @ prices)
    best = linprog(
        -gains / gain_scale,
        A_ub=np.vstack([miss_rates / miss_scale[:, None], price_set.rows[:, movable] * reach]),
        b_ub=np.maximum(slack, 0),
        bounds=np.clip(np.column_stack(ends), -1, 1),
    )
    if not best.success:
        return np.full(problem.limit_count, np.nan)
    duals = -best.ineqlin.marginals[: problem.limit_count]
    return np.asarray(duals * gain_scale / miss_scale * LOOSENING + 0.0)  # + 0.0 turns -0.0 to 0.0
