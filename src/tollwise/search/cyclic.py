"""The paper's method: a global search along each price in turn, until nothing changes."""

from functools import partial

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.search.driver import Search
from tollwise.search.evaluator import Evaluator, Point
from tollwise.search.line import Line, LineSearch, directions, global_search, grid_search
from tollwise.search.local import local

_SETTLED = 1e-7  # relative change, of the value or of the prices, over one cycle
_MOST_CYCLES = 100  # along a narrow diagonal ridge, cycles can creep on for ever
_LINE_POINTS = 18  # enough to find each peak of the test problems' lines
_GRID_POINTS = 200  # as in the paper


def cyclic(search: Search) -> bool:
    """Cycle with a global line search."""
    return _cycle(search, partial(global_search, points=search.settings.points or _LINE_POINTS))


def cyclic_grid(search: Search) -> bool:
    """Cycle with a grid on each line."""
    return _cycle(search, partial(grid_search, points=search.settings.points or _GRID_POINTS))


def cycle_once(search: Search, line_search: LineSearch) -> None:
    """Search along each price in turn, from the best prices so far."""

    def along(direction: Floats, start: Point, evaluator: Evaluator) -> None:
        line = Line(evaluator, start, direction)
        if line.high - line.low > 1e-12:
            line_search(line)

    for price in range(len(search.price_set.low)):
        for direction in directions(search.price_set, search.best.prices, price):
            search.run(partial(along, direction, search.best))


def _cycle(search: Search, line_search: LineSearch) -> bool:
    for _ in range(_MOST_CYCLES):
        before = search.best
        cycle_once(search, line_search)
        if search.problem.has_targets:  # a target's edge is curved, and no line runs along it
            local(search)
        gained = search.best.value - before.value > _SETTLED * abs(search.best.value)
        moved = np.abs(search.best.prices - before.prices) > _SETTLED * search.price_set.span
        if not (gained and moved.any()):
            return True
    return False
