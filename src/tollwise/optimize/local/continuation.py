"""Continuation: climb a smoothed objective, then smooth it less and climb again.

The smoothing is a value-function penalty. Let `P` be the least value of Beckmann's objective at
some prices, and `P_s` its least value with `s` times the loss added. Then `(P - P_s) / s` is never
below the objective, and tends to it as `s` falls. Its gradient takes no linear solve, and it has no
kinks where flows are unique, so L-BFGS-B can climb it at a cost that hardly grows with the number
of prices. docs/methods.md has the formulas. The *loss* is the objective written as a cost, and the
*metric* holds the unit in which to measure each price.

A *level* is one value of the penalty's strength. Levels are set by their *odds*: the weight of the
penalty against what is left of the costs that it replaces. When the loss is travel time, any
strength is allowed, and the odds are the strength. Otherwise the strength has a greatest value, and
the odds are `strength / (greatest - strength)`. The *strength* is `s` in a unit that suits the
problem.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.equilibrium.penalty.strength import penalty_range
from tollwise.model.problem import Problem
from tollwise.optimize.evaluator import Evaluator, Point, best_of


@dataclass(frozen=True)
class Schedule:
    """The levels of one continuation. The odds fall by a fixed factor from each to the next."""

    first_odds: float
    last_odds: float
    levels: int
    trials: int = 0
    """About how many points L-BFGS-B tries at each level. Each takes two solves."""

    lead: float = 0.25
    """Smoothed revenue is a mean over lower prices, so its peaks lie above the true ones. Each
    level therefore starts from prices that are raised by this fraction of its strength."""

    skipped_levels: int = 0
    """How many of the first levels to leave out, so that more of the start survives."""

    gap_factor: float = 1.0
    """A factor on the relative gap to which the equilibria are solved."""

    @property
    def solves(self) -> int:
        """About how many equilibria the continuation takes."""
        return self.levels * (2 * self.trials + 4)


@dataclass(frozen=True)
class ContinuationParams:
    """The first three fields each have one entry for travel time, and one for other objectives."""

    whole: tuple[Schedule, Schedule] = (Schedule(100.0, 1e-3, 12), Schedule(10.0, 1e-3, 20))
    """The schedules of a whole continuation. For travel time the first level is nearly convex."""

    trials_per_price: tuple[float, float] = (2.2, 14)
    """Over all levels. Travel time needs fewer, because most tolls then do best at their min."""

    odds_doublings: tuple[tuple[float, float], ...] = ((-4.5, -1), (-1, 1.5))
    """The range of the power of two by which a random variant multiplies the first odds."""

    most_lead_factor: float = 2.4
    """A random variant multiplies the lead by up to this."""

    metric_jitter: float = 0.3
    """The standard deviation of the random change that a variant makes to the metric's log."""

    total_trials: tuple[int, int] = (100, 450)
    """The fewest and the most trials over all levels, whatever the number of prices."""

    least_count: int = 4
    """The fewest levels, and the fewest trials at each, to which a limit on solves can cut it."""

    first_step: float = 0.1
    """The length of the first step at full strength, as a fraction of the metric."""

    most_growth: float = 6.0
    """The factor by which a price may grow at one level. Nothing else checks the steps until its
    traffic begins to leave, and far past that point there is no gradient to lead back."""

    constraint_weight: float = 10.0
    """The penalty for breaking a constraint by one unit of the metric, at full strength."""


PARAMS = ContinuationParams()

# L-BFGS-B remembers `maxcor` steps, and ridges need many more than its default. It ends when its
# trials run out, or when the gradient has fallen to the part `gtol` of its size at the start.
_LBFGS_OPTIONS = {"maxcor": 30, "ftol": 0, "gtol": 1e-4, "maxls": 8}


def can_smooth(problem: Problem) -> bool:
    """Return whether the objective has a value-function penalty, which continuation needs."""
    return _greatest_strength(problem) > 0


def whole_schedule(
    problem: Problem, solves: float = math.inf, rng: np.random.Generator | None = None
) -> Schedule:
    """Return a schedule from heavy smoothing to almost none, within `solves` if that is possible.

    With `rng`, return a random variant, which often ends on another peak.
    """
    kind = 0 if _greatest_strength(problem) == math.inf else 1
    usual, least = PARAMS.whole[kind], PARAMS.least_count
    wanted = PARAMS.trials_per_price[kind] * len(problem.price_set.movable)
    trials = min(np.clip(wanted, *PARAMS.total_trials), solves / 2 - 2 * usual.levels)
    levels = int(np.clip(trials // (2 * least), least, usual.levels))
    schedule = replace(usual, levels=levels, trials=max(int(trials // levels), least))
    if rng is None:
        return schedule
    odds = usual.first_odds * 2 ** rng.uniform(*PARAMS.odds_doublings[kind])
    lead = usual.lead * rng.uniform(0, PARAMS.most_lead_factor)
    return replace(schedule, first_odds=odds, lead=lead)


def follow(prices: Floats, metric: Floats, schedule: Schedule, evaluator: Evaluator) -> Point:
    """Climb at each level in turn, and return the best of the points at which the levels end.

    `metric` is the unit in which to measure each price, and a price with a zero there is held. If
    the objective cannot be smoothed, return the nearest feasible point to `prices`.
    """
    price_set, problem = evaluator.price_set, evaluator.model.problem
    if not can_smooth(problem):
        return evaluator.near(prices)
    odds = np.geomspace(schedule.first_odds, schedule.last_odds, schedule.levels)
    greatest, best = _greatest_strength(problem), Point(prices, -math.inf)
    strengths = odds if greatest == math.inf else greatest * odds / (1 + odds)
    for strength in strengths[schedule.skipped_levels :].tolist():
        shift = min(strength, 1) * ((metric > 0) & problem.goal.grows_with_prices)
        start = price_set.clip(prices / (1 - schedule.lead * shift))
        raised, metric = _climb_level(evaluator, start, metric, strength, schedule)
        prices = (1 - schedule.lead * shift) * raised
        # The true peak lies about half the strength lower, unless the price is held by its max.
        tried = np.where(raised < price_set.high, (1 - shift / 2) * raised, raised)
        best = best_of(evaluator.near(tried, rough=True), best)
    return best


def _greatest_strength(problem: Problem) -> float:
    allowed = penalty_range(problem)
    return 0.0 if allowed is None else allowed.strongest


def _climb_level(
    evaluator: Evaluator, start: Floats, metric: Floats, strength: float, schedule: Schedule
) -> tuple[Floats, Floats]:
    """Climb the objective as smoothed at one strength. Return the prices, and a better metric.

    Linear constraints enter as a quadratic penalty, which grows steeper as the strength falls.
    """
    from scipy.optimize import Bounds, minimize

    price_set, moving, prices = evaluator.price_set, np.flatnonzero(metric), start.copy()
    unit = metric[moving] * PARAMS.first_step * math.sqrt(min(strength, 1))
    row_norms = np.linalg.norm(price_set.rows * metric, axis=1) + 1e-300
    trail: list[Floats] = []  # the prices and the gradient of each trial
    at_start: list[float] = []  # the first value and slope, by which the loss is normalised

    def loss(point: Floats) -> tuple[float, Floats]:
        """Return what L-BFGS-B minimises, and its gradient, at moving prices in their units."""
        prices[moving] = point * unit
        value, gradient = evaluator.smoothed(prices, strength, schedule.gap_factor)
        trail.append(np.array([prices, gradient]))
        if not at_start:
            at_start.extend([value, float(np.linalg.norm(gradient[moving] * unit)) + 1e-300])
        value, gradient = (at_start[0] - value) / at_start[1], gradient / -at_start[1]
        if len(row_norms):
            excess = np.maximum(price_set.rows @ prices - price_set.limits, 0) / row_norms
            weight = PARAMS.constraint_weight / PARAMS.first_step / min(strength, 1)
            value += weight * float(excess @ excess) / 2
            gradient = gradient + weight * (excess / row_norms) @ price_set.rows
        return value, gradient[moving] * unit

    above_min = np.maximum(start - price_set.low, metric)
    high = np.minimum(price_set.low + PARAMS.most_growth * above_min, price_set.high)
    bounds = Bounds(price_set.low[moving] / unit, high[moving] / unit)
    options = _LBFGS_OPTIONS | {"maxfun": schedule.trials}
    first = start[moving] / unit
    result = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    prices[moving] = result.x * unit
    return prices, _adapt_metric(metric, np.array(trail))


def _adapt_metric(metric: Floats, trail: Floats) -> Floats:
    """Return the metric with shorter units for the prices whose gradients changed fastest.

    L-BFGS-B assumes one curvature for every direction that its memory does not cover. With hundreds
    of prices that is most directions, and rescaling halves what a fixed number of trials leaves
    ungained. No unit changes by more than a factor of two at one level.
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
