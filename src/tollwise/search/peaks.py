"""The pool of the best peaks found, from which `auto` makes its moves."""

from collections.abc import Sequence

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.price_set import PriceSet
from tollwise.search.evaluator import Point

POOL = 8  # peaks kept. More spread the effort too thinly, and fewer lose good clusters

_DISTINCT = 0.1  # the mean difference of prices, against their typical level, between two peaks
_MOST_COMPARED = 16  # prices. With more, peaks need differ no more in all than with so many


def typical_levels(price_set: PriceSet, pool: Sequence[Point]) -> Floats:
    """How far above its min each price tends to lie, as its own and the others' levels suggest."""
    span = np.where(price_set.span > 0, price_set.span, np.inf)
    parts = np.array([point.prices - price_set.low for point in pool]) / span
    raised = np.sort(parts[parts > 1e-9])
    usual = raised[len(raised) // 2] if len(raised) else 0.2
    return np.asarray(price_set.span * (np.minimum(parts.mean(axis=0), 4 * usual) + usual) / 2)


def merge(price_set: PriceSet, points: Sequence[Point], sway: Floats) -> list[Point]:
    """The best points that are distinct peaks, best first.

    `sway` is the traffic that each price can move. One that moves none may differ for no reason.
    """
    typical = typical_levels(price_set, points) + 1e-300
    weight = np.sqrt(sway * typical) + 1e-150 * (price_set.span > 0)
    weight /= weight.sum()
    apart = _DISTINCT * min(_MOST_COMPARED * weight @ weight, 1)
    kept: list[Point] = []
    points = sorted(points, key=lambda point: -point.value)
    prices = np.array([own.prices for own in points])
    values = np.array([own.value for own in points])
    distinct = np.ones(len(points), dtype=bool)
    while distinct.any() and len(kept) < POOL:
        at = int(distinct.argmax())
        kept.append(points[at])
        distance = np.minimum(np.abs(prices - prices[at]), typical) @ (weight / typical)
        distinct &= distance > apart
        distinct &= values[at] - values > 1e-7 * abs(values[at])  # else it is the same plateau
    return kept
