"""The stages of a search that run continuation.

Continuation climbs a smoothed objective, then smooths it less and climbs again. A `Schedule` lists
those *levels* of smoothing, and `follow` runs it. The *metric* holds the unit in which to measure
each price, and comes from the size at which the price begins to lose its traffic.

The method `continuation` runs one. The default method, `auto`, runs several variants side by side,
or a single short one if equilibria are slow to solve.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.equilibrium.lower_level import Outcomes
from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import EXPLORING_GAP, ROUGH_GAP, Evaluator, Point, best_of
from tollwise.optimize.heuristics.elite_pool import save_pool
from tollwise.optimize.heuristics.scaling import Scales, scales_of, try_best_sample
from tollwise.optimize.local.ascent import ascend_on_budget, polish
from tollwise.optimize.local.continuation import (
    PARAMS,
    Schedule,
    can_smooth,
    follow,
    whole_schedule,
)
from tollwise.optimize.params import PRICE_COUNTS
from tollwise.optimize.stage import Stage
from tollwise.optimize.stages.local_ascent import LocalAscent


@dataclass(frozen=True)
class Continuation(Stage):
    """One whole continuation from the caller's start."""

    part_of_limit: float = 0.7
    """The most that it takes of the caller's limit on solves. The rest is for the last climb."""

    def run(self, search: Search) -> bool:
        metric = scales_of(search).metric
        schedule = whole_schedule(search.problem, self.part_of_limit * search.left.solves)
        schedule = replace(schedule, trials=search.settings.points or schedule.trials)
        search.run(partial(follow, search.settings.start, metric, schedule))
        return True


@dataclass(frozen=True)
class MultistartContinuation(Stage):
    """Several continuations with random differences. Later stages start from their peaks."""

    total: int
    """The solves that the whole search may take."""

    part_of_total: float = 0.15
    """This stage's fraction of them. The random perturbations that follow get the rest."""

    least_solves: tuple[int, int] = (300, 4000)
    """The fewest solves for this stage. The second number is for many prices, where perturbations
    cannot make up for hurried continuations. It is capped at half the total."""

    part_of_limit: float = 0.85
    """The most that it takes of the caller's limit on solves."""

    most_runs: int = 4
    """The most continuations, unless there are more workers. There are always at least two."""

    def run(self, search: Search) -> bool:
        problem, metric = search.problem, scales_of(search).metric
        if not can_smooth(problem):
            return True
        solves = max(self.part_of_total * self.total, self.least_solves[0])
        if len(search.price_set.movable) > PRICE_COUNTS.many:
            solves = max(solves, min(self.least_solves[1], self.total / 2))
        solves = min(solves, self.part_of_limit * search.left.solves)
        first = whole_schedule(problem, solves / 2)
        rng = np.random.default_rng(search.settings.seed)
        runs = int(np.clip(solves // first.solves, 2, max(search.workers.count, self.most_runs)))
        schedules = [first, *(whole_schedule(problem, solves / 2, rng) for _ in range(runs - 1))]
        jitter = np.exp(rng.normal(0, PARAMS.metric_jitter, (runs, len(metric))))
        jitter[0] = 1
        jobs = [
            partial(_find_peak, search.settings.start, factors * metric, schedule)
            for factors, schedule in zip(jitter, schedules, strict=True)
        ]
        save_pool(search, search.run_all(jobs))
        return True


def _find_peak(start: Floats, metric: Floats, schedule: Schedule, evaluator: Evaluator) -> Point:
    """Return where a continuation ends, after a climb if it misses a target or must be rounded."""
    point = follow(start, metric, schedule, evaluator)
    if point.shortfall or evaluator.price_set.step is not None:
        return polish(point, metric, evaluator)[0]
    return point


@dataclass(frozen=True)
class ShortContinuation(Stage):
    """For more than a few prices on a slow model: a continuation of few levels, and a climb."""

    total: int
    """About how many solves to take."""

    schedule: Schedule = Schedule(1.5, 0.02, levels=4)  # noqa: RUF009
    """It can skip the heaviest smoothing, because it starts from each price's natural size."""

    part_of_total: float = 0.65
    """The continuation's fraction of the solves. The rest is for the climb."""

    scaling_gap: float = 1e-5
    """The gap at which to measure the natural sizes, which need only be rough."""

    usual_stake: float = 2e-4
    """The usual gaps suit a revenue of this fraction of the worth of all travel time."""

    most_relaxation: float = 100.0
    """Where the revenue is greater, the gaps are looser in proportion, by at most this factor."""

    def preview(self, search: Search) -> None:
        try_best_sample(search, scales_of(search, self.scaling_gap))

    def run(self, search: Search) -> bool:
        scales = scales_of(search, self.scaling_gap)
        return bool(search.run(partial(self._job, search.best, scales)))

    def _job(self, best: Point, scales: Scales, evaluator: Evaluator) -> bool:
        """Run the continuation and a last local search. Return whether that converged."""
        relaxation = self._gap_relaxation(scales, evaluator)
        trials = int(self.part_of_total * self.total / self.schedule.levels / 2) - 2
        schedule = replace(self.schedule, trials=trials, gap_factor=relaxation)
        start = evaluator.price_set.low
        if evaluator.model.problem.goal.grows_with_prices:
            start = start + scales.peak
        with evaluator.at_gap(ROUGH_GAP * math.sqrt(relaxation), also_gains=True):
            best = best_of(best, follow(start, scales.metric, schedule, evaluator))
        gap = EXPLORING_GAP * math.sqrt(relaxation)
        return ascend_on_budget(best, scales.metric, self.total, gap, evaluator)

    def _gap_relaxation(self, scales: Scales, evaluator: Evaluator) -> float:
        """Return the factor (at least 1) by which the equilibrium gap may be loosened.

        When revenue is large beside the worth of all travel time, a loose gap still ranks prices
        correctly. For other objectives the gain is unknown before the search, so return 1.
        """
        if not (scales.samples and evaluator.model.problem.goal.grows_with_prices):
            return 1.0
        sampled = Outcomes.joined([outcome for _, outcome in scales.samples])
        stake = np.nanmax(sampled.value * evaluator.penalty_unit / (sampled.travel_time + 1e-300))
        return float(np.clip(stake / self.usual_stake, 1, self.most_relaxation))


PRESETS = {"continuation": [Continuation(), LocalAscent(scaled=True)]}
