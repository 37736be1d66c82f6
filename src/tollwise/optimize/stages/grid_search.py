"""The method `grid`: a grid over all prices, and then finer grids around its best point."""

import math
from dataclasses import dataclass

import numpy as np

from tollwise.core.limits import check_size
from tollwise.optimize.driver import Search
from tollwise.optimize.heuristics.grid import evaluate, grid_points, sweep
from tollwise.optimize.stage import Stage


@dataclass(frozen=True)
class GridSearch(Stage):
    """The brute force of Lotito, Mancinelli, Quadrat and Wynter (2004)."""

    first_size: tuple[int, int] = (40_000, 200)
    """The most points in the first grid, in all and along each axis. The paper has 200 by 200."""

    fine_size: tuple[int, int] = (250, 21)
    """The same for each finer grid. These are small, because there are many of them."""

    least_reach: float = 1e-8
    """Refining ends when a grid reaches only this fraction of each price's range from its
    centre."""

    def run(self, search: Search) -> bool:
        price_set, count = search.price_set, len(search.price_set.movable)
        points = search.settings.points or max(_side(count, *self.first_size), 2)
        axes = [price_set.axis(price, points) for price in range(len(price_set.low))]
        if min(search.settings.budget) == math.inf:
            what = f"a grid of {points} points on {count} prices, with no limit of time"
            check_size(what, math.prod(map(len, axes)), "grid points")
        sweep(search, axes)
        self._refine(search, first_reach=1 / (points - 1))
        return True

    def _refine(self, search: Search, first_reach: float) -> None:
        """Centre a small grid on the best point. It shrinks, unless it gains at its edge."""
        price_set, notes, span = search.price_set, search.notes("grid"), search.price_set.span
        side = (_side(len(price_set.movable), *self.fine_size) - 1) | 1  # odd, to have a centre
        if side >= 3:
            axes = [np.linspace(-1, 1, side) if width else np.zeros(1) for width in span]
            offsets = grid_points(axes, 0, math.prod(map(len, axes)))
        else:  # there are too many prices for a grid, so step each way along each price
            offsets = np.vstack([np.eye(len(span)), -np.eye(len(span))])
        least_reach = self.least_reach
        if price_set.step is not None:  # a much shorter reach would round back to the centre
            finest_step = (price_set.step / (span + 1e-300))[price_set.movable].min()
            least_reach = max(least_reach, 0.2 * finest_step)
        while (reach := notes.setdefault("reach", first_reach)) > least_reach:
            before = search.best
            evaluate(search, price_set.clip(before.prices + reach * span * offsets))
            at_edge = (np.abs(search.best.prices - before.prices) > 0.99 * reach * span).any()
            if not (at_edge and search.best.value - before.value > 1e-7 * abs(before.value)):
                notes["reach"] = reach / (4 if side > 5 else 2)


def _side(dimensions: int, most_in_all: int, most_on_axis: int) -> int:
    """Return the most points along each axis that keep a grid within both limits."""
    return min(int(round(most_in_all ** (1 / dimensions), 6)), most_on_axis)


PRESETS = {"grid": [GridSearch()]}
