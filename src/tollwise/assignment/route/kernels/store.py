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
from tollwise.assignment.jit.lanes import prefetch
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.lognormal import moment, trips_below
from tollwise.assignment.route.kernels.state import Costs, Routes, Travellers
from tollwise.core.arrays import Floats, Ints

# An idle route is kept through this many rounds, so that a shift of flow away from it can be taken
# back. Without that, shifts on overlapping segments converge slowly.
_REMEMBERED = 1

# Sums of money count as equal within this many units of `Costs.money`. Rounding can add half a unit
# on each link, and this allows for a thousand links.
MONEY_ROUNDING = 500

# Links are asked for this many routes before they are read, which is about how long memory takes.
_AHEAD = 6

# New tables have space for this many links in each route. Longer routes only make them grow, and
# space that is never written costs no memory.
_USUAL_LENGTH = 96


def grown(table: Any, rows: int) -> Any:
    """Return a table with the same contents and at least so many rows."""
    if rows <= len(table):
        return table
    larger = np.empty((2 * rows, *table.shape[1:]), table.dtype)
    larger[: len(table)] = table
    return larger


def empty_routes(rows: int, link_type: Any) -> Routes:
    """Return space for so many routes of a usual length, with links of some integer type."""
    ids, values = np.empty((rows, s.ROUTE_IDS), np.int64), np.empty((rows, s.ROUTE_VALUES))
    return Routes(ids, values, np.empty(_USUAL_LENGTH * rows, link_type))


def grown_routes(routes: Routes, rows: int, entries: int) -> Routes:
    """Return the same routes, with space for at least so many rows and entries of links."""
    return Routes(grown(routes.ids, rows), grown(routes.values, rows), grown(routes.links, entries))


@subroutine
def write_route(
    costs: Costs, group: int, path: Ints, into: Routes, route: int, start: int, pair: int
) -> int:
    """Write the links of `path` as the row `route` of `into`, with no flow.

    The links are written from the entry `start` on, and the entry after the last is returned. Any
    pay links in `path` are dropped, and each price's pay link is put before its first trigger.
    """
    stop, paid = start, 0
    for link in path:
        if len(costs.pay_link):
            if costs.pays[link]:
                continue
            due, paid = costs.trigger[link] & ~paid, paid | costs.trigger[link]
            for bit in range(len(costs.pay_link) if due else 0):
                if due >> bit & 1:
                    into.links[stop], stop = costs.pay_link[bit], stop + 1
        into.links[np.uint64(stop)], stop = link, stop + 1
    ids = into.ids[route]
    ids[s.PAIR], ids[s.START], ids[s.STOP], ids[s.IDLE] = pair, start, stop, 0
    _identify(costs, group, into, route)
    for column in range(s.ROUTE_VALUES):
        into.values[route, column] = 0.0
    return stop


@inlined
def _identify(costs: Costs, group: int, routes: Routes, route: int) -> None:
    """Set the `KEY` of a route, and whether it is `PRICED`."""
    ids, keys, key, priced = routes.ids[route], costs.key[group], 0, False
    for link in routes.links[ids[s.START] : ids[s.STOP]]:
        key, priced = key + keys[link], priced | costs.priced[link]
    ids[s.KEY], ids[s.PRICED] = key, priced


@kernel
def identify(costs: Costs, group: Ints, routes: Routes) -> None:
    """Set each route's `KEY` and `PRICED` anew, for routes that come from another layout."""
    for route in range(len(routes.ids)):
        _identify(costs, group[routes.ids[route, s.PAIR]], routes, route)


@inlined
def _look_ahead(ids: Ints, links: Ints, route: int) -> None:
    """Ask for the links of a later route, which may lie anywhere in memory."""
    prefetch(links, ids[np.uint64(min(route + _AHEAD, len(ids) - 1)), s.START])


@inlined
def _sum(links: Ints, start: int, stop: int, by_link: Floats) -> float:
    """Return the sum of some values over the links from the entry `start` up to `stop`."""
    a = b = c = d = 0.0  # four sums, since each addition must wait for the last
    whole = stop - (stop - start) % 4
    for entry in range(start, whole, 4):
        a += by_link[links[np.uint64(entry)]]
        b += by_link[links[np.uint64(entry + 1)]]
        c += by_link[links[np.uint64(entry + 2)]]
        d += by_link[links[np.uint64(entry + 3)]]
    for entry in range(whole, stop):
        a += by_link[links[np.uint64(entry)]]
    return (a + b) + (c + d)


@kernel
def sum_along(ids: Ints, links: Ints, group: Ints, by_link: Floats, by_route: Floats) -> None:
    """Set `by_route` to the sum along each route of `by_link`, which is by group and link.

    `ids` may be any rows of `Routes.ids`, and `group` has each pair's group of vehicle classes.
    """
    for route in range(len(ids)):
        _look_ahead(ids, links, route)
        values = by_link[group[ids[route, s.PAIR]]]
        by_route[route] = _sum(links, ids[route, s.START], ids[route, s.STOP], values)


@kernel
def load(ids: Ints, links: Ints, group: Ints, by_route: Floats, by_link: Floats) -> None:
    """Set `by_link` to the flows, by group and link, of the amounts `by_route`."""
    erase(by_link)
    for route in range(len(ids)):
        amount = by_route[route]
        if amount != 0:
            _look_ahead(ids, links, route)
            amounts = by_link[group[ids[route, s.PAIR]]]
            for link in links[ids[route, s.START] : ids[route, s.STOP]]:
                amounts[link] += amount


@kernel
def retime(routes: Routes, first: Ints, group: Ints, time: Floats, start: int, stop: int) -> None:
    """Set the `TIME` of the routes of the pairs from `start` up to `stop`, and sort each pair's.

    `time` is by group and link.
    """
    ids, values = routes.ids, routes.values
    for pair in range(start, stop):
        by_link = time[group[pair]]
        for route in range(first[pair], first[pair + 1]):
            _look_ahead(ids, routes.links, route)
            values[route, s.TIME] = _sum(
                routes.links, ids[route, s.START], ids[route, s.STOP], by_link
            )
            _settle(ids, values, first[pair], route)


@inlined
def _settle(ids: Ints, values: Floats, start: int, route: int) -> None:
    """Move a route back to its place among the sorted routes from `start` on.

    If another of them costs the same money but for rounding, the route takes exactly that sum.
    """
    for other in range(start, route):
        if same_money(values[route, s.MONEY], values[other, s.MONEY]):
            values[route, s.MONEY] = values[other, s.MONEY]
    while route > start and goes_before(values[route], values[route - 1]):
        _swap_with_last(ids, route)
        _swap_with_last(values, route)
        route -= 1


@inlined
def _swap_with_last(table: Any, row: int) -> None:
    for column in range(table.shape[1]):
        table[row, column], table[row - 1, column] = table[row - 1, column], table[row, column]


@allocating_kernel
def merge(old: Routes, first: Ints, new: Routes, into: Routes, new_first: Ints) -> None:
    """Write the tidy routes `old` and the routes `new` together in `into`, in tidy order.

    Repeats among the new routes are merged, and old routes that have long been idle are dropped.
    `new_first` is set to each pair's first route, and then the count. No links are copied.
    """
    # The new routes of each pair are chained together, in their order.
    head, following = np.full(len(first) - 1, -1), np.empty(len(new.ids), np.int64)
    for route in range(len(new.ids) - 1, -1, -1):
        following[route], head[new.ids[route, s.PAIR]] = head[new.ids[route, s.PAIR]], route
    _merge_chains(old, first, new, head, following, into, new_first)


@subroutine
def _merge_chains(
    old: Routes,
    first: Ints,
    new: Routes,
    head: Ints,
    following: Ints,
    into: Routes,
    new_first: Ints,
) -> None:
    """Do the work of `merge`, given each pair's first new route and the one after each route."""
    count = 0
    for pair in range(len(head)):
        start = new_first[pair] = count
        for route in range(first[pair], first[pair + 1]):
            _copy_route(old, route, into, count)
            count += old.values[route, s.FLOW] > 0 or old.ids[route, s.IDLE] <= _REMEMBERED
        route = head[pair]
        while route >= 0:
            place = start
            while place < count and into.ids[place, s.KEY] != new.ids[route, s.KEY]:
                place += 1
            if place < count:
                into.values[place, s.FLOW] += new.values[route, s.FLOW]
                into.ids[place, s.IDLE] = 0
            else:
                _copy_route(new, route, into, count)
                _settle(into.ids, into.values, start, count)
                count += 1
            route = following[route]
    new_first[len(head)] = count


@inlined
def _copy_route(routes: Routes, route: int, into: Routes, place: int) -> None:
    for column in range(s.ROUTE_IDS):
        into.ids[np.uint64(place), column] = routes.ids[np.uint64(route), column]
    for column in range(s.ROUTE_VALUES):
        into.values[np.uint64(place), column] = routes.values[np.uint64(route), column]


@inlined
def same_money(money: float, other: float) -> bool:
    """Return whether two sums of money are equal but for the rounding of each link's toll."""
    return abs(money - other) <= MONEY_ROUNDING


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


def compact(routes: Routes, more: int, spare: float) -> tuple[Ints, Ints, int]:
    """Return ids and links for the same routes, laid end to end, and how many entries they use.

    The links have space for `more` entries after those, and then for the part `spare` of all that.
    """
    ids = routes.ids.copy()
    used = int((ids[:, s.STOP] - ids[:, s.START]).sum())
    links = np.empty(int((used + more) * (1 + spare)), routes.links.dtype)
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
            stop, flow, _ = level(values, start, first[pair + 1])
            upto = before
            if flow > 0:
                high = values[start, s.HIGH]
                rank_moment = moment(mu, sigma, high) if power else 0.0
                sums = trips_below(people, trips, people.moments[group], pair, high, rank_moment)
                upto = sums[1] if power else sums[0]
            for route in range(start, stop):
                by_route[route] = (upto - before) * values[route, s.FLOW] / (flow + 1e-300)
            start, before = stop, upto


@inlined
def level(values: Floats, start: int, limit: int) -> tuple[int, float, int]:
    """Return the end of the level that begins at the route `start`, its flow and its main route.

    The end is the route after the level's last, and the *main* route is its busiest.
    """
    stop, flow, main = start, 0.0, start
    while stop < limit and values[stop, s.MONEY] == values[start, s.MONEY]:
        flow += values[stop, s.FLOW]
        main = stop if values[stop, s.FLOW] > values[main, s.FLOW] else main
        stop += 1
    return stop, flow, main
