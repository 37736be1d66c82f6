"""The methods `cyclic` and `cyclic-grid`: a global search along each price in turn.

The two differ only in how they search a line. Where a constraint blocks a price, lines that run
along the constraint are searched too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import Evaluator, Point
from tollwise.optimize.local.line import Line, directions, global_search, grid_search
from tollwise.optimize.stage import Stage
from tollwise.optimize.stages.local_ascent import LocalAscent


@dataclass(frozen=True)
class CoordinateSearch(Stage):
    """The method of Lotito, Mancinelli, Quadrat and Wynter (2004). A *cycle* takes every price."""

    line_search: Callable[[Line, int], None] = global_search
    points: int = 18
    """The samples on each line, unless the caller gives `points`. These are enough to find each
    peak on the lines of the test problems."""

    most_cycles: int = 100
    """Along a narrow diagonal ridge, cycles could creep on for ever."""

    tolerance: float = 1e-7
    """It has converged when a cycle changes the value, or every price, by less than this
    fraction."""

    def run(self, search: Search) -> bool:
        price_set, points = search.price_set, search.settings.points or self.points
        for _ in range(self.most_cycles):
            before = search.best
            for price in range(len(price_set.low)):
                for direction in directions(price_set, search.best.prices, price):
                    search.run(partial(self._search_line, search.best, direction, points))
            if search.problem.has_targets:  # a target's edge is curved, so no line runs along it
                LocalAscent().run(search)
            gained = search.best.value - before.value > self.tolerance * abs(search.best.value)
            moved = np.abs(search.best.prices - before.prices) > self.tolerance * price_set.span
            if not (gained and moved.any()):
                return True
        return False

    def _search_line(
        self, start: Point, direction: Floats, points: int, evaluator: Evaluator
    ) -> None:
        line = Line(evaluator, start, direction)
        if line.high - line.low > 1e-12:
            self.line_search(line, points)


# One rough cycle, with which `auto` finds a good peak for a climb to finish.
QUICK_CYCLE = CoordinateSearch(partial(global_search, iterations=3), points=9, most_cycles=1)

PRESETS = {
    "cyclic": [CoordinateSearch()],
    "cyclic-grid": [CoordinateSearch(grid_search, points=200)],  # as many points as in the paper
}
