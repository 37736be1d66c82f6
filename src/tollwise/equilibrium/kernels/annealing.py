"""Simulated annealing on prices, where times are fixed and each pair has a list of routes.

Along any line of prices, revenue is then piecewise linear, with a cliff wherever a pair changes its
route. Each step works out the whole of one line, and draws a point on it with odds of
`exp(revenue / temperature)`: a Gibbs sampler. Lines move one price, or two that make up for each
other.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels.jit import allocating_kernel, by_reference, inlined, subroutine
from tollwise.model.arrays import Flags, Floats, Ints

_MOST_SLOPES = 16  # distinct rates at which a pair's routes grow dearer along a line; seldom over 3


@by_reference
class Choices(NamedTuple):
    """Each pair's routes, as far as prices care. A pair here is also of one class and period."""

    first: Ints  # [pair + 1] its first route
    base: Floats  # [route] its cost with all prices at zero
    charge: Floats  # [price, route] the money for one unit of the price
    felt: Floats  # [price, pair] the cost of one unit of that money
    payers: Floats  # [price, pair] the revenue from it
    meets: Flags  # [price, pair] whether any of its routes has the price
    low: Floats  # [price]
    high: Floats  # [price]


class _Line(NamedTuple):
    prices: Ints  # [2] the second moves `rate[1]` for each unit of the first
    rate: Floats  # [2]
    options: Floats  # [slope, 4] the cheapest route of each slope: slope, cost, revenue, its slope
    events: (
        Floats  # [3, event] where a pair changes route; the change in revenue at 0; in its slope
    )


@allocating_kernel
def anneal(
    choices: Choices, prices: Floats, best: Floats, temperature: float, pull: Floats, draws: Floats
) -> float:
    """Take a step from `prices` for each row of six uniform `draws`. Returns the most revenue met.

    The prices at which that was are left in `best`. Each unit of a price lowers its log odds by
    `pull`. Without that, unused links would drift to high prices, and no route over two of them
    would open.
    """
    routes, pairs = len(choices.base), len(choices.first) - 1
    cost, paid = choices.base.copy(), np.zeros(routes)
    events = np.empty((3, _MOST_SLOPES * pairs + 1))
    line = _Line(np.zeros(2, np.int64), np.ones(2), np.empty((_MOST_SLOPES, 4)), events)
    for price in range(len(prices)):
        _move(choices, price, prices[price], cost, paid)
    revenue, most = 0.0, -np.inf
    for pair in range(pairs):
        revenue += paid[_cheapest(choices, pair, cost)]
    for draw in draws:
        _choose_line(choices, cost, draw, line)
        a, b, rate = line.prices[0], line.prices[1], line.rate[1]
        low, high = choices.low[a] - prices[a], choices.high[a] - prices[a]
        if rate != 0:
            one, other = (choices.low[b] - prices[b]) / rate, (choices.high[b] - prices[b]) / rate
            low, high = max(low, min(one, other)), min(high, max(one, other))
        if high <= low:
            continue
        count, now = _trace(choices, cost, paid, line, low, high)
        drag = temperature * (pull[a] + rate * pull[b])
        events[2, 0] -= drag
        order = np.argsort(events[0, :count])
        distance, value = _draw(events, order, high, temperature, draw[4], draw[5])
        for k in range(2 if rate != 0 else 1):
            prices[line.prices[k]] += distance * line.rate[k]
            _move(choices, line.prices[k], distance * line.rate[k], cost, paid)
        revenue += value + drag * distance - now
        if revenue > most:
            most = revenue
            for price in range(len(prices)):
                best[price] = prices[price]
    return most


@subroutine
def _move(choices: Choices, price: int, change: float, cost: Floats, paid: Floats) -> None:
    charge = choices.charge[price]
    for pair in range(len(choices.first) - 1):
        if choices.meets[price, pair]:
            felt, earned = change * choices.felt[price, pair], change * choices.payers[price, pair]
            for route in range(choices.first[pair], choices.first[pair + 1]):
                cost[route] += felt * charge[route]
                paid[route] += earned * charge[route]


@inlined
def _cheapest(choices: Choices, pair: int, cost: Floats) -> int:
    found = choices.first[pair]
    for route in range(choices.first[pair], choices.first[pair + 1]):
        found = route if cost[route] < cost[found] else found
    return found  # type: ignore[no-any-return]


@subroutine
def _choose_line(choices: Choices, cost: Floats, draw: Floats, line: _Line) -> None:
    """Any one price; or two on a pair's route, opposed; or one on it and one on its next best."""
    line.prices[0] = line.prices[1] = int(draw[1] * len(choices.low))
    line.rate[1] = 0.0
    if draw[0] < 0.4:
        return
    pair = int(draw[1] * (len(choices.first) - 1))
    route = other = _cheapest(choices, pair, cost)
    if draw[0] > 0.75:
        for rival in range(choices.first[pair], choices.first[pair + 1]):
            if rival != route and (other == route or cost[rival] < cost[other]):
                other = rival
    a = _any_price(choices, route, route if other == route else other, -1, draw[2])
    b = _any_price(choices, other, route, a, draw[3])
    if a >= 0:
        line.prices[0] = line.prices[1] = a
        if b >= 0:
            line.prices[1] = b
            ratio = choices.charge[a, route] / choices.charge[b, other]
            line.rate[1] = -ratio if other == route else ratio


@inlined
def _any_price(choices: Choices, route: int, not_on: int, but: int, draw: float) -> int:
    """One of a route's prices, that another route lacks; or -1."""
    found, count = -1, 0
    for price in range(len(choices.low)):
        if choices.charge[price, route] > 0 and price != but:  # noqa: SIM102
            if not_on == route or choices.charge[price, not_on] == 0:
                count += 1
                draw *= count  # each so far is kept with equal odds, by what is left of the draw
                found, draw = (price, draw) if draw < 1 else (found, (draw - 1) / (count - 1))
    return found


@subroutine
def _trace(
    choices: Choices, cost: Floats, paid: Floats, line: _Line, low: float, high: float
) -> tuple[int, float]:
    """Fill the events from `low` to `high`. Returns how many, and those pairs' revenue now."""
    a, b, rate = line.prices[0], line.prices[1], line.rate[1]
    options, events = line.options, line.events
    events[0, 0], events[1, 0], events[2, 0], count, now = low, 0.0, 0.0, 1, 0.0
    for pair in range(len(choices.first) - 1):
        if not (choices.meets[a, pair] or choices.meets[b, pair]):
            continue
        slopes, cheapest = 0, choices.first[pair]
        felt_a, felt_b = choices.felt[a, pair], rate * choices.felt[b, pair]
        for route in range(choices.first[pair], choices.first[pair + 1]):
            on_a, on_b, k = choices.charge[a, route], choices.charge[b, route], 0
            slope = felt_a * on_a + felt_b * on_b
            cheapest = route if cost[route] < cost[cheapest] else cheapest
            while k < slopes and options[k, 0] != slope:
                k += 1
            if k < _MOST_SLOPES and (k == slopes or cost[route] < options[k, 1]):
                options[k, 0], options[k, 1], options[k, 2] = slope, cost[route], paid[route]
                options[k, 3] = (
                    choices.payers[a, pair] * on_a + rate * choices.payers[b, pair] * on_b
                )
                slopes = max(slopes, k + 1)
        now += paid[cheapest]
        taken = 0
        for k in range(1, slopes):
            if options[k, 1] + low * options[k, 0] < options[taken, 1] + low * options[taken, 0]:
                taken = k
        events[1, 0] += options[taken, 2]
        events[2, 0] += options[taken, 3]
        while True:
            then, when = -1, high
            for k in range(slopes):
                if options[k, 0] < options[taken, 0]:
                    crossing = (options[k, 1] - options[taken, 1]) / (
                        options[taken, 0] - options[k, 0]
                    )
                    if crossing < when:
                        then, when = k, crossing
            if then < 0:
                break
            events[0, count] = max(when, low)
            events[1, count] = options[then, 2] - options[taken, 2]
            events[2, count] = options[then, 3] - options[taken, 3]
            count, taken = count + 1, then
    return count, now


@subroutine
def _draw(
    events: Floats, order: Ints, high: float, temperature: float, which: float, where: float
) -> tuple[float, float]:
    """A distance along the line, and the revenue there. The stretches are gone through thrice."""
    top, total = -np.inf, 0.0
    for sweep in range(3):
        value = slope = so_far = 0.0
        for k in range(len(order)):
            value, slope = value + events[1, order[k]], slope + events[2, order[k]]
            start = events[0, order[k]]
            width = (events[0, order[k + 1]] if k + 1 < len(order) else high) - start
            if width <= 0:
                continue
            peak = start + width if slope > 0 else start
            height, fall = value + slope * peak, abs(slope) * width / temperature + 1e-12
            top = max(top, height)
            if sweep > 0 and height > top - 30 * temperature:
                part = -math.expm1(-fall)
                so_far += math.exp((height - top) / temperature) * width * part / fall
                if sweep == 2 and so_far >= which * total:
                    away = -math.log1p(-where * part) / fall * width
                    distance = peak - away if slope > 0 else peak + away
                    return distance, value + slope * distance
        total = so_far
    return 0.0, 0.0  # not reached: the last stretch with any odds completes the total
