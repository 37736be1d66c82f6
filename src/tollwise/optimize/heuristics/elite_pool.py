"""The elite pool: the best few distinct peaks that a search has found.

The multistart continuation fills it, and the iterated local search starts its random perturbations
from it. A pool is a plain list of points, which is kept in the checkpoint between stages.

A *peak* is a local maximum of the objective. A price's *typical level* is how far above its min it
tends to lie in the pool.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.model.pricing.price_set import PriceSet
from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import Point


@dataclass(frozen=True)
class PoolParams:
    """How many peaks are kept, and when two points count as the same peak."""

    size: int = 8
    """More peaks would each get too few solves, and fewer would lose good sets of prices."""

    least_distance: float = 0.1
    """Distinct peaks differ by this fraction of a price's typical level, on average over the
    prices."""

    most_compared: int = 16
    """With more prices than this, peaks need not differ by more in total than with this many."""


PARAMS = PoolParams()


def load_pool(search: Search) -> list[Point]:
    """Return the pool that the checkpoint holds, which is empty until a stage saves one."""
    saved = search.notes("auto").get("pool", [])
    return [Point(np.array(prices), value) for prices, value in saved]


def save_pool(search: Search, pool: Sequence[Point]) -> None:
    """Keep the pool in the checkpoint, for later stages and for a resumed run."""
    search.notes("auto")["pool"] = [(point.prices.tolist(), point.value) for point in pool]


def typical_levels(price_set: PriceSet, pool: Sequence[Point]) -> Floats:
    """Return how far above its min each price tends to lie.

    That is the mean of two estimates, as fractions of the price's range: its mean over the pool,
    and the median of all the prices that are above their min. So no movable price gets zero.
    """
    span = np.where(price_set.span > 0, price_set.span, np.inf)
    parts = np.array([point.prices - price_set.low for point in pool]) / span
    raised = np.sort(parts[parts > 1e-9])
    usual = raised[len(raised) // 2] if len(raised) else 0.2
    return np.asarray(price_set.span * (np.minimum(parts.mean(axis=0), 4 * usual) + usual) / 2)


def select_elite(price_set: PriceSet, points: Sequence[Point], influence: Floats) -> list[Point]:
    """Return the best of the points that are distinct peaks, best first.

    `influence` is the traffic that each price can move. It weights the distance between points,
    because a price that moves no traffic can differ between two copies of the same peak.
    """
    typical = typical_levels(price_set, points) + 1e-300
    weight = np.sqrt(influence * typical) + 1e-150 * (price_set.span > 0)
    weight /= weight.sum()
    least_distance = PARAMS.least_distance * min(PARAMS.most_compared * weight @ weight, 1)
    kept: list[Point] = []
    points = sorted(points, key=lambda point: -point.value)
    prices = np.array([point.prices for point in points])
    values = np.array([point.value for point in points])
    distinct = np.ones(len(points), dtype=bool)
    while distinct.any() and len(kept) < PARAMS.size:
        best = int(distinct.argmax())
        kept.append(points[best])
        distance = np.minimum(np.abs(prices - prices[best]), typical) @ (weight / typical)
        distinct &= distance > least_distance
        distinct &= values[best] - values > 1e-7 * abs(values[best])  # equal values share a plateau
    return kept
