"""`auto` on a model so large that it may spend only about a hundred solves."""

import math
from functools import partial

import numpy as np

from tollwise.equilibrium.interface import Outcomes
from tollwise.search.climb import climb
from tollwise.search.driver import Search
from tollwise.search.evaluator import EXPLORING_GAP, GLANCE_GAP, ROUGH_GAP, Evaluator, Point
from tollwise.search.line import Line, sawtooth_search
from tollwise.search.smoothing import follow, schedule_from
from tollwise.search.surrogate import Surrogate
from tollwise.search.survey import Scales, scales_of

_FEW = 4  # prices. With more, a model of the samples needs too many of them

# Of the stake: the expected gains at which to stop looking for other peaks, and to stop climbing.
_GLOBAL, _LOCAL = 1e-3, 5e-5
_PART_GLOBAL = 0.3  # of the solves, at most

# Without a spread, each class and route makes a tooth that a smooth model misses. Each cycle of
# line searches has a reach, against the price, and may take a part of the solves that are left.
_CYCLES = ((0.5, 0.7), (0.06, 0.7))
_LEAST_ON_LINE = 8
_TOOTH = 2e-4  # of the value: the least that is worth looking for

_FIRST, _LAST, _STAGES = 1.5, 0.02, 4  # of the continuation, whose ends are odds
_PART_SMOOTHED = 0.65
_SURVEY_GAP = 1e-5  # a continuation needs only the sizes of prices from it

# An equilibrium's error goes with all travel time. The usual gaps suit a revenue of this part of
# its worth; where more is at stake they are eased, by up to this factor.
_USUAL_STAKE, _MOST_EASE = 2e-4, 100.0


def frugal(search: Search, solves: int) -> bool:
    """Returns whether it ended by its own rule, within about so many solves."""
    few = len(search.price_set.movable) <= _FEW
    job = partial(_by_surrogate, search.settings.seed) if few else _by_continuation
    scales = scales_of(search, GLANCE_GAP if few else _SURVEY_GAP)
    return bool(search.run(partial(job, search.best, scales, solves)))


def _by_surrogate(
    seed: int, start: Point, scales: Scales, solves: int, evaluator: Evaluator
) -> bool:
    model, count = Surrogate(evaluator, scales, seed), len(evaluator.price_set.movable)
    step = evaluator.price_set.step
    with evaluator.at_gap(ROUGH_GAP, also_gains=True):
        if not scales.looks:  # they are not kept in a checkpoint
            model.try_prices(start.prices)
        model.spread_out()
        model.refine(_GLOBAL, int(_PART_GLOBAL * solves) - evaluator.solves)
        if evaluator.model.size.gradient_solves or step is not None:
            return model.refine(_LOCAL, solves - evaluator.solves, (count + 1) * (count + 3))
    best = max(start, model.best, key=lambda own: own.value)
    with evaluator.at_gap(EXPLORING_GAP, also_gains=True):
        for reach, part in _CYCLES:
            samples = int(part * (solves - evaluator.solves) / count)
            for price in evaluator.price_set.movable if samples >= _LEAST_ON_LINE else ():
                size = max(
                    best.prices[price] - evaluator.price_set.low[price], scales.peak[price] / 2
                )
                line = Line(evaluator, best, size * (np.arange(len(best.prices)) == price))
                sawtooth_search(line, reach, _TOOTH * abs(best.objective), samples)
                best = line.best
    return _last_climb(best, scales, solves, evaluator, EXPLORING_GAP)


def _by_continuation(start: Point, scales: Scales, solves: int, evaluator: Evaluator) -> bool:
    trials = int(_PART_SMOOTHED * solves / _STAGES / 2) - 2
    problem, price_set = evaluator.model.problem, evaluator.price_set
    ease = _ease(scales, evaluator)
    with evaluator.at_gap(ROUGH_GAP * math.sqrt(ease), also_gains=True):
        first = price_set.low + scales.peak * problem.goal.grows_with_prices
        if plan := schedule_from(problem, _FIRST, _LAST, _STAGES, trials):
            found = follow(first, scales.metric, plan._replace(ease=ease), evaluator)
        else:
            found = evaluator.at(price_set.nearest(first))
    best = max(start, found, key=lambda own: own.value)
    return _last_climb(best, scales, solves, evaluator, EXPLORING_GAP * math.sqrt(ease))


def _ease(scales: Scales, evaluator: Evaluator) -> float:
    """What a saving will come to is not known yet, so only revenue earns any."""
    if not (scales.looks and evaluator.model.problem.goal.grows_with_prices):
        return 1.0
    looks = Outcomes.joined([outcome for _, outcome in scales.looks])
    stake = np.nanmax(looks.value * evaluator.tilt_unit / (looks.travel_time + 1e-300))
    return float(np.clip(stake / _USUAL_STAKE, 1, _MOST_EASE))


def _last_climb(
    point: Point, scales: Scales, solves: int, evaluator: Evaluator, gap: float
) -> bool:
    """It has ended well if it was gaining little when its solves ran out."""
    first, stake = evaluator.solves, abs(point.objective)
    left = max(solves - first, solves // 8) * (1 + evaluator.model.size.gradient_solves)
    with evaluator.at_gap(gap, also_gains=True), evaluator.within(left):
        while True:  # a climb that has gained may have stopped at a kink, which a new one can pass
            before = point.value
            point = climb(evaluator, point.prices, 0.01 * scales.metric, _LOCAL * stake)
            if point.value - before <= _TOOTH * stake:
                return True
    gains = evaluator.report().gains
    late = [gain.point.value for gain in gains if gain.solves >= first + left // 2]
    return len(late) < 2 or bool(np.ptp(late) <= _GLOBAL * stake)
