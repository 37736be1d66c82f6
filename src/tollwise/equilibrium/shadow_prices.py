"""What it would gain to loosen each target that holds the answer back."""

import numpy as np

from tollwise.equilibrium.differences import one_sided_slopes
from tollwise.equilibrium.interface import DEFAULT_GAP, LowerLevel
from tollwise.model.arrays import Floats

LOOSENING = 0.01  # of a target's limit: the change for which the gain is given

_STEPPED_GAP = 1e-7  # a whole step changes the flows by far more than this gap leaves
_DIFFERENCE = 1e-5  # of a price's range
_REACH = 1e-3  # of it: a target that no prices so near could miss is not binding


def shadow_prices(model: LowerLevel, prices: Floats) -> Floats:
    """For each check, the gain in the objective, to first order. It takes a solve for each price.

    These are the dual values of a linear program: the best small move of the prices, with the
    objective and every miss taken as linear. A price with steps may move by one step, and as if it
    had none; so a target counts as binding if the next step would miss it.
    """
    from scipy.optimize import linprog

    problem = model.problem
    price_set, movable = problem.price_set, problem.price_set.movable
    step = 0 * prices if price_set.step is None else price_set.step
    move = np.where(step > 0, step, _DIFFERENCE * price_set.span)[movable]
    reach = np.where(step > 0, step, _REACH * price_set.span)[movable]
    # Downwards where there is room, since it is lower prices that miss a target.
    move = np.where(prices[movable] - move >= price_set.low[movable] - 1e-9 * move, -move, move)

    def evaluate(rows: Floats) -> Floats:
        found = model.solve(rows, _STEPPED_GAP if step[movable].all() else DEFAULT_GAP)
        return np.column_stack([problem.sense * found.value, found.misses])

    by_price, here = one_sided_slopes(evaluate, prices, movable, move)
    slopes, rates = by_price[:, 0] * reach, by_price[:, 1:].T * reach
    if not (np.isfinite(slopes).all() and np.isfinite(rates).all() and slopes.any()):
        return np.zeros(problem.limit_count)
    ends = [(own - prices)[movable] / reach for own in (price_set.low, price_set.high)]
    scale = np.abs(rates).max(axis=1) + 1e-12
    best = linprog(
        -slopes / np.abs(slopes).max(),
        A_ub=np.vstack([rates / scale[:, None], price_set.rows[:, movable] * reach]),
        b_ub=np.maximum(
            np.append(-here[1:] / scale, price_set.limits - price_set.rows @ prices), 0
        ),
        bounds=np.clip(np.column_stack(ends), -1, 1),
    )
    if not best.success:
        return np.full(problem.limit_count, np.nan)
    return np.asarray(
        -best.ineqlin.marginals[: problem.limit_count] * np.abs(slopes).max() / scale * LOOSENING
        + 0.0
    )
