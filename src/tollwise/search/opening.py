"""How `auto` reaches its first good peaks."""

import math
from functools import partial

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.search.climb import polish
from tollwise.search.cyclic import cycle_once
from tollwise.search.driver import PROVED, Search
from tollwise.search.effort import Effort
from tollwise.search.evaluator import Evaluator, Point
from tollwise.search.line import global_search
from tollwise.search.local import FIRST_STEP, local
from tollwise.search.moves import MOST_CLIMBED
from tollwise.search.smoothing import Schedule, follow, schedule
from tollwise.search.survey import Scales

_FEW = 4  # prices, with which the paper's cycle is the quickest way to a good peak
_PART_OF_BUDGET = 0.85  # the most that continuations take of a limit on solves
_PART_OF_EFFORT = 0.15  # their part of the most that `auto` may spend; moves get the rest
_MOST_RUNS = 4  # unless there are more workers
_LEAST_SOLVES = 300
_ENOUGH = 4000  # solves. With many prices, moves cannot make up for hurried continuations
_JITTER = 0.3  # of the logarithm of the metric, from one continuation to the next


def try_marginal_costs(search: Search) -> None:
    """Where prices can charge marginal costs, that is the answer, and its bound proves it."""
    if (hint := search.notes("auto").get("hint")) is not None:
        search.run(partial(Evaluator.at, prices=np.array(hint)))


def first_peaks(search: Search, scales: Scales, effort: Effort) -> list[Point]:
    """By continuations, which differ in their details and so often in their ends."""
    price_set, problem, count = search.price_set, search.problem, len(search.price_set.movable)
    if count <= _FEW or schedule(problem, math.inf) is None:
        cycle_once(search, partial(global_search, points=search.settings.points or 9, refine=3))
        local(search)
    rng = np.random.default_rng(search.settings.seed)
    least = min(_ENOUGH, effort.most / 2) if count > MOST_CLIMBED else 0
    solves = max(_PART_OF_EFFORT * effort.most, least, _LEAST_SOLVES)
    solves = min(solves, _PART_OF_BUDGET * search.left.solves)
    if search.within(PROVED) or (first := schedule(problem, solves / 2)) is None:
        return []
    runs = int(np.clip(solves // first.solves, 2, max(search.workers.count, _MOST_RUNS)))
    plans = [first, *(schedule(problem, solves / 2, rng) or first for _ in range(runs - 1))]
    jitter = np.exp(rng.normal(0, _JITTER, (len(plans), len(price_set.low))))
    jitter[:1] = 1
    jobs = [
        partial(_peak, search.settings.start, own * scales.metric, plan)
        for own, plan in zip(jitter, plans, strict=True)
    ]
    return search.run_all(jobs)


def _peak(start: Floats, metric: Floats, plan: Schedule, evaluator: Evaluator) -> Point:
    point = follow(start, metric, plan, evaluator)
    if point.shortfall or evaluator.price_set.step is not None:
        return polish(evaluator, point, FIRST_STEP * metric)[0]
    return point
