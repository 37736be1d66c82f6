"""Move flow between routes, to carry out the shifts that the master problem chose.

A *PAS* is a pair of alternative segments, A and B, and the *master problem* says how much flow
should shift on each. A PAS is *graded* if its segments differ in money, so that the better one
depends on a traveller's value of time. Its shift then fixes the *rank* at which travellers split,
where ranks run from 0 to 1 by falling value of time. `transfer` makes those shifts, between whole
routes that are already known.

`switch` makes the other shifts. The *members* of such a PAS are the routes that use one segment and
are offered the other. Think of a route's flow as laid out from 0 to 1. `_choose` gives each member
a *span* of that interval, which holds the travellers who switch. A route may switch on several PASs
at once, so `_move` cuts its flow into *slices* at the ends of all its spans. Each slice moves to
the route that results from all the switches that cover it, which may be a new route.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, kernel
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.segments import cross
from tollwise.assignment.route.kernels.state import Costs, Routes, Transfers
from tollwise.assignment.route.kernels.store import empty_routes, grown, grown_routes, write_route
from tollwise.assignment.shared.graded import Grades, rank_at
from tollwise.assignment.shared.pas import move
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats, Ints

# If this part of a member's flow is to switch, all of it does, so that no rounding error is left.
_WHOLE = 1 - 1e-12

# At first there is space for this many new routes, and for this many links and switches in one
# route. The space grows when it runs out.
_FIRST_SPACE = 512


@allocating_kernel
def transfer(
    routes: Routes, transfers: Transfers, pas: PasSet, grades: Grades, volume: Floats
) -> None:
    """Make the shifts of the graded PASs, in the routes' flows and in `volume`.

    The travellers of each transfer move if they are on the wrong side of their PAS's split.
    `volume` is the flow by group and link. Every route's count of idle rounds (`IDLE`) goes up by
    one, and `assess` resets it for the routes that are still of use.
    """
    for route in range(len(routes.ids)):
        routes.ids[route, s.IDLE] += 1
    ids, values, split = transfers.ids, transfers.values, np.zeros(pas.size[0])
    for p in range(len(split)):
        if grades.money[p] != 0:
            split[p], pas.shift[p] = rank_at(pas, grades, p, pas.shift[p])[0], 0.0
    for row in range(len(ids)):
        p, low, high = ids[row, s.PAS], values[row, s.FROM_RANK], values[row, s.TO_RANK]
        is_dear = ids[row, s.SIDE] == (grades.money[p] < 0)
        ranks = high - split[p] if is_dear else split[p] - low
        amount = values[row, s.AMOUNT] * min(max(ranks, 0.0) / (high - low), 1.0)
        left = routes.values[ids[row, s.ROUTE], s.FLOW]
        amount = left if amount >= _WHOLE * left else amount
        routes.values[ids[row, s.ROUTE], s.FLOW] = left - amount
        routes.values[ids[row, s.OTHER], s.FLOW] += amount
        pas.shift[p] += (1 - 2 * ids[row, s.SIDE]) * amount
    for p in range(len(split)):
        if grades.money[p] != 0 and pas.shift[p] != 0:
            move(pas, p, pas.shift[p], volume[pas.group[p]])


def switch(
    routes: Routes,
    first: Ints,
    group: Ints,
    costs: Costs,
    members: Ints,
    pas: PasSet,
    volume: Floats,
) -> Routes:
    """Make the shifts of the PASs that are not graded, and return the new routes with their flows.

    `first` has each origin-destination pair's first route, and `group` its group of classes. Whole
    members switch until a shift is made, so a PAS splits at most one member, and routes stay few.
    The flows by group and link, `volume`, are changed to match.
    """
    spans = np.zeros((len(members), 2))  # the parts of its route that each member switches
    flow = np.empty(len(routes.ids))  # as it is before the switches
    _choose(routes, flow, group, members, pas, spans, volume)
    made, count, used, row = empty_routes(_FIRST_SPACE, routes.links.dtype), 0, 0, 0
    path, active = np.empty(_FIRST_SPACE, np.uint32), np.empty(_FIRST_SPACE, np.int64)
    while True:
        row, count, used, options, length = _move(
            routes, first, group, costs, members, spans, flow, row, path, active, made, count, used
        )
        if row == len(spans):
            return Routes(made.ids[:count], made.values[:count], made.links[:used])
        path, active, slices = grown(path, length), grown(active, options), 2 * options + 1
        made = grown_routes(made, count + slices, used + slices * length)


@kernel
def _choose(
    routes: Routes,
    flow: Floats,
    group: Ints,
    members: Ints,
    pas: PasSet,
    spans: Floats,
    volume: Floats,
) -> None:
    """Note each route's `flow`, and set the `spans` that switch.

    The members whose other route is in use are taken first.
    """
    for route in range(len(flow)):
        flow[route] = routes.values[route, s.FLOW]
    for turn in range(2):
        for row in range(len(members)):
            p, side = members[row, s.PAS], members[row, s.SIDE]
            owed, carried = (1 - 2 * side) * pas.shift[p], flow[members[row, s.ROUTE]]
            if owed > 0 and (flow[members[row, s.OTHER]] > 0) == (turn == 0):
                start, stop = _unclaimed(members, spans, row)
                if owed < _WHOLE * carried * (stop - start):
                    stop, pas.shift[p] = start + owed / carried, 0.0
                else:
                    pas.shift[p] = (1 - 2 * side) * max(owed - carried * (stop - start), 0.0)
                spans[row, 0], spans[row, 1] = start, stop
                by_link = volume[group[routes.ids[members[row, s.ROUTE], s.PAIR]]]
                move(pas, p, (1 - 2 * side) * carried * (stop - start), by_link)


@inlined
def _unclaimed(ids: Ints, spans: Floats, row: int) -> tuple[float, float]:
    """Return a span of a member's route that no rival member has taken, or (0, 0).

    Rivals would replace some of the same links of the route, so no traveller can take both.
    """
    start, stop, other = 0.0, 1.0, row
    while other > 0 and ids[other - 1, s.ROUTE] == ids[row, s.ROUTE]:
        other -= 1
    while start < stop and other < len(ids) and ids[other, s.ROUTE] == ids[row, s.ROUTE]:
        low, high = spans[other, 0], spans[other, 1]
        if low < high and low < stop and start < high and cross(ids[row], ids[other]):
            start, stop = (start, low) if low - start > stop - high else (high, stop)
        other += 1
    return (start, stop) if start < stop else (0.0, 0.0)


@kernel
def _move(
    routes: Routes,
    first: Ints,
    group: Ints,
    costs: Costs,
    ids: Ints,
    spans: Floats,
    flow: Floats,
    row: int,
    path: Ints,
    active: Ints,
    made: Routes,
    count: int,
    used: int,
) -> tuple[int, int, int, int, int]:
    """Cut each route's flow at the ends of its spans, and give each slice all of its switches.

    The work starts at the member `row`, with `count` routes and `used` entries of links in `made`.
    Return the new values of those three; and, if space ran out, the number of switches and the
    length of route that need space. `active` lists the members that cover a slice, in order of
    travel. A route is recognised by its key, which is the sum of its links' hash keys.
    """
    while row < len(ids):
        route, stop, options = ids[row, s.ROUTE], row, 0
        length = routes.ids[route, s.STOP] - routes.ids[route, s.START] + len(costs.pay_link)
        while stop < len(ids) and ids[stop, s.ROUTE] == route:
            if spans[stop, 0] < spans[stop, 1]:
                length += ids[stop, s.OTHER_STOP] - ids[stop, s.OTHER_START]
                options += 1
            stop += 1
        slices = 2 * options + 1
        short = count + slices > len(made.ids) or used + slices * length > len(made.links)
        if options and (short or length > len(path) or options > len(active)):
            return row, count, used, options, length

        pair, start, kept = routes.ids[route, s.PAIR], 0.0, 0.0
        while options and start < 1:
            size, end, key = 0, 1.0, routes.ids[route, s.KEY]
            for member in range(row, stop):
                if spans[member, 0] <= start < spans[member, 1]:
                    place = size
                    while (
                        place > 0
                        and ids[active[place - 1], s.ROUTE_START] > ids[member, s.ROUTE_START]
                    ):
                        active[place], place = active[place - 1], place - 1
                    active[place], size = member, size + 1
                    end, key = min(end, spans[member, 1]), key + ids[member, s.KEY_CHANGE]
                elif start < spans[member, 0] < spans[member, 1]:
                    end = min(end, spans[member, 0])
            amount, start = flow[route] * (end - start), end
            known = first[pair]
            while known < first[pair + 1] and routes.ids[known, s.KEY] != key:
                known += 1
            if known == route:
                kept += amount
            elif known < first[pair + 1]:
                routes.values[known, s.FLOW] += amount
            else:
                links = path[: _splice(routes, route, ids, active[:size], path)]
                used = write_route(costs, group[pair], links, made, count, used, pair)
                made.values[count, s.MONEY] = routes.values[route, s.MONEY]
                made.values[count, s.FLOW] = amount
                count += 1
        if options:  # what it has gained from other routes stays
            gained = max(routes.values[route, s.FLOW] - flow[route], 0.0)
            routes.values[route, s.FLOW] = gained + kept
        row = stop
    return row, count, used, 0, 0


@inlined
def _splice(routes: Routes, route: int, ids: Ints, active: Ints, path: Ints) -> int:
    """Write in `path` a route's links after the `active` switches, and return their count."""
    length, entry = 0, routes.ids[route, s.START]
    for k in range(len(active) + 1):
        stop = ids[active[k], s.ROUTE_START] if k < len(active) else routes.ids[route, s.STOP]
        for link in routes.links[entry:stop]:
            path[length], length = link, length + 1
        if k < len(active):
            for link in routes.links[ids[active[k], s.OTHER_START] : ids[active[k], s.OTHER_STOP]]:
                path[length], length = link, length + 1
            entry = ids[active[k], s.ROUTE_STOP]
    return length
