"""A first look at the problem: the size at which each price begins to lose its traffic.

Users set `max` far above any useful price. Steps that were parts of that range would land where
every link is empty, and nothing shows the way back.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.interface import Outcomes
from tollwise.model.arrays import Floats
from tollwise.search.driver import Search
from tollwise.search.evaluator import GLANCE_GAP, Evaluator

_MOST_LOOKS = 16
_WHILE_EMPTY = 8.0  # the factor by which prices fall while no link has traffic; and after that, 2
_PAST_PEAK = 0.55  # of the most that a price earned. Halving one that deters nobody leaves 0.5
_EMPTY = 1e-6  # of the greatest usage


class Scales(NamedTuple):
    """The arrays are by price, and are 0 for one that cannot move."""

    peak: Floats  # how far above its min it earns most, when all prices rise together
    metric: Floats  # the unit in which a quasi-Newton method does best to measure it
    looks: Sequence[tuple[Floats, Outcomes]] = ()  # the prices that were tried, and their outcomes


def scales_of(search: Search, gap: float = GLANCE_GAP) -> Scales:
    """They are measured once, and kept with the checkpoint."""
    if not (notes := search.notes("survey")):
        found: Scales = search.run(partial(survey, gap=gap))
        notes.update(peak=found.peak.tolist(), metric=found.metric.tolist())
        return found
    return Scales(np.array(notes["peak"]), np.array(notes["metric"]))


def survey(evaluator: Evaluator, gap: float = GLANCE_GAP) -> Scales:
    """Lower all prices together from their max, until each is well under its peak."""
    price_set, part, parts, usages = evaluator.price_set, 1.0, [], []
    movable, looks = price_set.movable, []
    for _ in range(_MOST_LOOKS):
        prices = price_set.low + part * price_set.span
        looks.append((prices, evaluator.glance(prices, gap)))
        usage = looks[-1][1].usage[0, movable]
        parts.append(part)
        usages.append(np.nan_to_num(np.maximum(usage, 0)))
        earned = np.array(parts)[:, None] * usages
        if usage.any() and earned[-1].sum() <= _PAST_PEAK * earned.max(axis=0).sum():
            break
        part /= 2 if usage.any() else _WHILE_EMPTY
    best = earned.argmax(axis=0)
    size = np.array(parts)[best] * price_set.span[movable]
    usage = np.array(usages)[best, np.arange(len(movable))]
    seen = usage > _EMPTY * usage.max(initial=0)
    peak, metric = np.zeros((2, len(price_set.low)))
    if not seen.any():
        return Scales(price_set.span, price_set.span, looks)
    usual = np.median(size[seen])
    peak[movable] = np.where(seen, size, np.minimum(usual, price_set.span[movable]))
    # Curvature along a price is about its usage over its size, and the root of that would be the
    # ideal unit on a quadratic. Half of that correction does better on the test problems.
    flatness = np.ones(len(movable))
    flatness[seen] = (size[seen] / usage[seen]) / np.median(size[seen] / usage[seen])
    metric[movable] = np.clip(usual * flatness**0.25, peak[movable] / 30, peak[movable] * 30)
    return Scales(peak, metric, looks)
