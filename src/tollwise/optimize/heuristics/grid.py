"""Evaluate every point of a grid of prices, in chunks that the checkpoint keeps count of.

A grid is given by its *axes*, each of which lists the values of one price. The stages `GridSearch`
and `Enumeration` use these functions, and the `Search` itself keeps the best point.
"""

import math
from collections.abc import Sequence

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.optimize.driver import Search


def grid_points(axes: Sequence[Floats], start: int, stop: int) -> Floats:
    """Return the points of a grid from number `start` up to `stop`, one in each row.

    The order snakes, so that each point is beside the one before and its solve starts warm.
    """
    rest = np.arange(start, stop)
    points = np.empty((len(rest), len(axes)))
    for price, axis in enumerate(axes):
        rest, place = np.divmod(rest, len(axis))
        points[:, price] = axis[np.where(rest % 2, len(axis) - 1 - place, place)]
    return points


def sweep(search: Search, axes: Sequence[Floats]) -> None:
    """Evaluate the whole grid, from where an earlier run left off. A search may sweep only one."""
    notes, size = search.notes("grid"), math.prod(map(len, axes))
    while (done := notes.setdefault("done", 0)) < size:
        stop = min(done + search.chunk_size(), size)
        evaluate(search, grid_points(axes, done, stop))
        notes["done"] = stop


def evaluate(search: Search, points: Floats) -> None:
    """Evaluate points. Any that break a constraint move onto its edge, where peaks often lie."""
    price_set = search.price_set
    for row in np.flatnonzero(~price_set.allows(points)):
        points[row] = price_set.snap(price_set.nearest(points[row]))
    search.outcomes(points[np.sort(np.unique(points, axis=0, return_index=True)[1])])
