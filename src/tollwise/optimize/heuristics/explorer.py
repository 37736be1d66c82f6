"""The steps that random perturbations share: choosing a cluster, drawing prices, and climbing.

Prices fall into nearly independent *clusters*, whose links share traffic or compete for it.
Reworking one cluster while the rest are held is far cheaper than climbing on all prices.

The iterated local search gives each worker an `Explorer`, and the functions in `perturbations` call
its methods. To *climb* is to run a local search by the bundle method. A climb's *rival* is a known
peak, and the climb ends early if it cannot beat that peak. *Continuation* climbs a smoothed
objective instead, which is quicker with many prices. The *pool* holds the best peaks so far.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.optimize.evaluator import Evaluator, Point, best_of
from tollwise.optimize.local.bundle import climb
from tollwise.optimize.local.continuation import Schedule, follow
from tollwise.optimize.local.line import Line, directions
from tollwise.optimize.params import PRICE_COUNTS


class Terrain(NamedTuple):
    """What the search has learnt about the problem. The arrays are indexed by price."""

    typical: Floats  # how far above its min each price tends to be
    metric: Floats  # the unit in which continuation measures each price
    coupling: Floats  # [price, price] from 0 to 1: how much each moves the other's traffic
    overlap: Floats  # [price, price] the part of one's traffic that pays the other, if in series
    influence: Floats  # the most traffic that each price moves on any priced link
    stake: float  # the size of what good prices gain, in the objective's unit


@dataclass(frozen=True)
class ExplorerParams:
    """Sizes are relative to the `Terrain`.

    A change in a price is a multiple of its `typical` level, and one in value is a fraction of the
    `stake`.
    """

    probe: float = 3.0
    """How far a price is raised to see whose traffic it moves."""

    cluster_sizes: tuple[int, int] = (2, 9)
    """The half-open range of a cluster's size. Few prices interact with more than seven others."""

    stray_pull: float = 1e-3
    """This lets a price with no measured coupling join a cluster now and then."""

    chance_anywhere: float = 0.15
    """How often a price is drawn from its whole range, and not from near its typical level."""

    chance_at_min: float = 0.2
    """How often a drawn price is put at its min."""

    longest_step: float = 0.1
    """The first step of a climb from perturbed prices, unless it asks for a shorter one."""

    tolerance: float = 1e-4
    """The expected gain at which such a climb ends."""

    neighbours: int = 14
    """How many prices adjust to a cluster's new peak. With more prices than this in all, each holds
    less of the stake, so the stake is scaled down to that of this many."""

    real_change: float = 0.05
    """A peak is new if some price has moved by this much."""

    close_enough: float = 5e-3
    """A new peak this near to the old one's value may pass it once its neighbours adjust."""

    neighbour_step: float = 0.03
    """The first step of that adjustment, which is short because those prices are nearly right."""

    refining: tuple[float, float] = (0.01, 1e-5)
    """The first step and the tolerance of the climb that refines a new best peak."""

    refining_schedule: Schedule = Schedule(3e-3, 2e-4, levels=3, trials=30)  # noqa: RUF009
    """With many prices, this slight continuation takes the place of that climb."""

    most_cycles: tuple[int, int] = (10, 3)
    """The most cycles of line searches in `settle`: the first number usually, and the second with
    many prices. A good peak enters the pool, and gets more work there."""

    least_catching_up: float = 0.5
    """The cycles end when one gains less than this fraction of what is still lacking to the
    rival."""

    line_points: int = 8
    """The samples on a line. They only look for other peaks, which climbs then refine."""

    line_error: float = 1e-3
    """The error allowed in each of those samples."""


PARAMS = ExplorerParams()


def measure_coupling(point: Point, typical: Floats, chosen: Ints, evaluator: Evaluator) -> Floats:
    """Return, by [chosen price, price], the change that the first makes in the second's traffic.

    Each chosen price is raised if it is low and has traffic to lose, and else dropped to its min.
    """
    price_set, rows = evaluator.price_set, []
    usage = evaluator.glance(point.prices).usage[0]
    for price in chosen:
        prices, low, high = point.prices.copy(), price_set.low[price], price_set.high[price]
        if prices[price] == low or (usage[price] > 0 and prices[price] < (low + high) / 2):
            prices[price] = min(prices[price] + PARAMS.probe * typical[price], high)
        else:
            prices[price] = low
        rows.append(np.nan_to_num(evaluator.glance(prices).usage[0] - usage))
    return np.array(rows)


class Explorer:
    """One worker's evaluator and random numbers, with the steps that perturbations are made of."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, terrain: Terrain) -> None:
        self.evaluator, self.rng, self.price_set = evaluator, rng, evaluator.price_set
        self.typical, self.metric, self._coupling, _, influence, stake = terrain
        self.low, self.movable = self.price_set.low, self.price_set.movable
        self.many_prices = len(self.movable) > PRICE_COUNTS.many
        self.stake = stake * min(PARAMS.neighbours / len(self.movable), 1)
        # A cluster's first price is drawn half evenly, and half by the money that each price moves.
        money, self._can_move = influence * self.typical, self.price_set.span > 0
        self._odds = money / (money.sum() + 1e-300) + self._can_move / self._can_move.sum()

    def cluster(self, size: int | None = None, first: int | None = None) -> Ints:
        """Grow a random set of prices from `first`, favouring those that are coupled to the set."""
        size, count = size or int(self.rng.integers(*PARAMS.cluster_sizes)), len(self.low)
        if first is None:  # dividing by exponential variates draws in proportion to the odds
            first = int((self._odds / self.rng.exponential(size=count)).argmax())
        chosen, pull = [first], np.zeros(count)
        while len(chosen) < min(size, len(self.movable)):
            pull = np.maximum(pull, self._coupling[chosen[-1]] ** 2 + PARAMS.stray_pull)
            odds = pull * self._can_move / self.rng.exponential(size=count)
            odds[chosen] = -1
            chosen.append(int(odds.argmax()))
        return np.array(chosen)

    def draw(self, prices: Floats, chosen: Ints, size: float = 1.0) -> Floats:
        """Return `prices` with the chosen ones drawn anew, mostly about `size` typical levels."""
        kind, part = self.rng.random((2, len(chosen)))
        usual = 2 * size * self.typical[chosen]
        reach = np.where(kind < PARAMS.chance_anywhere, self.price_set.span[chosen], usual)
        prices, at_min = prices.copy(), kind > 1 - PARAMS.chance_at_min
        prices[chosen] = self.low[chosen] + np.where(at_min, 0, part * reach)
        return prices

    def sample_line(self, point: Point, direction: Floats) -> Line:
        """Return the line through a point, with a few rough samples on it."""
        error = PARAMS.line_error * self.stake
        line = Line(self.evaluator, point, direction, rough=True, error=error)
        if line.high > line.low:
            line.sample(PARAMS.line_points, self.rng)
        return line

    def climb(self, prices: Floats, chosen: Ints, rival: Point | None, step: float = 1.0) -> Point:
        """Climb on the chosen prices alone, and give up if the `rival` is out of reach."""
        scale = self._scale(chosen, min(step, PARAMS.longest_step))
        start, tolerance = self.price_set.nearest(prices), PARAMS.tolerance * self.stake
        return climb(self.evaluator, start, scale, tolerance, rival)

    def rework(self, prices: Floats, cluster: Ints, parent: Point, step: float = 1.0) -> Point:
        """Climb on a cluster from the perturbed prices of a `parent`, and let neighbours adjust."""
        return self.adjust_neighbours(self.climb(prices, cluster, parent, step), parent)

    def adjust_neighbours(self, peak: Point, parent: Point) -> Point:
        """Let nearby prices adjust to a cluster's new peak, if it is about as good as the old."""
        change = np.minimum(np.abs(peak.prices - parent.prices) / (self.typical + 1e-300), 1)
        moved = change > PARAMS.real_change
        margin = -PARAMS.close_enough if moved.any() else PARAMS.refining[1]
        if not peak.value > parent.value + margin * self.stake:
            return peak
        pulls = change[change > 0, None] * self._coupling[change > 0]
        pull = (pulls.max(axis=0, initial=0) + moved)[self.movable]
        nearest = self.movable[np.argsort(-pull, kind="stable")[: PARAMS.neighbours]]
        return self.climb(peak.prices, nearest, parent, PARAMS.neighbour_step)

    def refine(self, point: Point) -> Point:
        """Let all prices, or as many as one climb can take, adjust to a new best peak."""
        if self.many_prices and self.evaluator.smooths_exactly:
            peak = follow(point.prices, self.metric, PARAMS.refining_schedule, self.evaluator)
        else:
            step, tolerance = PARAMS.refining
            scale = self._scale(self.cluster(PRICE_COUNTS.many), step)
            peak = climb(self.evaluator, point.prices, scale, tolerance * self.stake)
        return best_of(point, peak)

    def settle(self, point: Point, rival: Point | None = None) -> Point:
        """Search along each price in random order and then climb on all, while that gains."""
        for cycle in range(PARAMS.most_cycles[self.many_prices]):
            before = point.value
            for price in self.rng.permutation(self.movable):
                for direction in directions(self.price_set, point.prices, price):
                    point = self.sample_line(point, direction).best
            if point.value > before or cycle == 0:
                if self.many_prices:
                    point = self.refine(point)
                else:
                    point = self.climb(point.prices, self.movable, rival)
            needed = PARAMS.least_catching_up * (rival.value - point.value) if rival else 0.0
            if point.value - before <= max(PARAMS.tolerance * self.stake, needed):
                break
        return point

    def _scale(self, chosen: Ints, step: float) -> Floats:
        """Return a climb's first step in each price. It is zero for those that are to be held."""
        scale = np.zeros(len(self.low))
        scale[chosen] = step * self.typical[chosen]
        return scale
