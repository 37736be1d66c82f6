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
from tollwise.search.smoothing import Schedule, follow, schedule, schedule_from

_TOLERANCE = 1e-4  # of the stake, at which a climb ends
_CLOSE = 5e-3  # of the stake, within which a new peak deserves a climb on its neighbours too
_LARGEST_CLUSTER = 8  # a climb's trials grow with its prices, and few interact with more
_NEIGHBOURS = 14  # prices. With more in all, each holds less of the stake, and those two shrink
_MOST_CYCLES = 10  # of one settling; the pool brings a good peak back for more
_CROSSINGS = 4  # clusters taken in one move: all but the first cost a single solve
_LINE_POINTS = 6  # besides the ends. Lines here only look for other peaks, and climbs refine them
_LINE_ERROR = 1e-3  # of the stake
_STRAY_PULL = 1e-3  # lets a price with no measured coupling join a cluster now and then
_DRAW_ANYWHERE, _DRAW_MIN = 0.15, 0.2  # how often a new price is anywhere in range, or at its min
_PUSH = 3.0  # times its typical level, by which a price is raised to see what it moves
MOST_CLIMBED = 24  # prices. On more at once, a continuation is quicker than a climb


class Terrain(NamedTuple):
    """What the search has learnt of the problem's scales."""

    typical: Floats  # how far above its min each price tends to be
    metric: Floats  # as in `Scales`
    coupling: Floats  # for each two prices, from 0 to 1
    sway: Floats  # the most traffic that each price moves on any priced link
    stake: float  # the size of what good prices gain


def measure_coupling(point: Point, typical: Floats, chosen: Ints, evaluator: Evaluator) -> Floats:
    """[chosen price, price] the traffic that one moves on the other's links."""
    price_set, rows = evaluator.price_set, []
    here = evaluator.glance(point.prices).usage[0]
    for price in chosen:
        prices, low, high = point.prices.copy(), price_set.low[price], price_set.high[price]
        if prices[price] == low or (here[price] > 0 and prices[price] < (low + high) / 2):
            prices[price] = min(prices[price] + _PUSH * typical[price], high)
        else:
            prices[price] = low
        rows.append(np.nan_to_num(np.abs(evaluator.glance(prices).usage[0] - here)))
    return np.array(rows)


class Moves:
    """Random moves on one evaluator. Each returns the peak that it reached."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, terrain: Terrain) -> None:
        self._evaluator, self._rng, self._set = evaluator, rng, evaluator.price_set
        self._typical, self._metric, self._coupling, sway, stake = terrain
        # The odds that a move begins at each price: half are even, and half go by what it moves.
        money, can_move = sway * self._typical, self._set.span > 0
        self._weight = money / (money.sum() + 1e-300) + can_move / can_move.sum()
        self._movable, self._problem = self._set.movable, evaluator.model.problem
        self._stake = stake * min(_NEIGHBOURS / len(self._movable), 1)

    def settle(self, point: Point, rival: Point | None = None, chosen: Ints | None = None) -> Point:
        """The paper's cycles, each followed by a step on all prices at once, while they gain."""
        chosen = self._movable if chosen is None else chosen
        for cycle in range(_MOST_CYCLES if len(chosen) <= MOST_CLIMBED else 3):
            before = point.value
            for price in self._rng.permutation(chosen):
                for direction in directions(self._set, point.prices, price):
                    point = self._sample(point, direction).best
            if point.value > before or (cycle == 0 and chosen is self._movable):
                few = len(chosen) <= MOST_CLIMBED
                point = self._climb(point.prices, chosen, rival) if few else self.refine(point)
            if point.value - before <= max(
                _TOLERANCE * self._stake, 0.5 * (rival.value - point.value) if rival else 0.0
            ):
                break
        return point

    def restart(self, incumbent: Point) -> Point:
        """Begin again from random prices. With many, that takes a whole `fresh_start` and more."""
        if len(self._movable) > MOST_CLIMBED:
            return incumbent
        prices = self._draw(self._set.low, self._movable, self._rng.uniform(0.2, 1.5))
        return self.settle(self._climb(prices, self._movable, incumbent), incumbent)

    def fresh_start(self) -> Point:
        """A peak that owes nothing to the pool. Each way finds some that the others miss."""
        way, plan = self._rng.random(), schedule(self._problem, math.inf, self._rng)
        if plan is None or way < (0.2 if self._problem.goal.grows_with_prices else 0.5):
            return self.settle(self._evaluator.at(self._set.nearest(self._set.low)))
        if way < 0.75:
            return self._follow(self._set.low, plan)
        later = plan._replace(strengths=plan.strengths[len(plan.strengths) // 5 :])
        return self._follow(self._set.clip(self._draw(self._set.low, self._movable)), later)

    def refine(self, point: Point) -> Point:
        """Let all prices adjust to a new best peak."""
        plan = schedule_from(self._problem, 3e-3, 2e-4, 3, 30)
        if plan and len(self._movable) > MOST_CLIMBED and self._evaluator.smooths_exactly:
            found = follow(point.prices, self._metric, plan, self._evaluator)
        else:
            chosen = self._cluster(MOST_CLIMBED)
            scale = np.where(np.isin(np.arange(len(self._typical)), chosen), self._typical, 0)
            found = climb(
                self._evaluator, point.prices, 0.01 * scale, 0.1 * _TOLERANCE * self._stake
            )
        return max(point, found, key=lambda own: own.value)

    def redraw(self, point: Point) -> Point:
        """Draw one to four of a cluster's prices anew, and ease the others."""
        chosen, prices = self._cluster(), point.prices.copy()
        prices[chosen] -= (prices - self._set.low)[chosen] * self._rng.uniform(0, 0.3)
        prices = self._draw(prices, chosen[: self._rng.integers(1, 5)])
        return self._finish(self._climb(prices, chosen, point), point)

    def shake(self, point: Point) -> Point:
        """Move a cluster's prices a little, to reach a peak on the next ridge."""
        chosen, size = self._cluster(), 10 ** self._rng.uniform(-1.5, -0.3)
        prices, reach = point.prices.copy(), point.prices - self._set.low + 0.2 * self._typical
        prices[chosen] += size * reach[chosen] * self._rng.normal(-1, 1, len(chosen))
        return self._finish(self._climb(prices, chosen, point, min(size, 0.1)), point)

    def flip(self, point: Point) -> Point:
        """Take one price over a cliff, or to an end of its range. Another may make up for it."""
        chosen, prices, kind = self._cluster(), point.prices.copy(), self._rng.random()
        price, closes = chosen[0], not self._problem.goal.grows_with_prices
        if kind < 0.25:
            prices[price] = self._set.low[price]
        elif kind < 0.25 + 0.1 * closes:  # an empty link earns nothing, but may save time
            prices[price] = self._set.high[price]
        elif kind < 0.7:
            prices[price] += self._typical[price] * 10 ** self._rng.uniform(-1, 0.4 + 0.7 * closes)
        else:
            prices[price] -= (prices - self._set.low)[price] * self._rng.uniform(0.05, 0.7)
        if len(chosen) > 1 and self._rng.random() < 0.5:
            prices[chosen[1]] -= (prices - point.prices)[price] * self._rng.choice([1, 1, -1])
        return self._finish(self._climb(prices, chosen, point), point)

    def transfer(self, point: Point) -> Point:
        """Move money among two or three prices. On links in series, that follows a ridge."""
        chosen, prices = self._cluster(int(self._rng.integers(3, 6))), point.prices.copy()
        moving = chosen[: self._rng.integers(2, 4)]
        level = np.maximum(prices - self._set.low, 0.2 * self._typical)[moving].mean()
        change = self._rng.normal(size=len(moving))
        change -= change.mean() * (len(moving) > 1)
        prices[moving] += (
            level * 10 ** self._rng.uniform(-1.1, -0.1) * change / np.abs(change).max()
        )
        return self._finish(self._climb(prices, chosen, point, 0.05), point)

    def mix(self, point: Point) -> Point:
        """Search along several prices at once: links in series or parallel make diagonal ridges."""
        chosen, direction = self._cluster(), np.zeros(len(point.prices))
        moving = chosen[: self._rng.integers(1, 4)]
        direction[moving] = [1.0, *self._rng.choice([-1.0, 1.0], len(moving) - 1)]
        line = self._sample(point, direction)
        others = [step for step in line.peaks() if step != 0]
        if not others:
            return point
        return self._finish(self._climb(line.samples[others[0]].prices, chosen, point), point)

    def cross(self, point: Point, other: Point) -> Point:
        """Take clusters from another peak. Each tends to have different ones right."""
        best = point
        for attempt in range(_CROSSINGS):
            apart = np.flatnonzero(np.abs(best.prices - other.prices) > 0.02 * self._typical)
            if len(apart) == 0:
                break
            size = self._rng.integers(1, 2 + 2 * min(len(self._movable), 30) // 3)
            chosen, prices = self._cluster(int(size), self._rng.choice(apart)), best.prices.copy()
            prices[chosen] = other.prices[chosen]
            found = self._evaluator.at(self._set.nearest(prices))
            if found.value <= best.value and attempt == 0:
                found = self._climb(found.prices, chosen, best)
            if found.value > best.value:
                best = found
        return self._finish(best, point)

    def _finish(self, found: Point, parent: Point) -> Point:
        """Let nearby prices adjust to a cluster's new peak, if it is about as good as the old."""
        change = np.minimum(np.abs(found.prices - parent.prices) / (self._typical + 1e-300), 1)
        moved = change > 0.05
        margin = -_CLOSE if moved.any() else 0.1 * _TOLERANCE
        if not found.value > parent.value + margin * self._stake:
            return found
        pull = (change[change > 0, None] * self._coupling[change > 0]).max(
            axis=0, initial=0
        ) + moved
        nearest = self._movable[np.argsort(-pull[self._movable], kind="stable")[:_NEIGHBOURS]]
        return self._climb(found.prices, nearest, parent, 0.03)

    def _follow(self, prices: Floats, plan: Schedule) -> Point:
        metric = self._metric * np.exp(self._rng.normal(0, 0.3, len(prices)))
        return follow(prices, metric, plan, self._evaluator)

    def _climb(self, prices: Floats, chosen: Ints, rival: Point | None, size: float = 0.1) -> Point:
        scale = np.zeros(len(prices))
        scale[chosen] = size * self._typical[chosen]
        return climb(
            self._evaluator, self._set.nearest(prices), scale, _TOLERANCE * self._stake, rival
        )

    def _any_price(self) -> int:
        return int((self._weight / self._rng.exponential(size=len(self._weight))).argmax())

    def _cluster(self, size: int | None = None, first: int | None = None) -> Ints:
        """Grow a set of prices at random, favouring those that are coupled to it."""
        size = size or int(self._rng.integers(2, _LARGEST_CLUSTER + 1))
        chosen = [self._any_price() if first is None else first]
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
        line = Line(self._evaluator, point, direction, rough=True, error=_LINE_ERROR * self._stake)
        if line.high > line.low:
            line.value(line.low)
            line.value(line.high)
            line.explore(_LINE_POINTS, self._rng)
        return line
