"""The baseline that the paper argues against: follow the gradient to the nearest peak."""

from functools import partial

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.search.climb import polish
from tollwise.search.driver import Search
from tollwise.search.evaluator import Evaluator, Point
from tollwise.search.smoothing import follow, schedule_from

FIRST_STEP = 0.01  # of each price's range: short, so as not to leap over the nearest peak

# Prices. A climb's own work grows with their cube, and its trials with their number. Past this, a
# slight tilt reaches the peak sooner.
MANY = 40
_SLIGHT, _SLIGHTEST = 3e-3, 1e-5  # strengths
_STAGES, _TRIALS = 6, 60


def local(search: Search) -> bool:
    """Climb from the best prices so far."""
    _, settled = search.run(partial(summit, search.best, search.price_set.span))
    return bool(settled)


def summit(point: Point, metric: Floats, evaluator: Evaluator) -> tuple[Point, bool]:
    """Climb to the top, as `polish` does, however many prices there are."""
    plan = schedule_from(evaluator.model.problem, _SLIGHT, _SLIGHTEST, _STAGES, _TRIALS)
    if plan and np.count_nonzero(metric) > MANY and evaluator.smooths_exactly:
        found = follow(point.prices, metric, plan, evaluator)
        return max(point, found, key=lambda own: own.value), True
    return polish(evaluator, point, FIRST_STEP * metric)
