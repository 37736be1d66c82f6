"""Keep the routes in order, load them on links, and add up link values along them."""

from typing import Any

import numpy as np

from tollwise.equilibrium.kernels.jit import (
    allocating_kernel,
    erase,
    inlined,
    kernel,
    subroutine,
)
from tollwise.equilibrium.kernels.routes import state as s
from tollwise.equilibrium.kernels.routes.lognormal import moment, trips_below
from tollwise.equilibrium.kernels.routes.state import Costs, Routes, Travellers
from tollwise.model.arrays import Floats, Ints

# An idle route is kept for so many rounds. It lets the master problem take back a shift, without
# which overlapping PASs converge slowly.
_REMEMBERED = 2
_RESIDUE = 1e-14  # of a pair's trips: a route's flow below this is rounding error
_USUAL_LENGTH = 16  # links in a route. Longer routes only make their table grow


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
    """Write a route with no flow, putting its pay links where they belong. Returns its end."""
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
    """For each route, add up its group's values. `group` is by pair."""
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
    """The transpose of `sum_along`: an amount on each route, as amounts by group and link."""
    erase(by_link)
    ids = routes.ids
    for route in range(len(ids)):
        amount = by_route[route]
        if amount != 0:
            amounts = by_link[group[ids[route, s.PAIR]]]
            for link in routes.links[ids[route, s.START] : ids[route, s.STOP]]:
                amounts[link] += amount


def tidy(ids: Ints, values: Floats, pairs: int) -> tuple[Ints, Floats, Ints]:
    """Sort routes, merge repeats, and drop those long idle.

    Returns their new ids and values, and each pair's first route.
    """
    new_ids, new_values = np.empty_like(ids), np.empty_like(values)
    first = np.zeros(pairs + 2, np.int64)
    count = _tidy_into(ids, values, new_ids, new_values, first)
    return new_ids[:count], new_values[:count], first[:-1]


@allocating_kernel
def _tidy_into(ids: Ints, values: Floats, new_ids: Ints, new_values: Floats, first: Ints) -> int:
    """Sort routes by pair, by counting, and tidy each pair's. Returns how many are kept."""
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
    count, total = 0, 0.0
    for route in listed:
        total += values[route, s.FLOW]
    for route in listed:
        flow = values[route, s.FLOW] if values[route, s.FLOW] > _RESIDUE * total else 0.0
        if flow == 0 and ids[route, s.IDLE] > _REMEMBERED:
            continue
        at = 0
        while at < count and new_ids[at, s.KEY] != ids[route, s.KEY]:
            at += 1
        if at < count:
            new_values[at, s.FLOW] += flow
            new_ids[at, s.IDLE] = min(new_ids[at, s.IDLE], ids[route, s.IDLE])
            continue
        while at > 0 and goes_before(values[route], new_values[at - 1]):
            copy_row(new_ids, at - 1, new_ids, at)
            copy_row(new_values, at - 1, new_values, at)
            at -= 1
        copy_row(ids, route, new_ids, at)
        copy_row(values, route, new_values, at)
        new_values[at, s.FLOW] = flow
        count += 1
    return count


@inlined
def goes_before(one: Floats, other: Floats) -> bool:
    """The tidy order of two rows of `Routes.values`."""
    if one[s.MONEY] != other[s.MONEY]:
        return bool(one[s.MONEY] > other[s.MONEY])
    return bool(one[s.TIME] < other[s.TIME])


@inlined
def copy_row(table: Any, row: int, into: Any, place: int) -> None:
    """Slice assignment is slow to compile."""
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
    at = 0
    for route in range(len(ids)):
        old = links[ids[route, s.START] : ids[route, s.STOP]]
        new = into[at : at + len(old)]
        for entry in range(len(old)):
            new[entry] = old[entry]
        ids[route, s.START], ids[route, s.STOP] = at, at + len(old)
        at += len(old)


@kernel
def weigh(
    routes: Routes, first: Ints, people: Travellers, trips: Floats, power: int, by_route: Floats
) -> None:
    """For each route, sum `theta ** power` over its travellers, if the pairs had these `trips`.

    `power` is 0, for their number; or 1 or -1, and `people.moments` must be of that power. Each
    level keeps the ranks that `assess` gave it.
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
    """The end of the level that begins at a route, and its flow."""
    stop, flow = start, 0.0
    while stop < limit and values[stop, s.MONEY] == values[start, s.MONEY]:
        flow += values[stop, s.FLOW]
        stop += 1
    return stop, flow
