"""The compiled inner loop of simulated annealing on prices, for a network with fixed times.

`RouteChoices` calls `anneal` with a list of routes for each origin-destination *pair*. All the
trips of a pair take its cheapest route. Along any straight line of prices, revenue is therefore
piecewise linear, with a cliff wherever a pair changes its route.

Each step chooses a random line through the present prices (`_choose_line`), works out the revenue
along the whole of it (`_trace`), and draws a point on it with odds of `exp(revenue / temperature)`
(`_draw`). That is a Gibbs sampler. A line moves one price, or two that make up for each other.

Two arrays by route are kept up to date as the prices move: `cost` is what the route costs its
travellers, and `paid` is the revenue that its pair would bring by taking it.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, by_reference, inlined, subroutine
from tollwise.core.arrays import Flags, Floats, Ints

# A route's *slope* is the rate at which its cost grows along a line. This is the most distinct
# slopes that are considered for one pair, which seldom has over three.
_MOST_SLOPES = 16


@by_reference
class Choices(NamedTuple):
    """The routes of all pairs, sorted by pair. A pair here is also of one class and period."""

    first: Ints  # [pair + 1] the number of each pair's first route, and then the count of routes
    base: Floats  # [route] the cost with all prices at zero
    charge: Floats  # [price, route] the money that the route is charged for one unit of the price
    felt: Floats  # [price, pair] the cost to a traveller of one unit of that money
    payers: Floats  # [price, pair] the revenue from all the pair's trips for one unit of that money
    meets: Flags  # [price, pair] whether any of the pair's routes is charged the price
    low: Floats  # [price] the min
    high: Floats  # [price] the max


class _Line(NamedTuple):
    """A line through the present prices, with work space. *Distance* along it is 0 at those."""

    prices: Ints  # [2] the numbers of the two prices that move, which may be the same
    rate: Floats  # [2] how far each moves for a unit of distance. The first rate is always 1
    # [slope, 4] For the pair in hand, the cheapest route of each slope. The columns are that slope,
    # the route's cost, its revenue, and the slope of its revenue.
    options: Floats
    # [3, event] An *event* is a pair changing its route. The rows are the distance at which it
    # does so, the change in the intercept of revenue, and the change in the slope of revenue.
    # Event 0 is the line's low end, and holds the intercept and slope from which to start.
    events: Floats


@allocating_kernel
def anneal(
    choices: Choices, prices: Floats, best: Floats, temperature: float, pull: Floats, draws: Floats
) -> float:
    """Take one step for each row of `draws`, and return the greatest revenue that was met.

    `prices` change in place, and the prices with that revenue are left in `best`. Each row of
    `draws` has six uniform random numbers: four choose the line, and two the point on it.

    Each unit of a price lowers the logarithm of a point's odds by that price's `pull`. Without it,
    unused links would drift to high prices, and no route over two of them would ever open.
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
            to_min = (choices.low[b] - prices[b]) / rate
            to_max = (choices.high[b] - prices[b]) / rate
            low, high = max(low, min(to_min, to_max)), min(high, max(to_min, to_max))
        if high <= low:
            continue
        count, present_revenue = _trace(choices, cost, paid, line, low, high)
        # The pull acts as a loss of revenue, of `drag` for each unit of distance.
        drag = temperature * (pull[a] + rate * pull[b])
        events[2, 0] -= drag
        order = np.argsort(events[0, :count])
        distance, value = _draw(events, order, high, temperature, draw[4], draw[5])
        for k in range(2 if rate != 0 else 1):
            prices[line.prices[k]] += distance * line.rate[k]
            _move(choices, line.prices[k], distance * line.rate[k], cost, paid)
        revenue += value + drag * distance - present_revenue
        if revenue > most:
            most = revenue
            for price in range(len(prices)):
                best[price] = prices[price]
    return most


@subroutine
def _move(choices: Choices, price: int, change: float, cost: Floats, paid: Floats) -> None:
    """Update every route's `cost` and `paid` for a change in one price."""
    charge = choices.charge[price]
    for pair in range(len(choices.first) - 1):
        if choices.meets[price, pair]:
            felt, earned = change * choices.felt[price, pair], change * choices.payers[price, pair]
            for route in range(choices.first[pair], choices.first[pair + 1]):
                cost[route] += felt * charge[route]
                paid[route] += earned * charge[route]


@inlined
def _cheapest(choices: Choices, pair: int, cost: Floats) -> int:
    """Return the number of the pair's cheapest route."""
    cheapest = choices.first[pair]
    for route in range(choices.first[pair], choices.first[pair + 1]):
        cheapest = route if cost[route] < cost[cheapest] else cheapest
    return cheapest  # type: ignore[no-any-return]


@subroutine
def _choose_line(choices: Choices, cost: Floats, draw: Floats, line: _Line) -> None:
    """Set the line's prices and rate at random, in one of three ways that `draw[0]` picks.

    Below 0.4, any one price moves alone. Up to 0.75, two prices on a random pair's cheapest route
    move in opposite directions, so that the route is charged the same. Above that, one price on the
    cheapest route and one on the next cheapest move together, and raise both charges equally.
    """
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
def _any_price(choices: Choices, route: int, not_on: int, excluded: int, draw: float) -> int:
    """Return a random one of the prices that `route` is charged, or -1 if none qualifies.

    The price `excluded` does not qualify. Nor does any that the route `not_on` is also charged,
    unless that is `route` itself.
    """
    chosen, count = -1, 0
    for price in range(len(choices.low)):
        if choices.charge[price, route] > 0 and price != excluded:  # noqa: SIM102
            if not_on == route or choices.charge[price, not_on] == 0:
                count += 1
                # Reservoir sampling, which rescales the one uniform draw so as to use it again.
                draw *= count
                chosen, draw = (price, draw) if draw < 1 else (chosen, (draw - 1) / (count - 1))
    return chosen


@subroutine
def _trace(
    choices: Choices, cost: Floats, paid: Floats, line: _Line, low: float, high: float
) -> tuple[int, float]:
    """Fill the line's events between the distances `low` and `high`, in no particular order.

    Return the number of events, and the present revenue from the pairs that the line affects.
    """
    a, b, rate = line.prices[0], line.prices[1], line.rate[1]
    options, events = line.options, line.events
    events[0, 0], events[1, 0], events[2, 0], count, now = low, 0.0, 0.0, 1, 0.0
    for pair in range(len(choices.first) - 1):
        if not (choices.meets[a, pair] or choices.meets[b, pair]):
            continue
        # Of routes with the same slope, only the cheapest can be taken anywhere on the line.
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
        # Begin with the route that is cheapest at the low end, and follow each change from there.
        taken = 0
        for k in range(1, slopes):
            if options[k, 1] + low * options[k, 0] < options[taken, 1] + low * options[taken, 0]:
                taken = k
        events[1, 0] += options[taken, 2]
        events[2, 0] += options[taken, 3]
        while True:
            successor, switch = -1, high
            for k in range(slopes):
                if options[k, 0] < options[taken, 0]:
                    crossing = (options[k, 1] - options[taken, 1]) / (
                        options[taken, 0] - options[k, 0]
                    )
                    if crossing < switch:
                        successor, switch = k, crossing
            if successor < 0:
                break
            events[0, count] = max(switch, low)
            events[1, count] = options[successor, 2] - options[taken, 2]
            events[2, count] = options[successor, 3] - options[taken, 3]
            count, taken = count + 1, successor
    return count, now


@subroutine
def _draw(
    events: Floats, order: Ints, high: float, temperature: float, which: float, where: float
) -> tuple[float, float]:
    """Return a distance drawn with odds of `exp(revenue / temperature)`, and the revenue there.

    `order` sorts the events by distance. Revenue is linear on the *stretch* between two of them.
    The uniform draws `which` and `where` pick a stretch and a point within it. The first sweep over
    the stretches finds the top revenue, the second adds up their odds, and the third picks one.
    """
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
            if sweep > 0 and height > top - 30 * temperature:  # lower ones have no real odds
                part = -math.expm1(-fall)
                so_far += math.exp((height - top) / temperature) * width * part / fall
                if sweep == 2 and so_far >= which * total:
                    away = -math.log1p(-where * part) / fall * width
                    distance = peak - away if slope > 0 else peak + away
                    return distance, value + slope * distance
        total = so_far
    return 0.0, 0.0  # not reached: the last stretch with any odds completes the total
