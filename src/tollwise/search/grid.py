"""The paper's brute force: a grid over all prices, then finer grids around its best point."""

import math
from collections.abc import Sequence

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.limits import check_size
from tollwise.search.driver import Search

_USUAL_SIZE, _USUAL_POINTS = 40_000, 200  # the paper's 200 by 200
_FINE_SIZE, _FINE_POINTS = 250, 21  # the most in each finer grid, and along each of its axes
_FINEST = 1e-8  # of a price's range: the reach at which refining ends


def grid_points(axes: Sequence[Floats], start: int, stop: int) -> Floats:
    """Part of a grid, in an order that snakes, so that each point is beside the one before."""
    rest = np.arange(start, stop)
    points = np.empty((len(rest), len(axes)))
    for price, axis in enumerate(axes):
        rest, place = np.divmod(rest, len(axis))
        points[:, price] = axis[np.where(rest % 2, len(axis) - 1 - place, place)]
    return points


def grid(search: Search) -> bool:
    """Search the grid, and refine it."""
    price_set = search.price_set
    movable = max(len(price_set.movable), 1)
    points = search.settings.points or min(max(_side(_USUAL_SIZE, movable), 2), _USUAL_POINTS)
    axes = [price_set.axis(price, points) for price in range(len(price_set.low))]
    size = math.prod(map(len, axes))
    if min(search.settings.budget) == math.inf:
        check_size(
            f"a grid of {points} points on {movable} prices, with no limit of time",
            size,
            "grid points",
        )
    _sweep(search, axes)
    _refine(search, movable, first_reach=1 / (points - 1))
    return True


def try_every_step(search: Search, most: float) -> bool:
    """If all prices have steps, and they make at most so many points, try each. Says if it did."""
    price_set = search.price_set
    if price_set.step is None or not price_set.step[price_set.movable].all():
        return False
    counts = np.round(price_set.span / np.where(price_set.span > 0, price_set.step, 1)) + 1
    left = search.left.solves + search.notes("grid").get("done", 0)
    if math.prod(counts.tolist()) > min(most, left):
        return False
    _sweep(search, [price_set.axis(price, int(own)) for price, own in enumerate(counts)])
    return True


def _sweep(search: Search, axes: Sequence[Floats]) -> None:
    notes, size = search.notes("grid"), math.prod(map(len, axes))
    while (done := notes.setdefault("done", 0)) < size:
        stop = min(done + search.chunk_size(), size)
        _evaluate(search, grid_points(axes, done, stop))
        notes["done"] = stop


def _side(size: int, dimensions: int) -> int:
    """The most points along each axis of a grid of at most `size`."""
    return int(round(size ** (1 / dimensions), 6))


def _refine(search: Search, movable: int, first_reach: float) -> None:
    """Centre a small grid on the best point. It shrinks, unless its own best is at its edge."""
    price_set, notes = search.price_set, search.notes("grid")
    fine = (_side(_FINE_SIZE, movable) - 1) | 1  # odd, so that it has a centre
    offsets = np.vstack([np.eye(len(price_set.low)), -np.eye(len(price_set.low))])
    if fine >= 3:  # with more prices than that allows, a step each way along each must do
        steps = [
            np.linspace(-1, 1, min(fine, _FINE_POINTS)) if span else np.zeros(1)
            for span in price_set.span
        ]
        offsets = grid_points(steps, 0, math.prod(map(len, steps)))
    finest = _FINEST
    if price_set.step is not None and len(price_set.movable):  # a reach of a step or more is tried
        finest = max(
            finest, 0.2 * (price_set.step / (price_set.span + 1e-300))[price_set.movable].min()
        )
    while (reach := notes.setdefault("reach", first_reach)) > finest:
        before = search.best
        _evaluate(search, price_set.clip(before.prices + reach * price_set.span * offsets))
        at_edge = (np.abs(search.best.prices - before.prices) > 0.99 * reach * price_set.span).any()
        if not (at_edge and search.best.value - before.value > 1e-7 * abs(before.value)):
            notes["reach"] = reach / (4 if fine > 5 else 2)


def _evaluate(search: Search, points: Floats) -> None:
    """Evaluate points. Those that break a constraint move to its face, where peaks often lie."""
    price_set = search.price_set
    for row in np.flatnonzero(~price_set.allows(points)):
        points[row] = price_set.snap(price_set.nearest(points[row]))
    search.outcomes(points[np.sort(np.unique(points, axis=0, return_index=True)[1])])
