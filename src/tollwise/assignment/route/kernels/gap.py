"""Measure how far the known routes are from equilibrium, and list the moves that could help.

`RouteRounds` calls `assess` in every round. A traveller's cost on a route is
`time + theta * money`, where `theta` is one over their value of time. The travellers of an
origin-destination pair are *ranked* from 0 to 1 by rising `theta`. If a class has both elastic
demand and a distribution of values of time, a pair's ranks are cut into *bins*. A *cell* is one bin
of one pair, or a whole pair that has no bins, and demand is kept by cell.

A pair's routes that cost the same money form a *level*, and the busiest of them is its *main*
route. The dearest level carries the lowest ranks, as far as its flow reaches, and the next level
carries the next. The *envelope* is the set of routes that are cheapest for some rank. At
equilibrium, each rank is on a route as cheap as the envelope's. For each pair, `assess` takes three
steps:

1. It finds the envelope, and from that the least cost of each cell.

2. It gives each level its range of ranks, and adds what those travellers pay above the envelope to
the *tally*, an array of the sums that make up the gap.

3. It lists *transfers*, which offer a range of ranks the main route of another level, and
*choices*, which offer the travellers of a route another route of the same level.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.lognormal import (
    crossing,
    envelope,
    moment,
    rank_reached,
    trips_below,
)
from tollwise.assignment.route.kernels.state import Routes, Transfers, Travellers
from tollwise.assignment.route.kernels.store import grown, level
from tollwise.assignment.shared.curves import last_at_most
from tollwise.assignment.shared.elastic_demand import wanted_trips
from tollwise.assignment.shared.normal import density, rank_of
from tollwise.assignment.shared.state import Demand
from tollwise.core.arrays import Floats, Ints

# The tables start with this many spare rows, so that those of a small network need not grow.
_SPARE_ROWS = 256

# A route's flow is rounding error, and is dropped, if it is below this part of its pair's trips.
_RESIDUE = 1e-14

# The integral of theta is extended from a point of the envelope by three terms of its series, if
# the normal score differs by less than this. The error is then about 1e-4 of the extension.
_NEAR = 0.05

# A level's main route makes all of its transfers if the travellers who are on the wrong level are
# under this part of that route's flow. The rest is a margin, for splits that congestion moves.
_CARRIED = 0.5

# With bins, a neighbouring level is offered at most this range of ranks. It is about the width of
# the widest bin, and congestion seldom moves a split farther.
_REACH_WITH_BINS = 0.07


class Offers(NamedTuple):
    """The moves that could lower the excess cost."""

    transfers: Transfers
    choices: Ints  # [row, column]


class _Envelope(NamedTuple):
    """The envelope of one pair. `route[k]` is cheapest from the point `k` to the point `k + 1`."""

    route: Ints
    main: Ints  # the main route of the same level
    score: Floats  # [point] the normal score of its rank
    rank: Floats  # [point]
    moment: Floats  # [point] the integral of theta up to there
    trips: Floats  # [point] the pair's trips up to there
    weighted: Floats  # [point] the sum of theta over those trips


def assess(
    routes: Routes,
    first: Ints,
    people: Travellers,
    demand: Demand,
    vehicles: Floats,
    by_pair: Floats,
    pairs: range,
) -> tuple[Floats, Offers]:
    """Return the tally of some pairs, and the offers that could lower their excess cost.

    The routes must be sorted by pair, then by falling money, then by time, and `first` has each
    pair's first route. `vehicles` has each group's vehicles for a unit of flow. A pair that has
    trips but no flow is loaded on its envelope. Routes' ranks and `demand.cost` are set too,
    and `by_pair` gets the excess and misplaced cost of each pair that has a choice of routes.
    """
    rows = 2 * (first[pairs.stop] - first[pairs.start] - len(pairs)) + _SPARE_ROWS
    ids, values = np.empty((rows, s.TRANSFER_IDS), np.int64), np.empty((rows, s.TRANSFER_VALUES))
    choices, tally = np.empty((rows, s.CHOICE_IDS), np.int64), np.zeros(s.TALLIES)
    pair, counts, given = (
        pairs.start,
        (0, 0),
        (routes, first, people, demand, vehicles, by_pair, tally),
    )
    while True:
        offers = Offers(Transfers(ids, values), choices)
        pair, moves, picks = _assess_from(*given, offers, pair, pairs.stop, counts)
        if pair == pairs.stop:
            return tally, Offers(Transfers(ids[:moves], values[:moves]), choices[:picks])
        ids, values, choices = (grown(table, len(table) + 1) for table in (ids, values, choices))
        counts = moves, picks


@allocating_kernel
def _assess_from(
    routes: Routes,
    first: Ints,
    people: Travellers,
    demand: Demand,
    vehicles: Floats,
    by_pair: Floats,
    tally: Floats,
    offers: Offers,
    start: int,
    stop: int,
    counts: tuple[int, int],
) -> tuple[int, int, int]:
    """Call `_assess_pairs` with space for an envelope, which is slower to make in Python."""
    size = 2
    for pair in range(start, stop):
        size = max(size, first[pair + 1] - first[pair] + 1)
    chosen, points = np.empty((2, size), np.int64), np.empty((5, size))
    best = _Envelope(chosen[0], chosen[1], points[0], points[1], points[2], points[3], points[4])
    return _assess_pairs(
        routes, first, people, demand, vehicles, by_pair, tally, best, offers, start, stop, counts
    )


@subroutine
def _assess_pairs(
    routes: Routes,
    first: Ints,
    people: Travellers,
    demand: Demand,
    vehicles: Floats,
    by_pair: Floats,
    tally: Floats,
    best: _Envelope,
    offers: Offers,
    start: int,
    stop: int,
    counts: tuple[int, int],
) -> tuple[int, int, int]:
    """Assess the pairs from `start` up to `stop`, while there is space for their offers.

    `counts` has the numbers of transfers and of choices so far. Return the pair reached, and the
    new values of those two numbers.
    """
    values, (transfers, choices) = routes.values, counts
    for pair in range(start, stop):
        low, high, group = first[pair], first[pair + 1], people.group[pair]
        # Stop unless there is space for the most offers that this pair's routes could make.
        bins = people.first_cell[pair + 1] - people.first_cell[pair]
        most = (high - low) * (high - low + 2 + 2 * bins)
        if transfers + most > len(offers.transfers.ids) or choices + most > len(offers.choices):
            return pair, transfers, choices
        first_transfer = transfers
        size = _find_envelope(values, low, high, people, demand.trips, pair, best)
        least_cost, mismatch = _cost_cells(values, people, demand, pair, best, size)
        tally[s.LEAST_COST] += vehicles[group] * least_cost
        tally[s.DEMAND_MISMATCH] += vehicles[group] * mismatch

        trips, carried = best.trips[size], 0.0
        for route in range(low, high):
            if values[route, s.FLOW] < _RESIDUE * trips:
                values[route, s.FLOW] = 0.0
            carried += values[route, s.FLOW]
        if carried == 0 and trips > 0:
            tally[s.LOADED] += 1
            for k in range(size):
                values[best.route[k], s.FLOW] = max(best.trips[k + 1] - best.trips[k], 0.0)
        elif carried != trips:  # by rounding
            for route in range(low, high):
                values[route, s.FLOW] *= trips / carried
        if high == low + 1:  # there is nothing to choose
            values[low, s.LOW], values[low, s.HIGH], routes.ids[low, s.IDLE] = 0.0, 1.0, 0
            values[low, s.THETA] = best.weighted[size] / (trips + 1e-300)
            continue
        for k in range(size):
            routes.ids[best.route[k], s.IDLE] = 0
            best.main[k] = level(values, best.route[k], high)[2]
        transfers, choices, excess, misplaced = _assess_levels(
            routes, low, high, people, demand.trips, pair, best, size, offers, transfers, choices
        )
        for row in range(first_transfer, transfers):
            offer = offers.transfers.ids[row]
            offer[s.KEY_CHANGE] = (
                routes.ids[offer[s.OTHER], s.KEY] - routes.ids[offer[s.ROUTE], s.KEY]
            )
        by_pair[pair] = vehicles[group] * (excess + misplaced)
        tally[s.EXCESS] += vehicles[group] * excess
        tally[s.MISPLACED] += vehicles[group] * misplaced
    return stop, transfers, choices


@inlined
def _find_envelope(
    values: Floats,
    low: int,
    high: int,
    people: Travellers,
    trips: Floats,
    pair: int,
    best: _Envelope,
) -> int:
    """Fill `best` from a pair's routes, from `low` up to `high`. Return its number of routes."""
    group = people.group[pair]
    mu, sigma, moments = people.mu[group], people.sigma[group], people.moments[group]
    size = envelope(values[low:high], mu, sigma, best.route, best.score)
    best.rank[0] = best.moment[0] = best.trips[0] = best.weighted[0] = 0.0
    for k in range(1, size + 1):
        best.route[k - 1] += low
        best.rank[k], best.moment[k] = 1.0, moments[-1]
        if k < size:
            best.rank[k] = rank_of(best.score[k])
            best.moment[k] *= rank_of(best.score[k] - sigma)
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
    offers: Offers,
    transfers: int,
    choices: int,
) -> tuple[int, int, float, float]:
    """Give each level of a pair its ranks, and offer its travellers their alternatives.

    The pair's routes are those from `low` up to `high`. Return the new counts of transfers and of
    choices, the excess cost, and the *misplaced* cost: the worth in time of the money by which
    travellers are on the wrong level.
    """
    values, last_used = routes.values, high - 1
    while last_used >= low and values[last_used, s.FLOW] == 0:
        last_used -= 1
    excess = misplaced = 0.0
    # A point is a rank, the trips up to that rank, and their sum of theta. A level reaches from the
    # point `bottom` to `top`, and overlaps the envelope's route `k` from the point `a` to `b`.
    start, bottom = low, (0.0, 0.0, 0.0)
    while start <= last_used:
        stop, flow, main = level(values, start, high)
        if flow == 0:
            start = stop
            continue
        top = (1.0, best.trips[size], best.weighted[size])
        if stop <= last_used:
            top = _point_reached(values, people, trips, pair, best, size, bottom[1] + flow)
        delay = 0.0  # the mean time of the level's travellers, beyond that of its quickest route
        for route in range(start, stop):
            values[route, s.LOW], values[route, s.HIGH] = bottom[0], top[0]
            values[route, s.THETA] = (top[2] - bottom[2]) / flow
            if values[route, s.FLOW] > 0:
                routes.ids[route, s.IDLE] = 0
                slower = values[route, s.TIME] - values[start, s.TIME]
                delay += slower * values[route, s.FLOW] / flow
                choices = _offer_choices(offers.choices, choices, route, start, stop, main)
        astray = 0.0
        for k in range(size):
            a, b = _overlap(best, k, bottom, top)
            if b[0] > a[0]:
                other = best.route[k]
                money = (values[start, s.MONEY] - values[other, s.MONEY]) * (b[2] - a[2])
                time = (values[start, s.TIME] - values[other, s.TIME] + delay) * (b[1] - a[1])
                excess, misplaced = excess + max(time + money, 0.0), misplaced + abs(money)
                astray += (b[1] - a[1]) * (other != start)
        alone = astray <= _CARRIED * values[main, s.FLOW]
        for route in range(main if alone else start, main + 1 if alone else stop):
            if values[route, s.FLOW] > 0:
                share, spare = values[route, s.FLOW] / flow, np.inf
                if alone:
                    share, spare = 1.0, values[main, s.FLOW] - astray
                giver = route, start, share, spare
                transfers = _offer_transfers(
                    people, trips, pair, best, size, giver, bottom, top, offers.transfers, transfers
                )
        start, bottom = stop, top
    return transfers, choices, excess, misplaced


@inlined
def _point_reached(
    values: Floats,
    people: Travellers,
    trips: Floats,
    pair: int,
    best: _Envelope,
    size: int,
    flow: float,
) -> tuple[float, float, float]:
    """Return the rank below which a pair has `flow` trips, that flow, and its sum of theta.

    Near equilibrium the rank is close to a point of the envelope, which spares finding its score.
    """
    group, rank, k = people.group[pair], rank_reached(people, trips, pair, flow), 1
    while k < size - 1 and best.rank[k + 1] - rank < rank - best.rank[k]:
        k += 1
    beyond = rank - best.rank[k]
    in_score = beyond / density(best.score[k])
    # With bins, the error would be multiplied by the trips of a bin that may be far fuller.
    if abs(in_score) < _NEAR and people.first_cell[pair + 1] == people.first_cell[pair] + 1:
        theta = crossing(values, best.route[k - 1], best.route[k])
        sigma = people.sigma[group]
        growth = sigma * in_score * (1 / 2 + (sigma + best.score[k]) * in_score / 6)
        rank_moment = best.moment[k] + theta * beyond * (1 + growth)
    else:
        rank_moment = moment(people.mu[group], people.sigma[group], rank)
    return rank, flow, trips_below(people, trips, people.moments[group], pair, rank, rank_moment)[1]


@inlined
def _overlap(
    best: _Envelope, k: int, bottom: tuple[float, float, float], top: tuple[float, float, float]
) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """Return the points between which a level overlaps the envelope's route `k`, if it does."""
    if bottom[0] < best.rank[k]:
        bottom = best.rank[k], best.trips[k], best.weighted[k]
    if top[0] > best.rank[k + 1]:
        top = best.rank[k + 1], best.trips[k + 1], best.weighted[k + 1]
    return bottom, top


@inlined
def _offer_choices(choices: Ints, row: int, route: int, start: int, stop: int, main: int) -> int:
    """Offer a route others of its level, from `start` up to `stop`. Return the next free row.

    The main route is offered all the others, and any other is offered the quickest and the main
    route. So the choices grow only as fast as the routes.
    """
    for other in range(start, stop):
        if other != route and (route == main or other in (start, main)):
            choices[row, s.ROUTE], choices[row, s.OTHER] = route, other
            row += 1
    return row


@inlined
def _offer_transfers(
    people: Travellers,
    trips: Floats,
    pair: int,
    best: _Envelope,
    size: int,
    giver: tuple[int, int, float, float],
    bottom: tuple[float, float, float],
    top: tuple[float, float, float],
    transfers: Transfers,
    row: int,
) -> int:
    """Offer each rank of a level the envelope's level for that rank. Return the next free row.

    Ranks that are on the right level are offered its neighbours, since congestion may move the rank
    at which travellers split. `giver` has the route that would give up the flow, the first route of
    its level, its share of each rank's flow, and the most flow that it can offer to the neighbours.
    """
    (route, start, share, spare), first_row = giver, row
    first, bins = people.first_cell[pair], people.first_cell[pair + 1] - people.first_cell[pair]
    cells = trips[first : first + bins]
    # With bins, a neighbour is offered only a few of them, since each takes a row.
    farthest = 1.0 if bins == 1 else _REACH_WITH_BINS
    for k in range(size):
        a, b = _overlap(best, k, bottom, top)
        if b[0] <= a[0]:
            continue
        if best.route[k] != start:
            offer = route, best.main[k], a[0], b[0], share
            row = _offer(people.edges, cells, offer, transfers, first_row, row)
            continue
        part = min(spare / (b[1] - a[1] + 1e-300), 1.0) / (2 if 0 < k < size - 1 else 1)
        reach = min(part * (b[0] - a[0]), farthest)
        if k > 0:
            offer = route, best.main[k - 1], a[0], a[0] + reach, share
            row = _offer(people.edges, cells, offer, transfers, first_row, row)
        if k < size - 1:
            offer = route, best.main[k + 1], b[0] - reach, b[0], share
            row = _offer(people.edges, cells, offer, transfers, first_row, row)
    return row


@inlined
def _offer(
    edges: Floats,
    cells: Floats,
    offer: tuple[int, int, float, float, float],
    transfers: Transfers,
    first_row: int,
    row: int,
) -> int:
    """Write a transfer from `row` on, with a row for each bin, and return the next free row.

    `offer` has the two routes, the two ranks, and the first route's share of those ranks' flow.
    `cells` has the pair's trips in each bin. The first route's rows begin at `first_row`, and the
    last of them is extended if the offer continues it.
    """
    ids, values, (route, other, low, high, share) = transfers.ids, transfers.values, offer
    place = 0 if len(cells) == 1 else last_at_most(edges, 0, len(cells), low)
    while low < high and place < len(cells):
        bottom, top = (0.0, 1.0) if len(cells) == 1 else (edges[place], edges[place + 1])
        upto = min(high, top)
        amount = share * cells[place] * (upto - low) / (top - bottom)
        follows = row > first_row and ids[row - 1, s.OTHER] == other
        if follows and values[row - 1, s.TO_RANK] == low > bottom:
            values[row - 1, s.TO_RANK] = upto
            values[row - 1, s.AMOUNT] += amount
        elif amount > 0:
            ids[row, s.ROUTE], ids[row, s.OTHER], values[row, s.AMOUNT] = route, other, amount
            values[row, s.FROM_RANK], values[row, s.TO_RANK] = low, upto
            row += 1
        low, place = upto, place + 1
    return row
