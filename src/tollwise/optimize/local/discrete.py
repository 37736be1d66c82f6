"""Local search over prices that must be multiples of a step.

Gradients cannot tell which multiple is best, so `bundle.climb` ends with this search among the
neighbouring points.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.optimize.evaluator import Evaluator, Point


@dataclass(frozen=True)
class DiscreteParams:
    """Which points count as neighbours."""

    most_paired: int = 8
    """With more prices than this there are too many pairs to try. Only prices that are listed
    within two places of each other are then moved together."""

    oblique_ratios: tuple[tuple[int, int], ...] = ((1, 2), (2, 1), (1, 4), (4, 1))
    """The steps in each of two prices for the longer moves, which can follow a target's edge."""


PARAMS = DiscreteParams()


def discrete_search(
    evaluator: Evaluator, point: Point, stepped: Ints, adjust: Callable[[Point], Point]
) -> Point:
    """Move to better neighbours until there is none, and return the point reached.

    A neighbour differs by one step in one of the `stepped` prices, or in each of two. A move that
    gains is tried again at twice the length. `adjust` lets the other prices respond to each move.
    The edge of the region that meets the targets seldom runs along these moves, so beside that edge
    moves with unequal steps in two prices are tried too.
    """
    price_set = evaluator.price_set
    assert price_set.step is not None
    axes = np.diag(price_set.step)[stepped]
    # Downward moves come first: a price that is too high may have no traffic, and show no gain.
    moves = [*-axes, *axes, *_pair_moves(axes, [(1, 1)])]
    untried, at_edge = list(moves), False
    while untried:
        move, length = untried.pop(0), 1
        while True:
            prices = price_set.clip(point.prices + length * move)
            if (prices == point.prices).all():
                break
            trial = adjust(evaluator.near(prices))
            held_back = trial.shortfall and not point.shortfall and trial.objective > point.value
            if held_back and not at_edge:
                untried, at_edge = [*untried, *_pair_moves(axes, PARAMS.oblique_ratios)], True
            if not trial.value > point.value + 1e-10 * abs(point.value):
                break
            point, length, untried, at_edge = trial, 2 * length, list(moves), False
    return point


def _pair_moves(axes: Floats, ratios: Sequence[tuple[int, int]]) -> Iterator[Floats]:
    """Yield the moves in two prices at once, with each ratio of steps and each pair of signs."""
    for ratio, (a, b) in itertools.product(ratios, itertools.combinations(range(len(axes)), 2)):
        if len(axes) <= PARAMS.most_paired or b - a <= 2:
            for sign_a, sign_b in itertools.product((-1, 1), repeat=2):
                yield sign_a * ratio[0] * axes[a] + sign_b * ratio[1] * axes[b]
