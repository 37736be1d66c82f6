"""Local search to the top of the nearest peak, which most methods use as their last step.

A *climb* is one run of the bundle method. It can stop at a kink, where its tangent planes from both
sides cancel. A new climb starts without those planes and often passes the kink, so an *ascent*
repeats it while it gains. With many prices, continuation on a slightly smoothed objective takes its
place. The *metric* holds the unit in which to measure each price, and a zero there fixes the price.
A *slow model* is one on which the whole search can afford only a few hundred equilibria.
"""

from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.optimize.evaluator import Evaluator, Point, best_of
from tollwise.optimize.local.bundle import climb
from tollwise.optimize.local.continuation import Schedule, follow


@dataclass(frozen=True)
class AscentParams:
    """Gains and precisions are relative to the objective's value."""

    first_step: float = 0.01
    """As a fraction of the metric. It is short, so as not to leap over the nearest peak."""

    precision: float = 1e-11
    """The smallest difference that equilibria at the search's gap can tell apart."""

    gain_to_repeat: float = 1e-8
    """A climb to full precision that gains more than this is followed by another."""

    most_climbs: int = 20
    """An ascent that still gains after this many climbs has not converged."""

    most_by_bundle: int = 40
    """With more prices than this, the bundle method is too slow even for one last ascent. With
    fewer, it ends higher than the continuation does on the kinks of revenue."""

    smoothing: Schedule = Schedule(3e-3, 1e-5, levels=6, trials=60)  # noqa: RUF009
    """The continuation for many prices. It smooths too little to leave the nearest peak."""

    rough_precision: float = 5e-5
    """The precision of a climb on a slow model, where every solve counts."""

    rough_gain_to_repeat: float = 2e-4
    """A climb on a slow model that gains more than this is followed by another."""

    negligible_gain: float = 1e-3
    """An ascent that runs out of solves has converged if the last half gained less than this."""

    reserved_part: float = 1 / 8
    """The fraction of a slow model's budget that its last ascent gets, even if that is
    overspent."""


PARAMS = AscentParams()


def ascend(point: Point, metric: Floats, evaluator: Evaluator) -> bool:
    """Climb to full precision, with any number of prices. Return whether the ascent converged.

    The peak is not returned, because the evaluator notes every new best point.
    """
    if np.count_nonzero(metric) > PARAMS.most_by_bundle and evaluator.smooths_exactly:
        follow(point.prices, metric, PARAMS.smoothing, evaluator)
        return True
    return polish(point, metric, evaluator)[1]


def polish(point: Point, metric: Floats, evaluator: Evaluator) -> tuple[Point, bool]:
    """Climb to full precision by the bundle method. Return the peak, and whether it converged."""
    for _ in range(PARAMS.most_climbs):
        tolerance = PARAMS.precision * abs(point.objective)
        peak = climb(evaluator, point.prices, PARAMS.first_step * metric, tolerance)
        if peak.value <= point.value + PARAMS.gain_to_repeat * abs(point.value):
            return best_of(point, peak), True
        point = peak
    return point, False


def ascend_on_budget(
    point: Point, metric: Floats, solves: int, gap: float, evaluator: Evaluator
) -> bool:
    """Climb roughly until the whole job has taken about `solves`. Return whether it converged.

    The solves that a gradient by finite differences takes do not count towards `solves`.
    """
    spent, size = evaluator.solves, abs(point.objective)
    left = max(solves - spent, int(PARAMS.reserved_part * solves))
    left *= 1 + evaluator.model.size.gradient_solves
    with evaluator.at_gap(gap, also_gains=True), evaluator.within(left):
        while True:
            before, step = point.value, PARAMS.first_step * metric
            point = climb(evaluator, point.prices, step, PARAMS.rough_precision * size)
            if point.value - before <= PARAMS.rough_gain_to_repeat * size:
                return True
    late = [gain.point.value for gain in evaluator.gains if gain.solves >= spent + left // 2]
    return len(late) < 2 or bool(np.ptp(late) <= PARAMS.negligible_gain * size)
