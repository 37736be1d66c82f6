"""Search a few prices on a model so slow that only about a hundred solves can be afforded.

`auto` chooses this stage. A *surrogate* is a statistical model through the prices tried so far,
which picks the next prices to solve. It starts from the samples that measured the prices' `Scales`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import (
    EXPLORING_GAP,
    ROUGH_GAP,
    SEARCH_GAP,
    Evaluator,
    Point,
    best_of,
)
from tollwise.optimize.heuristics.scaling import Scales, scales_of, try_best_sample
from tollwise.optimize.heuristics.surrogate import Surrogate
from tollwise.optimize.local.ascent import ascend_on_budget
from tollwise.optimize.local.line import Line, sawtooth_search
from tollwise.optimize.stage import Stage


@dataclass(frozen=True)
class SurrogateSearch(Stage):
    """A surrogate model finds the best region, and then one of two methods finds its peak.

    A finer surrogate does that where values of time have a distribution, which makes the objective
    smooth; or where prices have steps, or gradients cost solves. Otherwise each class and route
    makes a small *tooth* in the objective, a slow rise and a sharp drop, which a smooth model would
    miss, so line searches look for the highest. A local search ends on the peak, if it can.
    """

    total: int
    """About how many solves to take."""

    global_part: float = 0.3
    """The most of those that go on finding the best region."""

    global_tolerance: float = 1e-3
    """The relative expected gain at which to stop looking for other regions."""

    local_tolerance: float = 5e-5
    """The relative expected gain at which the finer surrogate stops."""

    line_reaches: tuple[float, ...] = (0.5, 0.06)
    """How far each cycle of line searches looks, as a fraction of the price."""

    cycle_part: float = 0.7
    """The fraction of the remaining solves that one cycle may take."""

    least_line_points: int = 8
    """A cycle is left out if it could not sample each line this often."""

    least_tooth: float = 2e-4
    """The smallest relative gain that a line search looks for."""

    def preview(self, search: Search) -> None:
        try_best_sample(search, scales_of(search, briefly=True))

    def run(self, search: Search) -> bool:
        scales = scales_of(search, briefly=True)
        return bool(search.run(partial(self._job, search.best, scales, search.settings.seed)))

    def _job(self, start: Point, scales: Scales, seed: int, evaluator: Evaluator) -> bool:
        """Run the whole stage on one evaluator, and return whether it converged."""
        surrogate, count = Surrogate(evaluator, scales, seed), len(evaluator.price_set.movable)
        with evaluator.at_gap(ROUGH_GAP, also_gains=True):
            if not scales.samples:  # an earlier release's checkpoint has none
                surrogate.try_prices(start.prices, screen=False)
            surrogate.sample_axes()
            solves = int(self.global_part * self.total) - evaluator.solves
            surrogate.refine(self.global_tolerance, solves)
            is_smooth = any(period.has_spread for period in evaluator.model.problem.periods)
            can_climb = (
                evaluator.price_set.step is None and not evaluator.model.size.gradient_solves
            )
            if is_smooth or not can_climb:
                nearest = (count + 1) * (count + 3)  # about twice the terms of a quadratic
                solves = self.total - evaluator.solves
                converged = surrogate.refine(self.local_tolerance, solves, nearest)
                if not can_climb:
                    return converged
        best = best_of(start, surrogate.best)
        # Beside a tooth a loose solve can overstate the value, so gains there are solved tightly.
        with evaluator.at_gap(EXPLORING_GAP):
            for reach in () if is_smooth else self.line_reaches:
                best = self._search_lines(best, scales, reach, evaluator)
        gap = EXPLORING_GAP if is_smooth else SEARCH_GAP
        return ascend_on_budget(best, scales.metric, self.total, gap, evaluator)

    def _search_lines(
        self, best: Point, scales: Scales, reach: float, evaluator: Evaluator
    ) -> Point:
        """Search along each price in turn, and return the best point."""
        price_set = evaluator.price_set
        points = int(self.cycle_part * (self.total - evaluator.solves) / len(price_set.movable))
        for price in price_set.movable if points >= self.least_line_points else ():
            size = max(best.prices[price] - price_set.low[price], scales.peak[price] / 2)
            line = Line(evaluator, best, size * np.eye(len(best.prices))[price])
            sawtooth_search(line, reach, self.least_tooth * abs(best.objective), points)
            best = line.best
        return best
