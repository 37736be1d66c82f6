"""The random perturbations of the iterated local search.

Each takes a peak from the *elite pool* (the best few local maxima so far), and a second peak that
only `restart` and `cross` use. It changes some prices, climbs from there, and returns the peak that
it reached. The changes lean downwards: a price that is too low climbs back, but one that has lost
its traffic has no gradient.

To *climb* is to run a local search. A *cluster* is a random set of prices that move each other's
traffic, and most perturbations change one cluster and hold the rest. The `Explorer` chooses the
clusters and runs the climbs. To add a perturbation, write it and list it in `perturbation_odds`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tollwise.optimize.evaluator import Point, best_of
from tollwise.optimize.heuristics.explorer import Explorer
from tollwise.optimize.local import continuation


@dataclass(frozen=True)
class PerturbationParams:
    """These decide only how soon a peak is found.

    Unless its field says otherwise, a pair is a range from which a value is drawn, and is half-open
    for whole numbers. A *level* is a price's typical distance above its min. A range of *powers*
    holds exponents of ten.
    """

    restart_size: tuple[float, float] = (0.2, 1.5)
    """The mean of the prices from which `restart` begins, in levels."""

    restart_boost: tuple[int, int] = (14, 7)
    """Restarts are cheaper with fewer prices. Below the first number of prices their odds rise in
    inverse proportion, by at most the second number."""

    redrawn_prices: tuple[int, int] = (1, 5)
    """How many prices of its cluster `redraw` draws anew."""

    most_easing: float = 0.3
    """The greatest fraction by which `redraw` lowers the rest, so that they keep their traffic."""

    shake_powers: tuple[float, float] = (-1.5, -0.3)
    """The size of a shake, as a fraction of each price."""

    least_level: float = 0.2
    """The levels that a price at its min counts as, so that `shake` and `transfer` can move it."""

    flip_thresholds: tuple[float, float, float] = (0.25, 0.35, 0.7)
    """A uniform draw below these sends a price to its min, to its max, or up; and else down."""

    rise_powers: tuple[tuple[float, float], ...] = ((-1, 1.1), (-1, 0.4))
    """The levels by which a flip raises a price: for other objectives, and for revenue."""

    fall_parts: tuple[float, float] = (0.05, 0.7)
    """The fraction of its distance above its min by which a flip lowers a price."""

    partner_signs: tuple[int, ...] = (1, 1, -1)
    """In half the flips a second price gives way by the same amount times one of these. Links in
    series, which need the positive sign, are the commoner case."""

    transfer_cluster: tuple[int, int] = (3, 6)
    """The size of the cluster that climbs after a transfer."""

    transfer_prices: tuple[int, int] = (2, 4)
    """How many of its prices the money moves among."""

    transfer_powers: tuple[float, float] = (-1.1, -0.1)
    """The largest change that a transfer makes, as a fraction of those prices' mean."""

    transfer_step: float = 0.05
    """The first step of the climb after it, in levels. It is short, so as to stay on the ridge."""

    diagonal_prices: tuple[int, int] = (1, 4)
    """How many prices move along the line of `search_diagonal`."""

    crossings: int = 4
    """The clusters that `cross` takes. All but the first cost a single solve."""

    crossed_part: float = 2 / 3
    """Each such cluster has one price, and up to this fraction of all the prices besides."""

    most_crossed: int = 20
    """But it has no more than this many besides, so that a climb on them stays quick."""

    least_difference: float = 0.02
    """The levels by which two peaks must differ in a price for a crossing to begin there."""

    chance_of_cycles: tuple[float, float] = (0.5, 0.2)
    """How often a fresh start is by line searches: for other objectives, and for revenue."""

    chance_from_min: float = 0.75
    """How often a fresh start begins with all prices at their min, whichever way it then climbs."""

    skipped_part: float = 0.2
    """The fraction of its schedule that a continuation from random prices skips. It begins by
    smoothing so much that it would forget the start."""


PARAMS = PerturbationParams()


def restart(explorer: Explorer, _: Point, rival: Point) -> Point:
    """Begin again from random prices. With many prices that is left to `fresh_start`."""
    if explorer.many_prices:
        return rival
    size = explorer.rng.uniform(*PARAMS.restart_size)
    prices = explorer.draw(explorer.low, explorer.movable, size)
    return explorer.settle(explorer.climb(prices, explorer.movable, rival), rival)


def redraw(explorer: Explorer, point: Point, _: Point) -> Point:
    """Draw a few of a cluster's prices anew, and lower the others a little."""
    chosen, prices, rng = explorer.cluster(), point.prices.copy(), explorer.rng
    prices[chosen] -= (prices - explorer.low)[chosen] * rng.uniform(0, PARAMS.most_easing)
    prices = explorer.draw(prices, chosen[: rng.integers(*PARAMS.redrawn_prices)])
    return explorer.rework(prices, chosen, point)


def shake(explorer: Explorer, point: Point, _: Point) -> Point:
    """Move all of a cluster's prices a little, to reach a peak on the next ridge."""
    chosen, prices, rng = explorer.cluster(), point.prices.copy(), explorer.rng
    size = 10 ** rng.uniform(*PARAMS.shake_powers)
    reach = prices - explorer.low + PARAMS.least_level * explorer.typical
    prices[chosen] += size * reach[chosen] * rng.normal(-1, 1, len(chosen))
    return explorer.rework(prices, chosen, point, size)


def flip(explorer: Explorer, point: Point, _: Point) -> Point:
    """Take one price over a cliff, or to an end of its range. Another may make up for it."""
    chosen, prices, rng = explorer.cluster(), point.prices.copy(), explorer.rng
    price, kind, (to_min, to_max, upwards) = chosen[0], rng.random(), PARAMS.flip_thresholds
    for_revenue = explorer.evaluator.model.problem.goal.grows_with_prices
    if kind < to_min:
        prices[price] = explorer.low[price]
    elif kind < to_max and not for_revenue:  # an empty link earns nothing, but it may save time
        prices[price] = explorer.price_set.high[price]
    elif kind < upwards:
        levels = 10 ** rng.uniform(*PARAMS.rise_powers[for_revenue])
        prices[price] += explorer.typical[price] * levels
    else:
        prices[price] -= (prices - explorer.low)[price] * rng.uniform(*PARAMS.fall_parts)
    if len(chosen) > 1 and rng.random() < 0.5:
        prices[chosen[1]] -= (prices - point.prices)[price] * rng.choice(PARAMS.partner_signs)
    return explorer.rework(prices, chosen, point)


def transfer(explorer: Explorer, point: Point, _: Point) -> Point:
    """Move money among a few prices and keep their sum. On links in series, that is a ridge."""
    prices, rng = point.prices.copy(), explorer.rng
    chosen = explorer.cluster(int(rng.integers(*PARAMS.transfer_cluster)))
    moving = chosen[: rng.integers(*PARAMS.transfer_prices)]
    level = np.maximum(prices - explorer.low, PARAMS.least_level * explorer.typical)[moving].mean()
    change = rng.normal(size=len(moving))
    if len(moving) > 1:
        change -= change.mean()
    size = level * 10 ** rng.uniform(*PARAMS.transfer_powers)
    prices[moving] += size * change / np.abs(change).max()
    return explorer.rework(prices, chosen, point, PARAMS.transfer_step)


def search_diagonal(explorer: Explorer, point: Point, _: Point) -> Point:
    """Climb from another peak on a diagonal line. Links in series or parallel make such ridges."""
    chosen, direction, rng = explorer.cluster(), np.zeros(len(point.prices)), explorer.rng
    moving = chosen[: rng.integers(*PARAMS.diagonal_prices)]
    direction[moving] = [1.0, *rng.choice([-1.0, 1.0], len(moving) - 1)]
    line = explorer.sample_line(point, direction)
    others = [line.samples[step].prices for step in line.peaks() if step != 0]
    return explorer.rework(others[0], chosen, point) if others else point


def cross(explorer: Explorer, point: Point, other: Point) -> Point:
    """Take clusters of prices from another peak. Each peak tends to have different ones right."""
    best, rng = point, explorer.rng
    most = min(int(PARAMS.crossed_part * len(explorer.movable)), PARAMS.most_crossed)
    for attempt in range(PARAMS.crossings):
        differ = np.abs(best.prices - other.prices) > PARAMS.least_difference * explorer.typical
        if not differ.any():
            break
        size = int(rng.integers(1, 2 + most))
        chosen, prices = explorer.cluster(size, rng.choice(differ.nonzero()[0])), best.prices.copy()
        prices[chosen] = other.prices[chosen]
        crossed = explorer.evaluator.near(prices)
        if crossed.value <= best.value and attempt == 0:
            crossed = explorer.climb(crossed.prices, chosen, best)
        best = best_of(best, crossed)
    return explorer.adjust_neighbours(best, point)


def fresh_start(explorer: Explorer) -> Point:
    """Return a peak that owes nothing to the pool. Each way finds some that the others miss."""
    evaluator, rng, start = explorer.evaluator, explorer.rng, explorer.low
    problem, way = evaluator.model.problem, rng.random()
    schedule = continuation.whole_schedule(problem, rng=rng)
    by_cycles = way < PARAMS.chance_of_cycles[problem.goal.grows_with_prices]
    if by_cycles or not continuation.can_smooth(problem):
        return explorer.settle(evaluator.near(start))
    if way >= PARAMS.chance_from_min:
        start = explorer.price_set.clip(explorer.draw(start, explorer.movable))
        schedule = replace(schedule, skipped_levels=int(PARAMS.skipped_part * schedule.levels))
    jitter = np.exp(rng.normal(0, continuation.PARAMS.metric_jitter, len(start)))
    return continuation.follow(start, explorer.metric * jitter, schedule, evaluator)


def perturbation_odds(prices: int) -> dict[Callable[[Explorer, Point, Point], Point], float]:
    """Return how often to make each perturbation, so that all gain about equally per solve."""
    usual_prices, most_boost = PARAMS.restart_boost
    return {
        restart: 0.006 * min(max(usual_prices / prices, 1), most_boost),
        redraw: 0.16,
        shake: 0.15,
        flip: 0.20,
        transfer: 0.23,
        search_diagonal: 0.08,
        cross: 0.16,
    }
