"""Find the natural size of each price: the level at which it begins to lose its traffic.

Users set `max` far above any useful price. Steps that were parts of that range would land where
every priced link is empty, and where no gradient shows the way back. So the stages of a search
first call `scales_of`, and size their steps by the result. A price's *usage* is the traffic that
pays it, so that the price times its usage is what it earns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.equilibrium.lower_level import Outcomes
from tollwise.optimize.budget import is_slow
from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import (
    GLANCE_GAP,
    ROUGH_GAP,
    Evaluator,
    Point,
    best_of,
    screening_gap,
    toll_share,
)


@dataclass(frozen=True)
class ScalingParams:
    """All prices start at their max, and are halved together from one sample to the next."""

    most_samples: int = 16
    """This many are enough for a max that is billions of times too high."""

    fall_while_empty: float = 8.0
    """While no priced link has traffic, prices are divided by this in place of two."""

    past_peak: float = 0.55
    """Sampling ends when the prices earn this fraction of the most that each has earned. Halving a
    price that deters nobody leaves 0.5."""

    empty_usage: float = 1e-6
    """A price with less than this fraction of the greatest usage counts as having no traffic."""


PARAMS = ScalingParams()


class Scales(NamedTuple):
    """The arrays are indexed by price, and hold zero for a price that cannot move."""

    peak: Floats  # how far above its min a price earns most, when all prices rise together
    metric: Floats  # the unit in which a quasi-Newton method does best to measure the price
    samples: Sequence[tuple[Floats, Outcomes]] = ()  # the prices tried, and their outcomes


def scales_of(search: Search, gap: float = GLANCE_GAP, briefly: bool = False) -> Scales:
    """Return the scales, which are measured once and then kept in the checkpoint.

    `measure_scales` describes the options. The checkpoint of an earlier release has no samples.
    """
    if not (notes := search.notes("survey")):  # stored checkpoints depend on this name
        # A time limit may end a slow model's search among these samples, so each must count.
        eagerly = is_slow(search.model.size) and search.left.seconds < math.inf
        job = partial(measure_scales, gap=gap, briefly=briefly, eagerly=eagerly)
        scales: Scales = search.run(job)
        notes.update(peak=scales.peak.tolist(), metric=scales.metric.tolist())
        notes["samples"] = [
            (prices.tolist(), each.table.tolist()) for prices, each in scales.samples
        ]
    samples = [
        (np.array(prices), Outcomes(np.array(table, dtype=float), search.problem.limit_count))
        for prices, table in notes.get("samples", [])
    ]
    return Scales(np.array(notes["peak"]), np.array(notes["metric"]), samples)


def try_best_sample(search: Search, scales: Scales) -> None:
    """If the best sample seems to be a gain, solve it tightly enough to count as one."""
    search.run(partial(_keep_best, scales.samples))


def _keep_best(samples: Sequence[tuple[Floats, Outcomes]], evaluator: Evaluator) -> None:
    """Do the work of `try_best_sample`, for any samples."""
    sense = evaluator.model.problem.sense
    points = [
        Point.of(prices, sense * each.value[0], each.shortfall[0]) for prices, each in samples
    ]
    if points and (best := best_of(*points)).value > evaluator.incumbent:
        with evaluator.at_gap(ROUGH_GAP, also_gains=True):
            evaluator.near(best.prices)


def measure_scales(
    evaluator: Evaluator, gap: float = GLANCE_GAP, briefly: bool = False, eagerly: bool = False
) -> Scales:
    """Lower all prices together from their max, until they are well below their peaks.

    `briefly` is for slow models. The gap is then loosened as far as the samples show to be safe,
    and the prices fall no further once they have gone from meeting the targets to missing them.
    `eagerly`, each sample that seems to be a gain is solved again at once, so that it counts.
    """
    price_set, movable = evaluator.price_set, evaluator.price_set.movable
    part = 1.0  # of each price's range, at which the next sample lies
    samples, parts, usages = [], [], []
    for _ in range(PARAMS.most_samples):
        prices = price_set.low + part * price_set.span
        samples.append((prices, evaluator.glance(prices, gap)))
        if eagerly:
            _keep_best(samples[-1:], evaluator)
        usage = samples[-1][1].usage[0, movable]
        parts.append(part)
        usages.append(np.nan_to_num(np.maximum(usage, 0)))
        earned = np.array(parts)[:, None] * usages
        if usage.any() and earned[-1].sum() <= PARAMS.past_peak * earned.max(axis=0).sum():
            break
        if briefly:
            *earlier, missed = (bool(outcome.shortfall[0]) for _, outcome in samples)
            if missed and not all(earlier):
                break
            gap = max(gap, screening_gap(toll_share(*samples[-1])))
        part /= 2 if usage.any() else PARAMS.fall_while_empty
    best = earned.argmax(axis=0)
    size = np.array(parts)[best] * price_set.span[movable]
    usage = np.array(usages)[best, np.arange(len(movable))]
    used = usage > PARAMS.empty_usage * usage.max(initial=0)
    if not used.any():
        return Scales(price_set.span, price_set.span, samples)
    peak, metric = np.zeros((2, len(price_set.low)))
    usual = np.median(size[used])
    peak[movable] = np.where(used, size, np.minimum(usual, price_set.span[movable]))
    # The curvature along a price is about its usage over its size. On a quadratic, the ideal unit
    # would go with the inverse square root of that. The fourth root does better on test problems.
    flatness = np.ones(len(movable))
    flatness[used] = (size[used] / usage[used]) / np.median(size[used] / usage[used])
    metric[movable] = np.clip(usual * flatness**0.25, peak[movable] / 30, peak[movable] * 30)
    return Scales(peak, metric, samples)
