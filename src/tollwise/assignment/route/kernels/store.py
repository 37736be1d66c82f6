"""Write, sort and compact the route solver's routes, and convert between routes and links.

`RouteSet` and the other kernels call these functions. `Routes` has two tables with a row for each
route, `ids` and `values`, and one array with the links of all routes. A route's *key* is a hash of
its links. A route is *idle* while it has no flow and is the cheapest for nobody.

A traveller's cost on a route is `time + theta * money`, where `theta` is one over their value of
time. The travellers of an origin-destination pair are *ranked* from 0 to 1 by rising `theta`. A
pair's routes that cost the same money form a *level*. Routes are in *tidy* order if they are sorted
by pair, then by falling money, then by time. The array `first` then has each pair's first route.

A price per trip is paid once, however many of its links (its *triggers*) a route crosses. It is
charged on an artificial *pay link*.
"""

from typing import Any

import numpy as np

from tollwise.assignment.jit import (
    allocating_kernel,
    erase,
    inlined,
    kernel,
    subroutine,
)
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.lognormal import moment, trips_below
from tollwise.assignment.route.kernels.state import Costs, Routes, Travellers
from tollwise.core.arrays import Floats, Ints

# An idle route is kept for this many rounds, so that a shift of flow away from it can be taken
# back. Without that, shifts on overlapping segments converge slowly.
_REMEMBERED = 2

# A route's flow is rounding error, and is dropped, if it is below this part of its pair's trips.
_RESIDUE = 1e-14

# New tables have space for this many links in each route. Longer routes only make them grow.
_USUAL_LENGTH = 16


def grown(table: Any, rows: int) -> Any:
    """Return a table with the same contents and at least so many rows."""
    if rows <= len(table):
        return table
    larger = np.empty((2 * rows, *table.shape[1:]), table.dtype)
    larger[: len(table)] = table
    return larger


def empty_routes(rows: int) -> Routes:
    """Return space for so many routes of a usual length."""
    ids, values = np.empty((rows, s.ROUTE_IDS), np.int64), np.empty((rows, s.ROUTE_VALUES))
    return Routes(ids, values, np.empty(_USUAL_LENGTH * rows, np.uint32))


def grown_routes(routes: Routes, rows: int, entries: int) -> Routes:
    """Return the same routes, with space for at least so many rows and entries of links."""
    return Routes(grown(routes.ids, rows), grown(routes.values, rows), grown(routes.links, entries))


@subroutine
def write_route(costs: Costs, path: Ints, into: Routes, route: int, start: int, pair: int) -> int:
    """Write the links of `path` as the row `route` of `into`, with no flow.

    The links are written from the entry `start` on, and the entry after the last is returned. Any
    pay links in `path` are dropped, and each price's pay link is put before its first trigger.
    """
    stop, paid, key = start, 0, 0
    for link in path:
        if costs.pays[link]:
            continue
        due = costs.trigger[link] & ~paid
        for bit in range(len(costs.pay_link) if due else 0):
            if due >> bit & 1:
                into.links[stop] = costs.pay_link[bit]
                stop += 1
        paid |= due
        into.links[stop] = link
        stop += 1
    for entry in range(start, stop):
        key += costs.key[0, into.links[entry]]
    ids = into.ids[route]
    ids[s.PAIR], ids[s.START], ids[s.STOP], ids[s.KEY], ids[s.IDLE] = pair, start, stop, key, 0
    for column in range(s.ROUTE_VALUES):
        into.values[route, column] = 0.0
    return stop


@kernel
def sum_along(routes: Routes, group: Ints, by_link: Floats, by_route: Floats) -> None:
    """Set `by_route` to the sum along each route of `by_link`, which is by group and link.

    `group` has the group of vehicle classes to which each pair belongs.
    """
    ids, links = routes.ids, routes.links
    for route in range(len(ids)):
        values = by_link[group[ids[route, s.PAIR]]]
        start, stop = ids[route, s.START], ids[route, s.STOP]
        even = odd = 0.0  # two sums, since each addition must wait for the last
        for entry in range(start, stop - 1, 2):
            even += values[links[np.uint64(entry)]]
            odd += values[links[np.uint64(entry + 1)]]
        by_route[route] = even + odd + (values[links[stop - 1]] if (stop - start) & 1 else 0.0)


@kernel
def load(routes: Routes, group: Ints, by_route: Floats, by_link: Floats) -> None:
    """Set `by_link` to the flows, by group and link, of the amounts `by_route`."""
    erase(by_link)
    ids = routes.ids
    for route in range(len(ids)):
        amount = by_route[route]
        if amount != 0:
            amounts = by_link[group[ids[route, s.PAIR]]]
            for link in routes.links[ids[route, s.START] : ids[route, s.STOP]]:
                amounts[link] += amount


def tidy(ids: Ints, values: Floats, pairs: int) -> tuple[Ints, Floats, Ints]:
    """Put routes in tidy order, merge repeats, and drop the routes that have long been idle.

    Return the new ids and values, and each pair's first route.
    """
    new_ids, new_values = np.empty_like(ids), np.empty_like(values)
    first = np.zeros(pairs + 2, np.int64)
    count = _tidy_into(ids, values, new_ids, new_values, first)
    return new_ids[:count], new_values[:count], first[:-1]


@allocating_kernel
def _tidy_into(ids: Ints, values: Floats, new_ids: Ints, new_values: Floats, first: Ints) -> int:
    """Sort routes by pair with a counting sort, tidy each pair's, and return how many are kept."""
    pairs, order = len(first) - 2, np.empty(len(ids), np.int64)
    for route in range(len(ids)):
        first[ids[route, s.PAIR] + 2] += 1
    for pair in range(pairs):
        first[pair + 2] += first[pair + 1]
    for route in range(len(ids)):
        order[first[ids[route, s.PAIR] + 1]] = route
        first[ids[route, s.PAIR] + 1] += 1
    count = start = 0
    for pair in range(pairs):
        listed, start, first[pair] = order[start : first[pair + 1]], first[pair + 1], count
        count += _tidy_pair(ids, values, listed, new_ids[count:], new_values[count:])
    first[pairs] = count
    return count


@subroutine
def _tidy_pair(ids: Ints, values: Floats, listed: Ints, new_ids: Ints, new_values: Floats) -> int:
    """Insert the `listed` routes of one pair into the new tables, and return how many are kept."""
    count, total = 0, 0.0
    for route in listed:
        total += values[route, s.FLOW]
    for route in listed:
        flow = values[route, s.FLOW] if values[route, s.FLOW] > _RESIDUE * total else 0.0
        if flow == 0 and ids[route, s.IDLE] > _REMEMBERED:
            continue
        place = 0
        while place < count and new_ids[place, s.KEY] != ids[route, s.KEY]:
            place += 1
        if place < count:
            new_values[place, s.FLOW] += flow
            new_ids[place, s.IDLE] = min(new_ids[place, s.IDLE], ids[route, s.IDLE])
            continue
        while place > 0 and goes_before(values[route], new_values[place - 1]):
            copy_row(new_ids, place - 1, new_ids, place)
            copy_row(new_values, place - 1, new_values, place)
            place -= 1
        copy_row(ids, route, new_ids, place)
        copy_row(values, route, new_values, place)
        new_values[place, s.FLOW] = flow
        count += 1
    return count


@inlined
def goes_before(one: Floats, other: Floats) -> bool:
    """Return whether one row of `Routes.values` comes before another of its pair in tidy order."""
    if one[s.MONEY] != other[s.MONEY]:
        return bool(one[s.MONEY] > other[s.MONEY])
    return bool(one[s.TIME] < other[s.TIME])


@inlined
def copy_row(table: Any, row: int, into: Any, place: int) -> None:
    """Copy a row of `table` to the row `place` of `into`. A loop compiles faster than a slice."""
    for column in range(table.shape[1]):
        into[place, column] = table[row, column]


@kernel
def merge_small(values: Floats, first: Ints, negligible: float) -> None:
    """Move each negligible flow to the busiest route of its level, so that routes stay few."""
    for pair in range(len(first) - 1):
        start = first[pair]
        while start < first[pair + 1]:
            stop, busiest = level(values, start, first[pair + 1])[0], start
            for route in range(start, stop):
                busiest = route if values[route, s.FLOW] > values[busiest, s.FLOW] else busiest
            for route in range(start, stop):
                if route != busiest and values[route, s.FLOW] < negligible:
                    values[busiest, s.FLOW] += values[route, s.FLOW]
                    values[route, s.FLOW] = 0.0
            start = stop


def compact(routes: Routes, spare: int) -> tuple[Ints, Ints, int]:
    """Return ids and links for the same routes, laid end to end, and how many entries they use.

    The links have `spare` entries after those.
    """
    ids = routes.ids.copy()
    used = int((ids[:, s.STOP] - ids[:, s.START]).sum())
    links = np.empty(used + spare, routes.links.dtype)
    _copy_links(ids, routes.links, links)
    return ids, links, used


@kernel
def _copy_links(ids: Ints, links: Ints, into: Ints) -> None:
    """Copy each route's links to follow the last one's, and point its `ids` at the copy."""
    start = 0
    for route in range(len(ids)):
        old = links[ids[route, s.START] : ids[route, s.STOP]]
        new = into[start : start + len(old)]
        for entry in range(len(old)):
            new[entry] = old[entry]
        ids[route, s.START], ids[route, s.STOP] = start, start + len(old)
        start += len(old)


@kernel
def weigh(
    routes: Routes, first: Ints, people: Travellers, trips: Floats, power: int, by_route: Floats
) -> None:
    """Set `by_route` to the sum of `theta ** power` over each route's travellers.

    A `power` of 0 counts the travellers. For 1 or -1, `people.moments` must be integrals of that
    power of `theta`. Each level keeps the range of ranks that `assess` gave it, and takes the part
    of `trips` that lies in that range. Its routes share the sum in proportion to their flows.
    """
    values = routes.values
    for pair in range(len(first) - 1):
        group = people.group[pair]
        mu, sigma = power * people.mu[group], power * people.sigma[group]
        start, before = first[pair], 0.0
        while start < first[pair + 1]:
            stop, flow = level(values, start, first[pair + 1])
            upto = before
            if flow > 0:
                high = values[start, s.HIGH]
                rank_moment = moment(mu, sigma, high) if power else 0.0
                sums = trips_below(people, trips, people.moments[group], pair, high, rank_moment)
                upto = sums[1] if power else sums[0]
            for route in range(start, stop):
                by_route[route] = max(upto - before, 0.0) * values[route, s.FLOW] / (flow + 1e-300)
            start, before = stop, upto


@inlined
def level(values: Floats, start: int, limit: int) -> tuple[int, float]:
    """Return the route after the level that begins at the route `start`, and the level's flow."""
    stop, flow = start, 0.0
    while stop < limit and values[stop, s.MONEY] == values[start, s.MONEY]:
        flow += values[stop, s.FLOW]
        stop += 1
    return stop, flow
