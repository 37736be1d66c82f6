"""Flows by band of value of time, and the worth of trips, for classes with a spread.

A *spread* is a lognormal distribution of values of time. `RouteSolver` calls these functions for
the tables of who pays, for consumer surplus and for the adjoint. A *pair* is the trips of one
*group* (a set of vehicle classes that choose routes alike) between one origin and one destination.

A pair's travellers are *ranked* from 0 to 1, and those who value time most have the lowest ranks.
Each route carries a range of its pair's ranks. With elastic demand, a pair's ranks are cut into
*bins*, and each bin is a *cell* of the demand with its own trips. Any other pair is one cell.
"""

import numpy as np
from scipy.sparse import csr_array

from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Routes, Travellers
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.shared.state import Demand
from tollwise.core.arrays import Floats, Ints


def flows_by_band(people: Travellers, routes: Routes, trips: Floats, bands: int) -> Floats:
    """Return each route's flow in each of some equal bands of rank, as [band, route].

    The first band has those who value time least. `trips` is by cell.
    """
    pair, (flow, low, high) = routes.ids[:, s.PAIR], routes.values[:, [s.FLOW, s.LOW, s.HIGH]].T
    start, stop = (_trips_below(people, trips, pair, rank) for rank in (low, high))
    width = np.maximum(stop - start, 1e-300 + 1e-9 * flow)
    below = [flow]  # the flow of each route that lies below the top of each band
    for edge in np.linspace(1, 0, bands + 1)[1:]:
        reached = _trips_below(people, trips, pair, edge)
        below.append(flow * np.clip((reached - start) / width, 0, 1))
    return -np.diff(below, axis=0)


def worth_of_trips(layout: RouteLayout, demand: Demand) -> Floats:
    """Return what each group with a spread would at most pay for its trips, in money.

    That is the area under its demand curves, at each bin's mean value of time. With fixed demand it
    never changes, and is given as zero.
    """
    groups, people = len(layout.has_spread), layout.people
    if not layout.period.elastic:
        return np.zeros(groups)
    group = np.repeat(people.group, np.diff(people.first_cell))
    fall, slope = demand.slope * demand.cost, np.where(demand.slope > 0, demand.slope, np.inf)
    exponential = demand.intercept * np.exp(-fall)
    linear = np.maximum(demand.intercept - fall, 0) ** 2 / 2
    surplus = np.where(demand.exponential[group], exponential, linear) / slope
    in_time = (surplus + demand.trips * demand.cost) * (demand.slope > 0)
    in_money = np.bincount(group, in_time * _mean_value_of_time(layout, group), groups)
    return np.where(layout.has_spread, in_money, 0.0)


def cell_portions(layout: RouteLayout, routes: Routes, power: int) -> csr_array:
    """Return the part of each cell's trips that takes each route, as a matrix by route and cell.

    Each traveller counts as one over their value of time, to a `power`. With any power but 0, a
    group with no spread does not count.
    """
    from scipy.special import ndtr, ndtri

    people, route = layout.people, np.flatnonzero(routes.values[:, s.FLOW] > 0)
    pair = routes.ids[route, s.PAIR]
    flow, money, low, high = routes.values[route][:, [s.FLOW, s.MONEY, s.LOW, s.HIGH]].T
    level = np.cumsum((np.diff(pair, prepend=-1) != 0) | (np.diff(money, prepend=-1) != 0))
    share = flow / np.bincount(level, flow)[level]  # of the routes of its pair with the same money

    # Each route has an entry for every bin that its ranks reach.
    binned, last_bin = np.diff(people.first_cell)[pair] > 1, len(people.edges) - 2
    start, stop = (
        binned * np.minimum(np.searchsorted(people.edges, rank, "right") - 1, last_bin)
        for rank in (low, high)
    )
    counts = stop - start + 1
    row = np.repeat(np.arange(len(route)), counts)
    place = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts - start, counts)
    bottom, top = people.edges[place], np.where(binned[row], people.edges[place + 1], 1.0)
    ends = np.clip([low[row], high[row]], bottom, top)
    if power:
        group = people.group[pair[row]]
        mu, sigma = power * people.mu[group], power * people.sigma[group]
        ends = (sigma != 0) * np.exp(mu + sigma**2 / 2) * ndtr(ndtri(ends) - sigma)
    portion = share[row] * (ends[1] - ends[0]) / (top - bottom)
    shape = len(routes.ids), people.first_cell[-1]
    return csr_array((portion, (route[row], people.first_cell[pair[row]] + place)), shape)


def surplus_of_trips(
    layout: RouteLayout, demand: Demand, routes: Routes, money_unit: float
) -> Floats:
    """Return what one more trip of each cell is worth beyond what it costs, in money.

    The last traveller is indifferent to making the trip, so this would be zero. But a bin's demand
    follows its mean cost in time, and its trips are valued at its mean value of time, which leaves
    a small remainder. The routes' money is in units of `money_unit`.
    """
    group = np.repeat(layout.people.group, np.diff(layout.people.first_cell))
    cost = routes.values[:, s.TIME] @ cell_portions(layout, routes, -1)
    cost += money_unit * routes.values[:, s.MONEY] @ cell_portions(layout, routes, 0)
    worth = demand.cost * _mean_value_of_time(layout, group)
    return np.asarray((worth - cost) * (layout.has_spread * layout.tolls.vehicles)[group])


def _mean_value_of_time(layout: RouteLayout, group: Ints) -> Floats:
    """Return the mean value of time of the travellers in each cell, given its `group`."""
    people, moments = layout.people, layout.worth.moments
    bins = np.diff(people.first_cell)
    place = np.arange(len(group)) - np.repeat(people.first_cell[:-1], bins)
    by_bin = np.diff(moments) / np.diff(people.edges)
    return np.where(np.repeat(bins, bins) > 1, by_bin[group, place], moments[group, -1])


def _trips_below(people: Travellers, trips: Floats, pair: Ints, rank: Floats | float) -> Floats:
    """Return the trips of each `pair` up to a `rank`, given the `trips` by cell."""
    first, edges = people.first_cell[pair], people.edges
    binned = people.first_cell[pair + 1] - first > 1
    place = np.where(binned, np.interp(rank, edges, np.arange(len(edges))), np.clip(rank, 0, 1))
    cell = np.minimum(first + place.astype(np.int64), people.first_cell[pair + 1] - 1)
    sums = np.append(0, np.cumsum(trips))
    return np.asarray(sums[cell] - sums[first] + trips[cell] * (first + place - cell))
