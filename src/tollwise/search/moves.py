"""The moves that `auto` is made of. Each proposes prices, and climbs from them.

Prices fall into nearly independent clusters of links that share or compete for traffic. Most moves
rework one cluster and leave the rest, which is far cheaper than climbing on all prices. Proposals
lean low: a price that is too low climbs back, but one that has lost its traffic has no gradient.

The sizes of moves are parts of each price's typical level. They were tuned on the test problems,
and decide only how soon a peak is found.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Floats, Ints
from tollwise.search.climb import climb
from tollwise.search.evaluator import Evaluator, Point
from tollwise.search.line import Line, directions

_TOLERANCE = 1e-4  # of the stake, at which a climb ends
_CLOSE = 5e-3  # of the stake, within which a new peak deserves a climb on all prices
_LARGEST_CLUSTER = 8  # a climb's trials grow with its prices, and few interact with more
_MOST_CYCLES = 10  # of one settling; the pool brings a good peak back for more
_CROSSINGS = 4  # clusters taken in one move: all but the first cost a single solve
_LINE_POINTS = 6  # besides the ends. Lines here only look for other peaks, and climbs refine them
_STRAY_PULL = 1e-3  # lets a price with no measured coupling join a cluster now and then
_DRAW_ANYWHERE, _DRAW_MIN = 0.15, 0.2  # how often a new price is anywhere in range, or at its min


class Terrain(NamedTuple):
    """What the search has learnt of the problem's scales."""

    typical: Floats  # how far above its min each price tends to be
    coupling: Floats  # for each two prices, from 0 to 1
    stake: float  # the size of what good prices gain


def measure_coupling(evaluator: Evaluator, point: Point) -> Floats:
    """For each two prices, the traffic that one moves on the other's links, against the most."""
    price_set, moved = evaluator.price_set, []
    for direction in np.diag(price_set.span):
        usages = []
        for step in price_set.segment(point.prices, direction):
            evaluator.at(point.prices + step * direction, rough=True)
            usages.append(evaluator.usage())
        moved.append(np.abs(usages[1] - usages[0]))
    coupling = np.array(moved) / (np.max(moved, axis=1, keepdims=True) + 1e-300)
    return np.asarray(np.maximum(coupling, coupling.T))


class Moves:
    """Random moves on one evaluator. Each returns the peak that it reached."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, terrain: Terrain) -> None:
        self._evaluator, self._rng, self._set = evaluator, rng, evaluator.price_set
        self._typical, self._coupling, self._stake = terrain
        self._movable = self._set.movable

    def settle(
        self, point: Point, incumbent: float = -math.inf, chosen: Ints | None = None
    ) -> Point:
        """The paper's cycles, each followed by a step on all prices at once, while they gain."""
        chosen = self._movable if chosen is None else chosen
        for cycle in range(_MOST_CYCLES):
            before = point.value
            for price in self._rng.permutation(chosen):
                for direction in directions(self._set, point.prices, price):
                    point = self._sample(point, direction).best
            if point.value > before or (cycle == 0 and chosen is self._movable):
                point = self._climb(point.prices, chosen, incumbent)
            if point.value - before <= max(
                _TOLERANCE * self._stake, 0.5 * (incumbent - point.value)
            ):
                break
        return point

    def restart(self, incumbent: Point) -> Point:
        """Begin again from random prices."""
        prices = self._draw(self._set.low, self._movable, self._rng.uniform(0.2, 1.5))
        return self.settle(self._climb(prices, self._movable, incumbent.value), incumbent.value)

    def regrow(self, point: Point) -> Point:
        """Restart one cluster."""
        chosen = self._cluster()
        found = self._climb(self._draw(point.prices, chosen), chosen, point.value)
        return self._finish(self.settle(found, point.value, chosen), point)

    def redraw(self, point: Point) -> Point:
        """Draw one to four of a cluster's prices anew, and ease the others."""
        chosen, prices = self._cluster(), point.prices.copy()
        prices[chosen] -= (prices - self._set.low)[chosen] * self._rng.uniform(0, 0.3)
        prices = self._draw(prices, chosen[: self._rng.integers(1, 5)])
        return self._finish(self._climb(prices, chosen, point.value), point)

    def shake(self, point: Point) -> Point:
        """Move a cluster's prices a little, to reach a peak on the next ridge."""
        chosen, size = self._cluster(), 10 ** self._rng.uniform(-1.5, -0.3)
        prices, reach = point.prices.copy(), point.prices - self._set.low + 0.2 * self._typical
        prices[chosen] += size * reach[chosen] * self._rng.normal(-1, 1, len(chosen))
        return self._finish(self._climb(prices, chosen, point.value, min(size, 0.1)), point)

    def mix(self, point: Point) -> Point:
        """Search along several prices at once: links in series or parallel make diagonal ridges."""
        chosen, direction = self._cluster(), np.zeros(len(point.prices))
        moving = chosen[: self._rng.integers(1, 4)]
        direction[moving] = [1.0, *self._rng.choice([-1.0, 1.0], len(moving) - 1)]
        line = self._sample(point, direction)
        others = [step for step in line.peaks() if step != 0]
        if not others:
            return point
        return self._finish(self._climb(line.samples[others[0]].prices, chosen, point.value), point)

    def cross(self, point: Point, other: Point) -> Point:
        """Take clusters from another peak. Each tends to have different ones right."""
        best = point
        for attempt in range(_CROSSINGS):
            apart = np.flatnonzero(np.abs(best.prices - other.prices) > 0.02 * self._typical)
            if len(apart) == 0:
                break
            size = self._rng.integers(1, 2 + 2 * len(self._movable) // 3)
            chosen, prices = self._cluster(int(size), self._rng.choice(apart)), best.prices.copy()
            prices[chosen] = other.prices[chosen]
            found = self._evaluator.at(self._set.nearest(prices))
            if found.value <= best.value and attempt == 0:
                found = self._climb(found.prices, chosen, best.value)
            if found.value > best.value:
                best = found
        return self._finish(best, point)

    def _finish(self, found: Point, parent: Point) -> Point:
        """Let all prices adjust to a cluster's new peak, if it is about as good as the old one."""
        moved = (np.abs(found.prices - parent.prices) > 0.05 * self._typical).any()
        margin = -_CLOSE if moved else 0.1 * _TOLERANCE
        if found.value > parent.value + margin * self._stake:
            return self._climb(found.prices, self._movable, parent.value, 0.03)
        return found

    def _climb(self, prices: Floats, chosen: Ints, incumbent: float, size: float = 0.1) -> Point:
        scale = np.zeros(len(prices))
        scale[chosen] = size * self._typical[chosen]
        return climb(
            self._evaluator, self._set.nearest(prices), scale, _TOLERANCE * self._stake, incumbent
        )

    def _cluster(self, size: int | None = None, first: int | None = None) -> Ints:
        """Grow a set of prices at random, favouring those that are coupled to it."""
        size = size or int(self._rng.integers(2, _LARGEST_CLUSTER + 1))
        chosen = [self._rng.choice(self._movable) if first is None else first]
        pull = np.zeros(len(self._typical))
        while len(chosen) < min(size, len(self._movable)):
            pull = np.maximum(pull, self._coupling[chosen[-1]] ** 2 + _STRAY_PULL)
            odds = pull * (self._set.span > 0) / self._rng.exponential(size=len(pull))
            odds[chosen] = -1
            chosen.append(int(odds.argmax()))
        return np.array(chosen)

    def _draw(self, prices: Floats, chosen: Ints, size: float = 1.0) -> Floats:
        """Mostly near the usual level; sometimes the min, or anywhere in the range."""
        kind, part = self._rng.random((2, len(chosen)))
        reach = np.where(
            kind < _DRAW_ANYWHERE, self._set.span[chosen], 2 * size * self._typical[chosen]
        )
        prices = prices.copy()
        prices[chosen] = self._set.low[chosen] + np.where(kind > 1 - _DRAW_MIN, 0, part * reach)
        return prices

    def _sample(self, point: Point, direction: Floats) -> Line:
        line = Line(self._evaluator, point, direction, rough=True)
        if line.high > line.low:
            line.value(line.low)
            line.value(line.high)
            line.explore(_LINE_POINTS, self._rng)
        return line
