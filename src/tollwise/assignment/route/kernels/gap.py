"""Measure how far the known routes are from equilibrium, and list the choices that could help.

`RouteRounds` calls `assess` in every round. A traveller's cost on a route is
`time + theta * money`, where `theta` is one over their value of time. The travellers of an
origin-destination pair are *ranked* from 0 to 1 by rising `theta`. If a class has both elastic
demand and a distribution of values of time, a pair's ranks are cut into *bins*. A *cell* is one bin
of one pair, or a whole pair that has no bins, and demand is kept by cell.

A pair's routes that cost the same money form a *level*. The dearest level carries the lowest ranks,
as far as its flow reaches, and the next level carries the next. The *envelope* is the set of routes
that are cheapest for some rank. At equilibrium, each rank is on a route as cheap as the envelope's.
For each pair, `assess` takes three steps:

1. It finds the envelope, and from that the least cost of each cell.

2. It gives each level its range of ranks, and adds what those travellers pay above the envelope to
the *tally*, an array of the sums that make up the gap.

3. It lists *choices*, each of which offers a range of one route's travellers another route.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.lognormal import (
    envelope,
    moment,
    rank_reached,
    trips_below,
)
from tollwise.assignment.route.kernels.state import Options, Routes, Travellers
from tollwise.assignment.route.kernels.store import grown, level
from tollwise.assignment.shared.elastic_demand import wanted_trips
from tollwise.assignment.shared.state import Demand
from tollwise.core.arrays import Floats, Ints

# The table of choices starts with this many spare rows, so a small network's need not grow.
_SPARE_ROWS = 256


class _Envelope(NamedTuple):
    """The envelope of one pair. `route[k]` is cheapest from `rank[k]` to `rank[k + 1]`."""

    route: Ints
    rank: Floats  # [point]
    moment: Floats  # [point] the integral of theta up to there
    trips: Floats  # [point] the pair's trips up to there
    weighted: Floats  # [point] the sum of theta over those trips


def assess(
    routes: Routes, first: Ints, people: Travellers, demand: Demand, vehicles: Floats, tally: Floats
) -> Options:
    """Fill the `tally`, and return the choices that could lower the excess cost.

    The routes must be sorted by pair, then by falling money, then by time, and `first` has each
    pair's first route. `vehicles` has each group's vehicles for a unit of flow. A pair that has
    trips but no flow is loaded on its envelope. Routes' ranks and `demand.cost` are set too.
    """
    rows = 2 * len(routes.ids) + _SPARE_ROWS
    choices = Options(np.empty((rows, s.OTHER + 1), np.int64), np.empty((rows, s.OPTION_VALUES)))
    tally.fill(0.0)
    pair = count = 0
    while True:
        pair, count = _assess_from(
            routes, first, people, demand, vehicles, tally, choices, pair, count
        )
        if pair == len(first) - 1:
            return Options(choices.ids[:count], choices.values[:count])
        rows = len(choices.ids) + 1
        choices = Options(grown(choices.ids, rows), grown(choices.values, rows))


@allocating_kernel
def _assess_from(
    routes: Routes,
    first: Ints,
    people: Travellers,
    demand: Demand,
    vehicles: Floats,
    tally: Floats,
    choices: Options,
    start: int,
    count: int,
) -> tuple[int, int]:
    """Call `_assess_pairs` with space for an envelope, which is slower to make in Python."""
    size = len(routes.ids) + 1  # more than any one pair has. Only what is used costs memory
    points = np.empty((4, size))
    best = _Envelope(np.empty(size, np.int64), points[0], points[1], points[2], points[3])
    return _assess_pairs(
        routes, first, people, demand, vehicles, tally, best, choices, start, count
    )


@subroutine
def _assess_pairs(
    routes: Routes,
    first: Ints,
    people: Travellers,
    demand: Demand,
    vehicles: Floats,
    tally: Floats,
    best: _Envelope,
    choices: Options,
    start: int,
    count: int,
) -> tuple[int, int]:
    """Assess pairs from `start` on, while `choices` has space after its first `count` rows.

    Return the pair reached, and the new count of choices.
    """
    values = routes.values
    for pair in range(start, len(first) - 1):
        low, high, group = first[pair], first[pair + 1], people.group[pair]
        # Stop unless there is space for the most choices that this pair's routes could make.
        if count + (high - low) * (2 * (high - low) + 2) > len(choices.ids):
            return pair, count
        size = _find_envelope(values[low:high], people, demand.trips, pair, best)
        for k in range(size):
            best.route[k] += low
            routes.ids[best.route[k], s.IDLE] = 0
        least_cost, mismatch = _cost_cells(values, people, demand, pair, best, size)
        tally[s.LEAST_COST] += vehicles[group] * least_cost
        tally[s.DEMAND_MISMATCH] += vehicles[group] * mismatch

        trips, carried = best.trips[size], 0.0
        for route in range(low, high):
            carried += values[route, s.FLOW]
        if carried == 0 and trips > 0:
            tally[s.LOADED] += 1
            for k in range(size):
                values[best.route[k], s.FLOW] = max(best.trips[k + 1] - best.trips[k], 0.0)
        elif carried != trips:  # by rounding
            for route in range(low, high):
                values[route, s.FLOW] *= trips / carried
        count, excess, misplaced = _assess_levels(
            routes, low, high, people, demand.trips, pair, best, size, choices, count
        )
        tally[s.EXCESS] += vehicles[group] * excess
        tally[s.MISPLACED] += vehicles[group] * misplaced
    return len(first) - 1, count


@inlined
def _find_envelope(
    values: Floats, people: Travellers, trips: Floats, pair: int, best: _Envelope
) -> int:
    """Fill `best` from the `values` of one pair's routes, and return its number of routes."""
    group = people.group[pair]
    mu, sigma, moments = people.mu[group], people.sigma[group], people.moments[group]
    size = 1
    if values[0, s.MONEY] == values[-1, s.MONEY]:
        best.route[0], best.rank[0], best.rank[1] = 0, 0.0, 1.0
    else:
        size = envelope(values[:, s.TIME], values[:, s.MONEY], mu, sigma, best.route, best.rank)
    best.moment[0] = best.trips[0] = best.weighted[0] = 0.0
    for k in range(1, size + 1):
        best.moment[k] = moments[-1] if k == size else moment(mu, sigma, best.rank[k])
        best.trips[k], best.weighted[k] = trips_below(
            people, trips, moments, pair, best.rank[k], best.moment[k]
        )
    return size


@inlined
def _cost_cells(
    values: Floats, people: Travellers, demand: Demand, pair: int, best: _Envelope, size: int
) -> tuple[float, float]:
    """Set `demand.cost` for each cell of a pair to the mean cost of its ranks on the envelope.

    Return the cost of all the pair's trips, and the cost of the trips by which the cells are off
    their demand curves.
    """
    group, first = people.group[pair], people.first_cell[pair]
    bins, moments = people.first_cell[pair + 1] - first, people.moments[group]
    least_cost = mismatch = 0.0
    for edge in range(bins):
        last = len(moments) - 1 if bins == 1 else edge + 1
        low, high, cost = people.edges[edge], people.edges[last], 0.0
        for k in range(size):
            width = min(high, best.rank[k + 1]) - max(low, best.rank[k])
            if width > 0:
                weight = min(moments[last], best.moment[k + 1]) - max(moments[edge], best.moment[k])
                cost += (
                    width * values[best.route[k], s.TIME] + weight * values[best.route[k], s.MONEY]
                )
        cell = first + edge
        cost = demand.cost[cell] = cost / (high - low)
        least_cost += demand.trips[cell] * cost
        if demand.slope[cell] > 0:
            mismatch += abs(wanted_trips(demand, group, cell) - demand.trips[cell]) * cost
    return least_cost, mismatch


@inlined
def _assess_levels(
    routes: Routes,
    low: int,
    high: int,
    people: Travellers,
    trips: Floats,
    pair: int,
    best: _Envelope,
    size: int,
    choices: Options,
    count: int,
) -> tuple[int, float, float]:
    """Give each level of a pair its ranks, and offer each route with flow its alternatives.

    The pair's routes are those from `low` up to `high`. A route's alternatives are the other routes
    of its level, and the envelope's route for each of its ranks. Where its level is already the
    envelope's, the neighbouring routes of the envelope are offered, since congestion may move the
    rank at which travellers split.

    Return the new count of choices, the excess cost, and the *misplaced* cost: the worth in time of
    the money by which travellers are on the wrong level.
    """
    values, group = routes.values, people.group[pair]
    last_used = high - 1
    while last_used >= low and values[last_used, s.FLOW] == 0:
        last_used -= 1
    excess = misplaced = 0.0
    # A point is a rank, the trips up to that rank, and their sum of theta. A level reaches from the
    # point `bottom` to `top`, and overlaps the envelope's route `k` from the point `a` to `b`.
    start, bottom = low, (0.0, 0.0, 0.0)
    while start <= last_used:
        stop, flow = level(values, start, high)
        top = (1.0, best.trips[size], best.weighted[size])
        if flow == 0:
            top = bottom
        elif stop <= last_used:
            rank = rank_reached(people, trips, pair, bottom[1] + flow)
            rank_moment = moment(people.mu[group], people.sigma[group], rank)
            weighted = trips_below(people, trips, people.moments[group], pair, rank, rank_moment)[1]
            top = (rank, bottom[1] + flow, weighted)
        for route in range(start, stop):
            values[route, s.LOW], values[route, s.HIGH] = bottom[0], top[0]
            if values[route, s.FLOW] == 0:
                continue
            routes.ids[route, s.IDLE], share = 0, values[route, s.FLOW] / flow
            for other in range(start, stop):
                if other != route:
                    count = _offer(choices, count, route, other, bottom[0], top[0], 0.0, 1.0)
            for k in range(size):
                a = bottom if bottom[0] >= best.rank[k] else _point(best, k)
                b = top if top[0] <= best.rank[k + 1] else _point(best, k + 1)
                if b[0] <= a[0]:
                    continue
                other = best.route[k]
                money = (values[route, s.MONEY] - values[other, s.MONEY]) * (b[2] - a[2])
                time = (values[route, s.TIME] - values[other, s.TIME]) * (b[1] - a[1])
                excess += share * max(time + money, 0.0)
                misplaced += share * abs(money)
                whole = top[1] - bottom[1] + 1e-300
                parts = (a[1] - bottom[1]) / whole, (b[1] - bottom[1]) / whole
                if not start <= other < stop:
                    count = _offer(choices, count, route, other, a[0], b[0], parts[0], parts[1])
                    continue
                reach = (b[0] - a[0]) / (2 if 0 < k < size - 1 else 1)
                if k > 0:
                    rank, upto = _within_a_bin(people, trips, pair, a[0], reach)
                    part = (upto - bottom[1]) / whole
                    count = _offer(
                        choices, count, route, best.route[k - 1], a[0], rank, parts[0], part
                    )
                if k < size - 1:
                    rank, upto = _within_a_bin(people, trips, pair, b[0], -reach)
                    part = (upto - bottom[1]) / whole
                    count = _offer(
                        choices, count, route, best.route[k + 1], rank, b[0], part, parts[1]
                    )
        start, bottom = stop, top
    return count, excess, misplaced


@inlined
def _point(best: _Envelope, k: int) -> tuple[float, float, float]:
    """Return the rank of a point of the envelope, the trips up to it, and their sum of theta."""
    return best.rank[k], best.trips[k], best.weighted[k]


@subroutine
def _within_a_bin(
    people: Travellers, trips: Floats, pair: int, rank: float, reach: float
) -> tuple[float, float]:
    """Return the rank that lies `reach` away from `rank`, and the pair's trips up to there.

    The shifts of flow are worked out as if a choice's trips were even over its ranks. That holds
    only within a bin, so the reach is cut to one bin's width.
    """
    if people.first_cell[pair + 1] - people.first_cell[pair] > 1:
        edge = 1
        while edge < len(people.edges) - 1 and people.edges[edge] < rank:
            edge += 1
        width = people.edges[edge] - people.edges[edge - 1]
        reach = min(max(reach, -width), width)
    return rank + reach, trips_below(people, trips, people.edges, pair, rank + reach, 0.0)[0]


@inlined
def _offer(
    choices: Options,
    row: int,
    route: int,
    other: int,
    low: float,
    high: float,
    start: float,
    stop: float,
) -> int:
    """Write a choice in a `row`, and return the next free row. An empty choice is not kept.

    The route `other` is offered to the ranks from `low` to `high`, who are the parts from `start`
    to `stop` of the flow on `route`.
    """
    choices.ids[row, s.ROUTE], choices.ids[row, s.OTHER] = route, other
    offer = choices.values[row]
    offer[s.FROM_RANK], offer[s.TO_RANK] = low, high
    offer[s.FROM_PART], offer[s.TO_PART] = max(start, 0.0), min(stop, 1.0)
    return row + (offer[s.TO_PART] > offer[s.FROM_PART] and high > low)
