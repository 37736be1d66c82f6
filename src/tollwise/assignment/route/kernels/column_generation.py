"""Search the network for routes that are cheaper than the known ones (column generation).

`RouteSearch` calls `find_routes`. A traveller's cost on a route is `time + theta * money`, where
`theta` is one over their value of time. The travellers of an origin-destination pair are *ranked*
from 0 to 1 by rising `theta`. A pair's *envelope* is the set of routes that are cheapest for some
rank, and the search finds those that are not yet known.

Origins are taken in *blocks* of `LANES`, all of one group of vehicle classes, and an origin's place
in its block is its *lane*. Each block takes three steps:

1. A contraction hierarchy gives the time of the quickest *free* route to every node. A free route
pays no money and no price per trip.

2. Each origin gets its *labels*, which are the times and the money of the other routes that may be
on an envelope. They come from `overlay.py` if there is an overlay, and else from `labels.py`.

3. `_collect` compares each destination's labels with its known routes, and writes out the new ones.
Only those are traced link by link.
"""

from typing import Any, NamedTuple

import numpy as np

from tollwise.assignment.jit import (
    allocating_kernel,
    allocating_subroutine,
    by_reference,
    inlined,
    signed,
    subroutine,
)
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.origin.kernels.scan import TIE
from tollwise.assignment.origin.storage import aligned
from tollwise.assignment.paths.shortest_paths import phast
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.labels import (
    EARLIER,
    LINK,
    PARENT,
    FreeRoutes,
    Labels,
    list_tolled,
    new_labels,
    set_labels,
)
from tollwise.assignment.route.kernels.lognormal import envelope
from tollwise.assignment.route.kernels.overlay import Frontier, Overlay, set_overlay_labels
from tollwise.assignment.route.kernels.state import Costs, Routes, Travellers
from tollwise.assignment.route.kernels.store import (
    MONEY_ROUNDING,
    copy_row,
    empty_routes,
    goes_before,
    grown_routes,
    write_route,
)
from tollwise.assignment.shared.normal import rank_of
from tollwise.core.arrays import Floats, Ints

# There is space at first for this many new routes for each pair, which a first search may need.
_NEW_ROUTES = 3

# A pair is passed over at once if, even with all its trips on its best new route, it would save
# under this part of what a route must save. That spares finding the envelope of most pairs.
_FAR_BELOW = 0.3


@by_reference
class Known(NamedTuple):
    """The routes so far, and what a new one must save to be worth adding."""

    values: Floats  # as `Routes.values`, sorted by pair
    first: Ints  # [pair + 1] the pair's first route
    trips: Floats  # [pair]
    least_saving: float  # summed over the trips that would take it


class _Space(NamedTuple):
    """Space for the labels of one destination, their envelope, and the links of one route."""

    sorted: Floats  # [place, column] by falling money, with the label in `FLOW`; -1 is a free route
    chosen: Ints  # the rows of `sorted` that are on the envelope
    scores: Floats  # the normal scores of the ranks between which each of those is cheapest
    path: Ints  # a route is written at its end
    visit: Ints  # [node + 1] the last leg whose tracing passed the node; and then the count of legs


def find_routes(
    net: FreeRoutes,
    overlay: Overlay | None,
    costs: Costs,
    people: Travellers,
    known: Known,
    link_type: Any,
    blocks: Ints,
) -> tuple[Routes, Floats]:
    """Return the new routes of some blocks, which must be in rising order, and two *savings*.

    Those are the most cost that could be saved by the routes that were passed over as not worth
    adding, and by the new routes. `link_type` is the integer type of the routes' links.
    """
    pairs = people.first_pair[(blocks + 1) * LANES] - people.first_pair[blocks * LANES]
    new, distance = (
        empty_routes(_NEW_ROUTES * int(pairs.sum()), link_type),
        aligned(len(net.first_out) - 1, LANES),
    )
    ends, pair, savings = (0, 0), 0, np.zeros(2)
    while True:
        pair, count, used, rows, entries = _find_from(
            net, overlay, costs, people, known, blocks, distance, new, ends, pair, savings
        )
        ends = count, used
        if rows == 0:
            return Routes(new.ids[:count], new.values[:count], new.links[:used]), savings
        new = grown_routes(new, rows, entries)


@allocating_kernel
def _find_from(
    net: FreeRoutes,
    overlay: Overlay | None,
    costs: Costs,
    people: Travellers,
    known: Known,
    blocks: Ints,
    distance: Floats,
    new: Routes,
    ends: tuple[int, int],
    pair: int,
    savings: Floats,
) -> tuple[int, int, int, int, int]:
    """Write in `new` the new routes of the pairs from `pair` on, until space runs out.

    `ends` has the numbers of rows and of entries of links that are in use in `new`. Return the pair
    reached; those two numbers afterwards; and the rows and entries that are needed to go on, which
    are zero if all is done. `savings` is as in `find_routes`.
    """
    nodes, bits = len(net.first_out) - 1, len(costs.pay_link)
    labels, tolled = new_labels(4 * nodes, nodes, bits), np.empty(len(net.out), np.int64)
    space = _new_space(len(labels.heap), nodes)
    if overlay is not None:
        by_target = np.empty((3, len(overlay.node) // LANES, LANES))
        top = np.empty(len(overlay.node), np.int32)
        slowest = np.zeros((overlay.nearest.shape[2], LANES))
        frontier = Frontier(by_target[0], by_target[1], top, by_target[2], slowest)
    for index in blocks:
        first_pair = people.first_pair[index * LANES : (index + 1) * LANES + 1]
        if first_pair[LANES] <= pair:
            continue
        group, sources = net.block_group[index], net.source[index * LANES : (index + 1) * LANES]
        phast(net.hierarchy, net.arc_cost[group], sources, distance)
        seeds = tolled[: list_tolled(net, costs, group, tolled)]
        for lane in range(LANES):
            start, stop = max(pair, first_pair[lane]), first_pair[lane + 1]
            if start >= stop:
                continue
            while True:
                if overlay is not None:
                    done = set_overlay_labels(
                        costs, overlay, group, distance, lane, labels, frontier
                    )
                else:
                    done = set_labels(net, costs, group, seeds, distance, lane, labels)
                if done:
                    break
                labels = new_labels(2 * len(labels.heap), nodes, bits)
                space = _new_space(len(labels.heap), nodes)
            origin = _Origin(group, sources[lane], distance, lane, labels, space)
            pair, ends, needed = _collect(
                net, overlay, costs, people, known, origin, start, stop, new, ends, savings
            )
            if pair < stop:
                return pair, ends[0], ends[1], needed[0], needed[1]
    return pair, ends[0], ends[1], 0, 0


class _Origin(NamedTuple):
    """One origin of one group, with what the search has found from it."""

    group: int
    node: int
    distance: Floats  # [node, lane] the free routes' times
    lane: int
    labels: Labels
    space: _Space


@allocating_subroutine
def _new_space(labels: int, nodes: int) -> _Space:
    """Return space that is enough for so many labels and nodes."""
    return _Space(
        np.empty((labels + 1, s.MONEY + 1)),
        np.empty(labels + 1, np.int64),
        np.empty(labels + 2),
        np.empty(labels + nodes, np.uint32),
        np.zeros(nodes + 1, np.int64),
    )


@subroutine
def _collect(
    net: FreeRoutes,
    overlay: Overlay | None,
    costs: Costs,
    people: Travellers,
    known: Known,
    origin: _Origin,
    start: int,
    stop: int,
    new: Routes,
    ends: tuple[int, int],
    savings: Floats,
) -> tuple[int, tuple[int, int], tuple[int, int]]:
    """Write in `new` the envelope's unknown routes, for the pairs from `start` up to `stop`.

    `ends` has the rows and entries of `new` that are in use. Return the pair reached, the new ends,
    and the rows and entries that are needed to go on. `savings` is as in `find_routes`.
    """
    (count, used), group, space = ends, origin.group, origin.space
    for pair in range(start, stop):
        sink, before, saved, gained = signed(people.sink[pair]), (count, used), 0.0, 0.0
        ranked = space.sorted[: _sort_labels(origin.labels, sink, space.sorted)]
        most_saved = 0.0
        for place in range(len(ranked)):
            most_saved = max(most_saved, _time_saved(known, pair, ranked[place]))
        if most_saved == 0 or most_saved * known.trips[pair] < _FAR_BELOW * known.least_saving:
            savings[0] += most_saved * known.trips[pair]
            continue
        size = envelope(ranked, people.mu[group], people.sigma[group], space.chosen, space.scores)
        for k in range(size):
            best = ranked[space.chosen[k]]
            saving = _time_saved(known, pair, best)
            if saving == 0:
                continue
            saving *= known.trips[pair] * (rank_of(space.scores[k + 1]) - rank_of(space.scores[k]))
            if saving < known.least_saving:
                saved += saving
                continue
            path = space.path[_trace(net, overlay, origin, sink, int(best[s.FLOW])) :]
            entries = used + len(path) + len(costs.pay_link)
            if count == len(new.ids) or entries > len(new.links):
                return pair, before, (count + 1, entries)
            used = write_route(costs, group, path, new, count, used, pair)
            new.values[count, s.TIME], new.values[count, s.MONEY] = best[s.TIME], best[s.MONEY]
            count, gained = count + 1, gained + saving
        savings[0] += saved
        savings[1] += gained
    return stop, (count, used), (0, 0)


@inlined
def _time_saved(known: Known, pair: int, label: Floats) -> float:
    """Return how much quicker a label is than the pair's known routes that cost no more money."""
    rival = np.inf
    for route in range(known.first[pair], known.first[pair + 1]):
        if known.values[route, s.MONEY] <= label[s.MONEY] + MONEY_ROUNDING:
            rival = min(rival, known.values[route, s.TIME])
    return 0.0 if rival <= TIE * label[s.TIME] else float(rival - label[s.TIME])


@inlined
def _sort_labels(labels: Labels, node: int, rows: Floats) -> int:
    """Put a node's free route and labels in `rows`, by falling money, and return their count."""
    label, count = labels.latest[node], 0
    if labels.free[node] < np.inf:
        rows[0, s.FLOW], rows[0, s.TIME], rows[0, s.MONEY] = -1, labels.free[node], 0.0
        count = 1
    while label >= 0:
        place = count
        while place > 0 and goes_before(labels.values[label], rows[place - 1]):
            copy_row(rows, place - 1, rows, place)
            place -= 1
        copy_row(labels.values, label, rows, place)
        rows[place, s.FLOW] = label
        label, count = labels.ids[label, EARLIER], count + 1
    return count


@subroutine
def _trace(net: FreeRoutes, overlay: Overlay | None, origin: _Origin, node: int, label: int) -> int:
    """Write a label's route at the end of `origin.space.path`, and return where it starts.

    The route is traced backwards, through the label's parents. A free leg comes before the first of
    their links; and, with an overlay, also after each of them.
    """
    space, ids, cost = origin.space, origin.labels.ids, net.cost[origin.group]
    start = len(space.path)
    while label >= 0:
        link, label = signed(ids[label, LINK]), signed(ids[label, PARENT])
        if link < 0:
            continue
        if overlay is not None:
            gate = overlay.gate[link]
            distance, head = overlay.distance[origin.group, gate // LANES], overlay.head[gate]
            start = _trace_leg(net, cost, distance, gate % LANES, head, node, space, start)
        start -= 1
        space.path[start], node = link, signed(net.graph.tail[link])
    return _trace_leg(net, cost, origin.distance, origin.lane, origin.node, node, space, start)


@subroutine
def _trace_leg(
    net: FreeRoutes,
    cost: Floats,
    distance: Floats,
    lane: int,
    source: int,
    node: int,
    space: _Space,
    start: int,
) -> int:
    """Write the quickest free leg from `source` to `node` in `space.path`, up to the place `start`.

    Return the place where it begins. `distance` has the times from `source` in one `lane`. Each
    step goes back along a link that is on a quickest way. Links of no cost can lead in a circle, so
    no node is entered twice, and the walk retreats from a node that has no other way left.
    """
    graph, path, visit = net.graph, space.path, space.visit
    visit[-1] += 1
    leg = visit[-1]
    while node != source:
        visit[node] = leg
        first, stop = graph.first_in[np.uint64(node)], graph.first_in[np.uint64(node + 1)]
        choice, quickest = first, np.inf
        for link in range(first, stop):
            time = distance[graph.tail[link], np.uint64(lane)] + cost[link]
            choice, quickest = link if time < quickest else choice, min(time, quickest)
        while choice < stop and (
            visit[graph.tail[choice]] == leg
            or distance[graph.tail[choice], lane] + cost[choice] > TIE * quickest
        ):
            choice, first = first, first + np.uint32(1)  # try all the links in turn
        if choice < stop:
            start -= 1
            path[np.uint64(start)], node = choice, signed(graph.tail[choice])
        else:
            node, start = signed(graph.head[path[start]]), start + 1
    return start
