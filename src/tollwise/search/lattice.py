"""Local search over prices that have steps."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from tollwise.model.arrays import Floats, Ints
from tollwise.search.evaluator import Evaluator, Point

_MOST_PAIRED = 8  # prices. With more, only pairs that are listed near each other are tried
_OBLIQUE = (2, 4)  # steps in one price for one in another, along the edge of a target


def walk(
    evaluator: Evaluator, point: Point, stepped: Ints, settle: Callable[[Point], Point]
) -> Point:
    """Move to better neighbours until there is none: one step in one price, or in each of two.

    A move that gains is tried again at twice the length. `settle` adjusts any other prices to it.
    The edge of a target seldom runs along those moves, so beside one, longer moves are tried too.
    """
    price_set = evaluator.price_set
    assert price_set.step is not None
    moves = list(_moves(price_set.step, stepped))
    untried, oblique, at_edge = list(moves), list(_oblique_moves(price_set.step, stepped)), False
    while untried:
        move, length = untried.pop(0), 1
        while True:
            prices = price_set.clip(point.prices + length * move)
            if (prices == point.prices).all():
                break
            trial = settle(evaluator.at(price_set.nearest(prices)))
            held_back = trial.shortfall and not point.shortfall and trial.objective > point.value
            if held_back and not at_edge:
                untried, at_edge = untried + oblique, True
            if not trial.value > point.value + 1e-10 * abs(point.value):
                break
            point, length, untried, at_edge = trial, 2 * length, list(moves), False
    return point


def _moves(step: Floats, stepped: Ints) -> Iterator[Floats]:
    """Downwards first: a price that is too high may have no traffic, and so show no gain at all."""
    axes = np.diag(step)[stepped]
    for sign, axis in itertools.product((-1, 1), axes):
        yield sign * axis
    for a, b in _pairs(axes):
        for one, other in itertools.product((-1, 1), repeat=2):
            yield one * a + other * b


def _oblique_moves(step: Floats, stepped: Ints) -> Iterator[Floats]:
    """One step in one price, and a few in another."""
    for many, (a, b) in itertools.product(_OBLIQUE, list(_pairs(np.diag(step)[stepped]))):
        for one, other in itertools.product((-1, 1), repeat=2):
            yield one * a + other * many * b
            yield one * many * a + other * b


def _pairs(axes: Floats) -> Iterator[tuple[Floats, Floats]]:
    for a, b in itertools.combinations(range(len(axes)), 2):
        if len(axes) <= _MOST_PAIRED or b - a <= 2:
            yield axes[a], axes[b]
