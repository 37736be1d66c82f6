"""The paper's method: a global search along each price in turn, until nothing changes."""

from functools import partial

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.search.driver import Search
from tollwise.search.line import Line, LineSearch, directions, global_search, grid_search
from tollwise.search.objective import Objective, Point

_SETTLED = 1e-7  # relative change, of the value or of the prices, over one cycle
_MOST_CYCLES = 100


def cyclic(search: Search) -> None:
    """Cycle with a global line search."""
    _cycle(search, partial(global_search, points=search.settings.points or 18))


def cyclic_grid(search: Search) -> None:
    """Cycle with a grid on each line."""
    _cycle(search, partial(grid_search, points=search.settings.points or 200))


def cycle_once(search: Search, line_search: LineSearch) -> None:
    """Search along each price in turn, from the best prices so far."""

    def along(direction: Floats, start: Point, objective: Objective) -> None:
        line = Line(objective, start, direction)
        if line.high - line.low > 1e-12:
            line_search(line)

    for price in range(len(search.price_set.low)):
        for direction in directions(search.price_set, search.best.prices, price):
            search.run(partial(along, direction, search.best))


def _cycle(search: Search, line_search: LineSearch) -> None:
    for _ in range(_MOST_CYCLES):
        before = search.best
        cycle_once(search, line_search)
        gained = search.best.value - before.value > _SETTLED * abs(search.best.value)
        moved = np.abs(search.best.prices - before.prices) > _SETTLED * search.price_set.span
        if not (gained and moved.any()):
            return
