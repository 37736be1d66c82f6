"""Continuation on the tilted equilibrium: climb a smoothed objective, and smooth it ever less.

With `P` and `P_s` the least values of the plain and the tilted problem, `(P - P_s) / s` is never
below the objective, and tends to it as `s` falls. Its gradient takes no linear solve, and it has no
kinks where flows are unique, so L-BFGS-B can climb it. The cost hardly grows with the number of
prices. docs/methods.md has the formulas.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.penalty_range import penalty_range
from tollwise.model.problem import Problem
from tollwise.search.evaluator import Evaluator, Point

# A stage is set by its *odds*: how much the tilt weighs against what is left of the costs that it
# replaces. For a loss of time that is its strength; and where the strength has a greatest value, it
# is the part of that taken over the part left. Odds fall by a fixed factor from stage to stage.
# These were tuned on random problems. With a loss of time the first stage is nearly convex.
_FIRST_OF_TIME, _FIRST_OTHERWISE, _LAST = 100.0, 10.0, 1e-3
_STAGES_OF_TIME, _STAGES_OTHERWISE = 12, 20
_LEAD = 0.25
_TRIALS_IN_ALL = (100, 450)  # with few prices and with many. Each trial is two solves
_TRIALS_FOR_A_PRICE = 14
_TRIALS_FOR_A_PRICE_OF_TIME = 2.2  # most tolls on random links do best at their min
_LEAST_TRIALS, _LEAST_STAGES = 4, 4

_MEMORY = 30  # of L-BFGS-B. Ridges need many more than its default
_FIRST_STEP = 0.1  # of the metric, at full strength
# The most that a price may grow in one stage. Until its traffic begins to leave, nothing checks the
# steps; and far past that its link is empty in both equilibria, with no gradient to lead back.
_GROWTH = 6.0
_PENALTY = 10.0  # on breaking a constraint by one unit of the metric, at full strength


class Schedule(NamedTuple):
    """A continuation's stages."""

    strengths: Floats
    trials: int  # in each, about
    # Smoothed revenue is a mean over lower prices, so its peaks lie above the true ones. Each stage
    # climbs from prices that are raised by this part of its strength.
    lead: float
    ease: float = 1.0  # a factor on the gaps of its solves

    @property
    def solves(self) -> int:
        """About how many it takes."""
        return len(self.strengths) * (2 * self.trials + 4)


def schedule(
    problem: Problem, solves: float, rng: np.random.Generator | None = None
) -> Schedule | None:
    """A whole continuation, within so many solves if it can be. With `rng`, a random variant."""
    if (reach := penalty_range(problem)) is None:
        return None
    of_time = reach.strongest == math.inf
    first, stages = (
        (_FIRST_OF_TIME, _STAGES_OF_TIME) if of_time else (_FIRST_OTHERWISE, _STAGES_OTHERWISE)
    )
    each = _TRIALS_FOR_A_PRICE_OF_TIME if of_time else _TRIALS_FOR_A_PRICE
    trials = np.clip(each * len(problem.price_set.movable), *_TRIALS_IN_ALL)
    trials = min(trials, solves / 2 - 2 * stages)
    stages = int(np.clip(trials // (2 * _LEAST_TRIALS), _LEAST_STAGES, stages))
    first *= 1 if rng is None else 2 ** (rng.uniform(-4.5, -1) if of_time else rng.uniform(-1, 1.5))
    plan = schedule_from(problem, first, _LAST, stages, max(int(trials // stages), _LEAST_TRIALS))
    if plan is None or rng is None:
        return plan
    return plan._replace(lead=plan.lead * rng.uniform(0, 2.4))


def schedule_from(
    problem: Problem, first: float, last: float, stages: int, trials: int
) -> Schedule | None:
    """Between some odds. None if the objective cannot be tilted."""
    if (reach := penalty_range(problem)) is None or reach.strongest == 0:
        return None
    odds = np.geomspace(first, last, stages)
    strengths = odds if reach.strongest == math.inf else reach.strongest * odds / (1 + odds)
    return Schedule(strengths, trials, _LEAD * problem.goal.grows_with_prices)


def follow(prices: Floats, metric: Floats, plan: Schedule, evaluator: Evaluator) -> Point:
    """Climb at each strength in turn, and return the best of the points where the stages end.

    Prices with no `metric` are held.
    """
    price_set, best = evaluator.price_set, Point(prices, -math.inf)
    for strength in plan.strengths.tolist():
        part = np.where(metric > 0, 1 - plan.lead * min(strength, 1), 1.0)
        start = price_set.clip(prices / part)
        raised, metric = _stage(evaluator, start, metric, strength, plan)
        prices = part * raised
        # The true peak lies about half the strength below, unless a bound holds the price.
        lower = np.where(metric > 0, 1 - 2 * _LEAD * min(strength, 1) * bool(plan.lead), 1.0)
        tried = np.where(raised < price_set.high, lower * raised, raised)
        found = evaluator.at(price_set.nearest(tried), rough=True)
        best = found if found.value >= best.value else best
    return best


def _stage(
    evaluator: Evaluator, start: Floats, metric: Floats, strength: float, plan: Schedule
) -> tuple[Floats, Floats]:
    """Returns the prices, and a better metric. Constraints are penalised, ever more steeply."""
    from scipy.optimize import Bounds, minimize

    price_set, moving, prices = evaluator.price_set, np.flatnonzero(metric), start.copy()
    unit = metric[moving] * _FIRST_STEP * math.sqrt(min(strength, 1))
    sizes = np.linalg.norm(price_set.rows * metric, axis=1) + 1e-300
    trail: list[Floats] = []  # each trial's prices and gradient
    first: list[float] = []  # the value at the start, and the slope there

    def loss(point: Floats) -> tuple[float, Floats]:
        prices[moving] = point * unit
        value, gradient = evaluator.smoothed(prices, strength, plan.ease)
        trail.append(np.array([prices, gradient]))
        if not first:
            first.extend([value, float(np.linalg.norm(gradient[moving] * unit)) + 1e-300])
        value, gradient = (first[0] - value) / first[1], gradient / -first[1]
        if len(sizes):
            over = np.maximum(price_set.rows @ prices - price_set.limits, 0) / sizes
            weight = _PENALTY / _FIRST_STEP / min(strength, 1)
            value += weight * float(over @ over) / 2
            gradient = gradient + weight * (over / sizes) @ price_set.rows
        return value, gradient[moving] * unit

    above = np.maximum(start - price_set.low, metric)
    high = np.minimum(price_set.low + _GROWTH * above, price_set.high)
    found = minimize(
        loss,
        start[moving] / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(price_set.low[moving] / unit, high[moving] / unit),
        options={"maxfun": plan.trials, "ftol": 0, "gtol": 1e-4, "maxcor": _MEMORY, "maxls": 8},
    )
    prices[moving] = found.x * unit
    return prices, _adapted(metric, np.array(trail))


def _adapted(metric: Floats, trail: Floats) -> Floats:
    """Shorten the units of the prices whose gradients changed most for the steps that were taken.

    L-BFGS-B takes one curvature for all that its memory does not cover. With hundreds of prices
    that is most of them, and this halves the shortfall after a fixed number of trials.
    """
    steps, changes = np.diff(trail, axis=0).transpose(1, 0, 2)
    bend = np.abs((steps * changes).sum(axis=1))
    useful = bend > 1e-12 * bend.max(initial=0)
    curvature = (1 / bend[useful]) @ changes[useful] ** 2 * (metric > 0)
    known, metric = curvature > 1e-12 * curvature.max(), metric.copy()
    if useful.sum() > 2 and known.any():
        factor = 1 / (np.sqrt(curvature[known]) * metric[known])
        metric[known] *= np.sqrt(np.clip(factor / np.median(factor), 0.25, 4))
    return metric
