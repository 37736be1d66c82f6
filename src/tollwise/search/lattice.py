"""Local search over prices that have steps."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from tollwise.model.arrays import Floats, Ints
from tollwise.search.evaluator import Evaluator, Point

_MOST_PAIRED = (
    8  # prices. With more, only pairs of prices that are listed near each other are tried
)


def walk(
    evaluator: Evaluator, point: Point, stepped: Ints, settle: Callable[[Point], Point]
) -> Point:
    """Move to better neighbours until there is none: one step in one price, or in each of two.

    A move that gains is tried again at twice the length. `settle` adjusts any other prices to it.
    """
    price_set = evaluator.price_set
    assert price_set.step is not None
    moves = list(_moves(price_set.step, stepped))
    untried = list(moves)
    while untried:
        move, length = untried.pop(0), 1
        while True:
            prices = price_set.clip(point.prices + length * move)
            if (prices == point.prices).all():
                break
            trial = settle(evaluator.at(price_set.nearest(prices)))
            if not trial.value > point.value + 1e-10 * abs(point.value):
                break
            point, length, untried = trial, 2 * length, list(moves)
    return point


def _moves(step: Floats, stepped: Ints) -> Iterator[Floats]:
    """Downwards first: a price that is too high may have no traffic, and so show no gain at all."""
    axes = np.diag(step)[stepped]
    for sign, axis in itertools.product((-1, 1), axes):
        yield sign * axis
    for a, b in itertools.combinations(range(len(axes)), 2):
        if len(axes) <= _MOST_PAIRED or b - a <= 2:
            for one, other in itertools.product((-1, 1), repeat=2):
                yield one * axes[a] + other * axes[b]
